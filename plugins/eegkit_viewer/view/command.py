"""`eegkit view`: its arguments, and nothing that would slow `--help`."""

import threading
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from eegkit import EegkitError


def view(
    file: Annotated[Path, typer.Argument(help="A recording.")],
    other: Annotated[Path | None, typer.Argument(help="A second one to compare, such as the cleaned result.")] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port on 127.0.0.1.", show_default="any free one")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    types: Annotated[
        list[str] | None,
        typer.Option("--type", help="Set a channel's type, as in E65=ecg. Repeatable.", metavar="CHANNEL=TYPE"),
    ] = None,
    options: Annotated[
        list[str] | None, typer.Option("--option", help="An option of the reader. Repeatable.", metavar="KEY=VALUE")
    ] = None,
    format: Annotated[
        str | None, typer.Option(help="The reader to use, where the file does not tell.", metavar="NAME")
    ] = None,
) -> None:
    """Look through a recording, or compare two, in the browser.

    --type, --option and --format apply to FILE, and to OTHER if it has the same suffix.
    """
    import webbrowser

    from eegkit import read
    from eegkit_viewer.view.server import Server, bokeh_script
    from eegkit_viewer.view.switches import Source

    bokeh_script()
    reading: dict[str, Any] = {"types": _pairs(types, "--type", "CHANNEL=TYPE"), "format": format}
    reading |= _pairs(options, "--option", "KEY=VALUE")
    sources = [
        Source(
            str(path) if other and other.name == file.name else path.name,
            read(path, **(reading if path.suffix.lower() == file.suffix.lower() else {})),
        )
        for path in ([file, other] if other else [file])
    ]
    with Server(sources, port) as server, suppress(KeyboardInterrupt):
        typer.echo(f"The viewer is at {server.url} (Ctrl-C stops it)")
        if not no_browser:
            # Some browsers do not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        server.serve_forever()


def _pairs(arguments: list[str] | None, flag: str, form: str) -> dict[str, str]:
    if lone := [argument for argument in arguments or [] if "=" not in argument]:
        raise EegkitError(f"{flag} {lone[0]}: there is no '='. Write {flag} {form}.")
    split = str.rsplit if flag == "--type" else str.split
    return {key.strip(): value.strip() for key, value in (split(argument, "=", 1) for argument in arguments or [])}
