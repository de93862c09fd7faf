"""`eegkit features` and `eegkit bands`: tables with a row for each channel."""

import csv
import io
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, TypeAlias

import typer

from eegkit import EegkitError
from eegkit.arguments import Format, Options, Overwrite, Quiet, Types, pairs, read_options

File = Annotated[Path, typer.Argument(help="A recording.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="The CSV file to write.", show_default="standard output")
]
Chosen = Annotated[
    list[str] | None,
    typer.Option("--channel", help="A channel or a type. Repeatable.", metavar="NAME", show_default="all"),
]
Row: TypeAlias = Sequence[str | float]

_EDGES = re.compile(r"(\d+\.?\d*|\.\d+)\s*-\s*(\d+\.?\d*|\.\d+)?")


def features(
    file: File,
    output: Output = None,
    channels: Chosen = None,
    bins: Annotated[int, typer.Option(help="The bins of the histogram behind mode and entropy.")] = 100,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
) -> None:
    """Tabulate each channel's range, moments, entropy and differences, in microvolts."""
    from eegkit import read
    from eegkit.plugin import terminal
    from eegkit_analysis import amplitudes

    recording = read(file, **read_options(types, options, format))
    with _destination(output, recording.files, overwrite, quiet) as target:
        with terminal(quiet=quiet) as screen, _named(file):
            found = amplitudes.features(recording, channels or None, bins=bins, runtime=screen.runtime)
        _write(target, ["channel", *found.values], zip(found.channels, *found.values.values(), strict=True))


def bands(
    file: File,
    output: Output = None,
    channels: Chosen = None,
    band: Annotated[
        list[str] | None,
        typer.Option(
            help="A band in Hz, as in sigma=11-16 or fast=30-. Repeatable.",
            metavar="NAME=LOW-HIGH",
            show_default="delta to gamma",
        ),
    ] = None,
    relative: Annotated[bool, typer.Option("--relative", help="Give each band's share, from 0 to 1.")] = False,
    window: Annotated[
        float | None, typer.Option(help="Give a row for each window of so many seconds.", metavar="SECONDS")
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
) -> None:
    """Tabulate each channel's power in the frequency bands, in square microvolts."""
    from eegkit import read
    from eegkit.plugin import terminal
    from eegkit_analysis.spectra import band_power

    edges = {name: _edges(name, text) for name, text in pairs(band, "--band", "NAME=LOW-HIGH").items()}
    recording = read(file, **read_options(types, options, format))
    with _destination(output, recording.files, overwrite, quiet) as target:
        with terminal(quiet=quiet) as screen, _named(file):
            found = band_power(recording, channels or None, bands=edges or None, window=window, runtime=screen.runtime)
        power = found.relative if relative else found.absolute
        if found.times is None:
            _write(target, ["channel", *found.bands], zip(found.channels, *power.T, strict=True))
        else:
            rows = (
                [name, str(round(time, 6)), *values]
                for row, name in enumerate(found.channels)
                for time, values in zip(found.times.tolist(), power[:, row].tolist(), strict=True)
            )
            _write(target, ["channel", "start_s", *found.bands], rows)


def _edges(name: str, text: str) -> tuple[float, float]:
    if not (match := _EDGES.fullmatch(text)):
        raise EegkitError(f"--band {name}={text}: these are no edges. Write them in Hz, as in --band {name}=11-16.")
    return float(match[1]), float(match[2] or math.inf)


@contextmanager
def _destination(output: Path | None, inputs: Sequence[Path], overwrite: bool, quiet: bool) -> Iterator[Path | None]:
    from eegkit.plugin import output_file

    if output is None:
        yield None
        return
    if output.suffix.lower() != ".csv":
        raise EegkitError(f"{output}: the table is written as CSV. End the name in .csv.")
    with output_file(output, inputs, overwrite) as temporary:
        yield temporary
    if not quiet:
        typer.echo(f"wrote {output}")


def _write(target: Path | None, header: Row, rows: Iterable[Row]) -> None:
    if target is None and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # On Windows, a redirected output has the system's code page.
    with target.open("w", encoding="utf-8", newline="") if target else nullcontext(sys.stdout) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: str | float) -> str:
    from eegkit.plugin import spreadsheet_text

    if isinstance(value, str):
        return spreadsheet_text(value)
    return f"{value:.9g}" if math.isfinite(value) else ""


@contextmanager
def _named(file: Path) -> Iterator[None]:
    """Put the file in front of an error from within."""
    try:
        yield
    except EegkitError as error:
        if str(error).startswith(f"{file}:"):
            raise
        raise EegkitError(f"{file}: {error}") from error
