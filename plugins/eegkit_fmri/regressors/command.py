"""`eegkit regressors`; its imports wait until it runs, to keep `eegkit --help` quick."""

import csv
import re
from pathlib import Path
from typing import Annotated

import typer

from eegkit import EegkitError
from eegkit.arguments import Format, Options, Overwrite, Quiet, Types, read_options

_BANDS = {"delta": (0.5, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}
_SEPARATORS = {".tsv": "\t", ".csv": ",", ".txt": " "}


def regressors(
    file: Annotated[Path, typer.Argument(help="A cleaned recording, as the preset fmri leaves it.")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="A .tsv or .csv with a header, or a .txt without one for SPM and FSL."),
    ],
    band: Annotated[
        list[str] | None,
        typer.Option(
            help="delta, theta, alpha, beta, or one such as sigma=11-16. Repeatable.",
            metavar="NAME",
            show_default="those four, unless --event is given",
        ),
    ] = None,
    event: Annotated[list[str] | None, typer.Option(help="Events to convolve. Repeatable.", metavar="LABEL")] = None,
    channels: Annotated[
        list[str] | None,
        typer.Option("--channel", help="For the band power. Repeatable.", metavar="NAME", show_default="good EEG"),
    ] = None,
    volumes: Annotated[
        str | None, typer.Option(help="The events that start the volumes.", metavar="LABEL", show_default="Volume")
    ] = None,
    run: Annotated[int | None, typer.Option(min=1, help="Only this run of the scanner, counted from 1.")] = None,
    skip: Annotated[int, typer.Option(min=0, help="Leave out so many volumes at each run's start.")] = 0,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
) -> None:
    """Tabulate regressors for the fMRI analysis, with a row for each volume."""
    from eegkit import read
    from eegkit.plugin import output_file, spreadsheet_text, terminal
    from eegkit_fmri.regressors.table import find_runs, tabulate

    if (separator := _SEPARATORS.get(output.suffix.lower())) is None:
        raise EegkitError(f"{output}: the table is written as text. End the name in .tsv, .csv or .txt.")
    bands = dict(map(_band, band or ([] if event else _BANDS)))
    recording = read(file, **read_options(types, options, format))
    with output_file(output, recording.files, overwrite) as temporary, terminal(quiet=quiet) as screen:
        try:
            runs = find_runs(recording, volumes, run, skip)
            columns, remarks = tabulate(recording, runs, bands, event or [], channels, screen.runtime)
        except EegkitError as error:
            raise EegkitError(f"{file}: {error}") from None
        with temporary.open("w", encoding="utf-8", newline="") as target:
            writer = csv.writer(target, delimiter=separator, lineterminator="\n")
            if separator != " ":
                writer.writerow(map(spreadsheet_text, columns))
            writer.writerows([f"{value + 0:.7g}" for value in row] for row in zip(*columns.values(), strict=True))
    for remark in remarks:
        typer.echo(f"warning: {remark}", err=True)
    if not quiet:
        counts = " + ".join(str(len(each.starts)) for each in runs)
        typer.echo(f"wrote {output}: {counts} volumes; the columns are {', '.join(columns)}")


def _band(text: str) -> tuple[str, tuple[float, float]]:
    if text.casefold() in _BANDS:
        return text.casefold(), _BANDS[text.casefold()]
    match = re.fullmatch(r"(?:([^=]+)=)?\s*(\d*\.?\d+)\s*-\s*(\d*\.?\d+)", text)
    if not match or float(match[2]) >= float(match[3]):
        raise EegkitError(f"--band {text}: this is no band. Name one of {', '.join(_BANDS)}, or write sigma=11-16.")
    return match[1] or f"power_{match[2]}_{match[3]}", (float(match[2]), float(match[3]))
