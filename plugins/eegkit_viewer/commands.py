"""`eegkit report` and `eegkit view`: their arguments and their files, and nothing that would slow `--help`."""

import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import eegkit
from eegkit import EegkitError
from eegkit.arguments import Format, Options, Overwrite, Quiet, Types, read_options


def report(
    file: Annotated[Path, typer.Argument(help="A recording, usually a cleaned one.")],
    other: Annotated[Path | None, typer.Argument(help="Its original, to compare with; in either order.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The HTML file to write.", show_default="beside the result")
    ] = None,
    no_audit: Annotated[
        bool, typer.Option("--no-audit", help="Do not run the steps again on planted signals.")
    ] = False,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
) -> None:
    """Write one HTML page that shows whether a cleaning worked."""
    from eegkit.plugin import terminal
    from eegkit_viewer.report.page import write_report

    result, original = result_and_original(file, other, read_options(types, options, format))
    output = output or result.files[0].with_suffix(".html")
    with terminal(quiet=quiet) as screen:
        warnings = write_report(
            result, output, original, overwrite=overwrite, with_audit=not no_audit, runtime=screen.runtime
        )
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)
    if not quiet:
        typer.echo(f"wrote {output}" + f", with {len(warnings)} warning{'s' * (len(warnings) > 1)}" * bool(warnings))


def result_and_original(
    file: Path, other: Path | None, options: dict[str, Any]
) -> "tuple[eegkit.Recording, eegkit.Recording | None]":
    """The longer history marks the result; with equal ones it is `file`. Of two, the original gets `options`."""
    from eegkit.plugin import warnings_aside

    with warnings_aside():  # The page lists the warnings.
        if other is None:
            return eegkit.read(file, **options), None
        opened = {path: _opened(path) for path in (file, other)}
        if file.expanduser().resolve() == other.expanduser().resolve():
            raise EegkitError(f"{file}: it is given twice. Give a result and its original, or one file alone.")
        # One that does not open by itself needs options, and so is the original.
        first, second = sorted(opened, key=lambda path: -len(own.history) if (own := opened[path]) else 1)
        result, plain = opened[first] or eegkit.read(first, **options), opened[second]
        inherited = dict(result.origin.options) if result.origin else {}
        if plain and plain.origin and (plain.history or plain.origin.file != second.name):
            inherited = {}  # A stored recording was read with them already.
        if plain and not (inherited or options):
            return result, plain
        try:
            return result, eegkit.read(second, **inherited | options)
        except EegkitError:
            if plain is None or options:
                raise
            return result, plain  # A copy in another format, which the options do not fit.


def _opened(path: Path) -> "eegkit.Recording | None":
    try:
        return eegkit.read(path)
    except EegkitError:
        return None


def view(
    file: Annotated[Path, typer.Argument(help="A recording.")],
    other: Annotated[Path | None, typer.Argument(help="A second one to compare, such as the cleaned result.")] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port on 127.0.0.1.", show_default="any free port")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    types: Types = None,
    options: Options = None,
    format: Format = None,
    other_types: Annotated[
        list[str] | None, typer.Option("--other-type", help="--type, for OTHER.", metavar="CHANNEL=TYPE")
    ] = None,
    other_options: Annotated[
        list[str] | None, typer.Option("--other-option", help="--option, for OTHER.", metavar="KEY=VALUE")
    ] = None,
    other_format: Annotated[str | None, typer.Option(help="--format, for OTHER.", metavar="NAME")] = None,
    review: Annotated[
        Path | None, typer.Option(help="The review file to write.", show_default="NAME.review.toml beside the result")
    ] = None,
) -> None:
    """Look through a recording, or compare two, in the browser; and review a result.

    --type, --option and --format apply to FILE. They also apply to OTHER if it has the same suffix and no options of
    its own.
    """
    import webbrowser

    from eegkit_viewer.view.server import Server, bokeh_scripts
    from eegkit_viewer.view.sources import Source, aligned_sources

    bokeh_scripts()
    if review and not review.name.endswith(".review.toml"):
        raise EegkitError(f"--review {review}: a run finds it by its name. For clean.vhdr, give clean.review.toml.")
    chosen, own = read_options(types, options, format), read_options(other_types, other_options, other_format)
    given = [(file, chosen)]
    if other:
        given.append((other, own or (chosen if other.suffix.lower() == file.suffix.lower() else {})))

    def sources() -> list[Source]:
        names = [str(path) if other and other.name == file.name else path.name for path, _ in given]
        return aligned_sources(
            [(name, eegkit.read(path, **read)) for name, (path, read) in zip(names, given, strict=True)]
        )

    with Server(sources(), port, review and review.expanduser(), sources) as server, suppress(KeyboardInterrupt):
        typer.echo(f"The viewer is at {server.url} (Ctrl-C stops it)")
        if not no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()
