"""`eegkit compare-references`: its arguments, and nothing that would slow `--help`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from eegkit import EegkitError
from eegkit.arguments import Format, Options, Overwrite, Types, read_options

_FIGURES = (".png", ".svg", ".pdf")


def compare_references(
    file: Annotated[Path, typer.Argument(help="An intracranial recording.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A figure of the traces and spectra (.png, .svg, .pdf).")
    ] = None,
    shaft: Annotated[str | None, typer.Option(help="Use only this shaft.", show_default="all contacts")] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(help="A channel to exclude from the estimates. Repeatable.", metavar="CHANNEL")
    ] = None,
    start: Annotated[float, typer.Option(help="The start of the figure's traces, in seconds.")] = 0,
    seconds: Annotated[float, typer.Option(help="The length of the figure's traces, in seconds.")] = 5,
    contact: Annotated[
        str | None, typer.Option(help="The contact that the figure shows.", show_default="one of median amplitude")
    ] = None,
    overwrite: Overwrite = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
) -> None:
    """Compare the estimates of a reference: avg, find, calc and adaptive."""
    from eegkit import read
    from eegkit.plugin import abridge, output_file, terminal
    from eegkit_reference.comparison import compare

    if output and output.suffix.lower() not in _FIGURES:
        raise EegkitError(f"{output}: this is not a figure format. End the name in {', '.join(_FIGURES)}.")
    if contact and not output:
        raise EegkitError("--contact chooses what the figure shows. Name a figure with -o, or leave it out.")
    recording = read(file, **read_options(types, options, format))
    with ExitStack() as stack:
        if output:
            from eegkit_reference.comparison import stretch

            stretch(recording, start, seconds)
            temporary = stack.enter_context(output_file(output, recording.files, overwrite))
        with terminal() as screen:
            result = compare(recording, shaft=shaft, exclude=exclude, runtime=screen.runtime)
        if output:
            result.figure(start, seconds, contact).savefig(temporary)
    typer.echo(f"{file}: the reference of {len(result.channels)} channels: {abridge(result.channels, 4)}")
    typer.echo(f"  {'':9}{'RMS (uV)':>10}{'bipolar |r|':>13}" + "".join(f"{f'r with {m}':>17}" for m in result.rms))
    for method, rms in result.rms.items():
        between = (result.correlations.get((method, m), result.correlations.get((m, method), 1)) for m in result.rms)
        figures = f"{result.bipolar_correlation[method]:13.3f}" + "".join(f"{value:17.3f}" for value in between)
        typer.echo(f"  {method:9}{rms:10.3g}{figures}")
    typer.echo("bipolar |r| is the largest correlation with a bipolar component: brain activity in the estimate.")
    typer.echo("For calc it is zero by construction, which does not show that calc is right.")
    if output:
        typer.echo(f"wrote {output}")
