"""`eegkit report`: its arguments, and nothing that would slow `--help`."""

from pathlib import Path
from typing import Annotated

import typer

from eegkit.arguments import Format, Options, Overwrite, Quiet, Types, read_options


def report(
    file: Annotated[Path, typer.Argument(help="A recording, usually a cleaned one.")],
    other: Annotated[Path | None, typer.Argument(help="Its original, to compare with; in either order.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The HTML file to write.", show_default="beside the result")
    ] = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
) -> None:
    """Write one HTML page that shows whether a cleaning worked."""
    from eegkit.plugin import terminal
    from eegkit_viewer.report.opening import result_and_original
    from eegkit_viewer.report.page import write_report

    result, original = result_and_original(file, other, read_options(types, options, format))
    output = output or result.files[0].with_suffix(".html")
    with terminal(quiet=quiet) as screen:
        warnings = write_report(result, output, original, overwrite=overwrite, runtime=screen.runtime)
    if not quiet:
        typer.echo(f"wrote {output}" + f", with {len(warnings)} warning{'s' * (len(warnings) > 1)}" * bool(warnings))
