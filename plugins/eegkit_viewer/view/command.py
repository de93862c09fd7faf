"""`eegkit view`: its arguments, and nothing that would slow `--help`."""

import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from eegkit.arguments import Format, Options, Types, read_options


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
) -> None:
    """Look through a recording, or compare two, in the browser.

    --type, --option and --format apply to FILE, and to OTHER if it has the same suffix.
    """
    import webbrowser

    from eegkit import read
    from eegkit_viewer.view.server import Server, bokeh_scripts
    from eegkit_viewer.view.sources import aligned_sources

    bokeh_scripts()
    chosen = read_options(types, options, format)
    named = [
        (
            str(path) if other and other.name == file.name else path.name,
            read(path, **(chosen if path.suffix.lower() == file.suffix.lower() else {})),
        )
        for path in ([file, other] if other else [file])
    ]
    with Server(aligned_sources(named), port) as server, suppress(KeyboardInterrupt):
        typer.echo(f"The viewer is at {server.url} (Ctrl-C stops it)")
        if not no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()
