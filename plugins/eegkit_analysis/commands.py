"""`eegkit features`, `eegkit bands` and `eegkit trends`: tables by channel. And `eegkit audit`."""

import csv
import io
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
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
KeepBad = Annotated[bool, typer.Option("--keep-bad", help="Include the stretches that BAD events mark.")]
Row: TypeAlias = Sequence[str | float]

_EDGES = re.compile(r"(\d+\.?\d*|\.\d+)\s*-\s*(\d+\.?\d*|\.\d+)?")


def features(
    file: File,
    output: Output = None,
    channels: Chosen = None,
    bins: Annotated[int, typer.Option(help="The bins of the histogram behind mode and entropy.")] = 100,
    keep_bad: KeepBad = False,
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
            found = amplitudes.features(
                recording, channels or None, bins=bins, skip_bad=not keep_bad, runtime=screen.runtime
            )
        _tell_skipped(file, found.skipped_s, recording.n_samples / recording.rate)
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
    keep_bad: KeepBad = False,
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
            found = band_power(
                recording,
                channels or None,
                bands=edges or None,
                window=window,
                skip_bad=not keep_bad,
                runtime=screen.runtime,
            )
        _tell_skipped(file, found.skipped_s, recording.n_samples / recording.rate)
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


def trends(
    file: File,
    output: Output = None,
    channels: Annotated[
        list[str] | None,
        typer.Option(
            "--channel",
            help="A channel, a type, or a derivation such as C3-P3. Repeatable.",
            metavar="NAME",
            show_default="the good EEG channels",
        ),
    ] = None,
    window: Annotated[float, typer.Option(help="The seconds of a row.")] = 15,
    threshold: Annotated[
        float, typer.Option(help="The EEG is suppressed under so many microvolts from peak to peak.")
    ] = 25,
    intervals: Annotated[
        Path | None, typer.Option(help="Also write each inter-burst interval to this CSV file.")
    ] = None,
    keep_bad: KeepBad = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
) -> None:
    """Tabulate a newborn's aEEG, range EEG, bursts and suppression over time. For research, not for diagnosis."""
    from eegkit import read
    from eegkit.plugin import terminal
    from eegkit_analysis import newborn

    if output and intervals and output.resolve() == intervals.resolve():
        raise EegkitError(f"{output}: --output and --intervals are two tables. Give each its own name.")
    recording = read(file, **read_options(types, options, format))
    with (
        _destination(output, recording.files, overwrite, quiet) as target,
        _destination(intervals, recording.files, overwrite, quiet or not output) as listing,
    ):
        with terminal(quiet=quiet) as screen, _named(file):
            found = newborn.trends(
                recording,
                channels or None,
                window=window,
                threshold=threshold,
                skip_bad=not keep_bad,
                runtime=screen.runtime,
            )
        _tell_skipped(file, found.skipped_s, recording.n_samples / recording.rate)
        times = [str(round(time, 6)) for time in found.times.tolist()]
        rows = (
            (name, *cells)
            for row, name in enumerate(found.channels)
            for cells in zip(times, *(own[row].round(3).tolist() for own in found.values.values()), strict=True)
        )
        _write(target, ["channel", "start_s", *found.values], rows)
        if listing:
            listed = (
                (name, round(start, 3), round(stop - start, 3), "yes" if is_complete else "no")
                for name, spans, complete in zip(found.channels, found.intervals, found.complete, strict=True)
                for (start, stop), is_complete in zip(spans.tolist(), complete, strict=True)
            )
            _write(listing, ["channel", "start_s", "duration_s", "complete"], listed)
        if output and not quiet:
            _print_table(newborn.summary(found))
            typer.echo("These are research measures, not for diagnosis. A dead electrode also looks suppressed.")


def audit(
    pipelines: Annotated[list[str], typer.Argument(help="Presets or configs, one or more.", metavar="PIPELINE...")],
    file: Annotated[Path, typer.Argument(help="A raw recording.")],
    seed: Annotated[int, typer.Option(min=0, help="Another seed plants other signals.")] = 0,
    start: Annotated[
        float | None, typer.Option(help="The excerpt's first second.", show_default="so that it is central")
    ] = None,
    seconds: Annotated[float | None, typer.Option(help="The excerpt's length.", show_default="up to 300")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print an object; a list of them for several pipelines.")
    ] = False,
    quiet: Quiet = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
) -> None:
    """Plant known signals in a recording, and tell what each pipeline keeps, spreads and removes."""
    from eegkit import Pipeline, read
    from eegkit.plugin import terminal
    from eegkit_analysis import auditing

    given, results = read_options(types, options, format), []
    for pipeline in [Pipeline.load(name) for name in pipelines]:
        with terminal(quiet=quiet) as screen, _named(file):
            source = read(file, **given) if given else file  # Else with the options of the config's [read].
            results.append(
                auditing.audit(pipeline, source, seed=seed, start=start, seconds=seconds, runtime=screen.runtime)
            )
    if as_json:
        objects = [{"pipeline": name} | asdict(result) for name, result in zip(pipelines, results, strict=True)]
        typer.echo(json.dumps(objects if len(objects) > 1 else objects[0], indent=1))
    else:
        typer.echo(f"{file}: {results[0].seconds:g} s from {results[0].start_s:g} s, seed {seed}")
        rows = [
            {"signal": row["signal"]} | {"pipeline": name} | row
            for name, result in zip(pipelines, results, strict=True)
            for row in auditing.table(result)
        ]
        order = [row["signal"] for row in rows]
        _print_table(sorted(rows, key=lambda row: order.index(row["signal"])))
        typer.echo(auditing.EXPLANATION)
    for name, result in zip(pipelines, results, strict=True):
        for harm in auditing.harms(result):
            typer.echo(f"warning: {name}: {harm}", err=True)


def _print_table(rows: list[dict[str, str]]) -> None:
    widths = {key: max(len(key), *(len(row[key]) for row in rows)) for key in (rows[0] if rows else ())}
    for row in [{key: key for key in widths}, *rows]:
        cells = (f"{cell:{'<' if column < 2 else '>'}{widths[key]}}" for column, (key, cell) in enumerate(row.items()))
        typer.echo("  " + "  ".join(cells))


def _tell_skipped(file: Path, skipped: float, seconds: float) -> None:
    if skipped:
        typer.echo(
            f"warning: {file}: skipped {skipped:.4g} s of {seconds:.4g} s, which BAD events mark on one channel "
            "or more. --keep-bad includes them.",
            err=True,
        )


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
