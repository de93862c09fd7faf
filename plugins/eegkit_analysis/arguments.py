"""The arguments with which a command opens its file. Nothing here may slow `--help`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from eegkit import EegkitError

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output that exists.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Types = Annotated[
    list[str] | None,
    typer.Option("--type", help="Set a channel's type, as in E65=ecg. Repeatable.", metavar="CHANNEL=TYPE"),
]
Options = Annotated[
    list[str] | None,
    typer.Option("--option", help="An option of the reader, as in rate=250. Repeatable.", metavar="KEY=VALUE"),
]
Format = Annotated[str | None, typer.Option(help="The reader to use, where the file does not tell.", metavar="NAME")]


def reading(types: list[str] | None, options: list[str] | None, format: str | None) -> dict[str, Any]:
    """The keywords for `eegkit.read`."""
    given: dict[str, Any] = {"types": table(types, "--type", "CHANNEL=TYPE"), "format": format}
    for key, text in table(options, "--option", "KEY=VALUE").items():
        if key.lower() in ("path", "registry"):
            raise EegkitError(f"--option {key}: no reader has this option. `eegkit methods` lists the readers.")
        given[key.lower()] = text
    return {key: value for key, value in given.items() if value}


def table(arguments: list[str] | None, flag: str, form: str) -> dict[str, str]:
    pairs = {}
    for argument in arguments or []:
        # A channel's name may hold the sign, and so may an option's value.
        key, sign, value = argument.rpartition("=") if flag == "--type" else argument.partition("=")
        if not (sign and key.strip()):
            raise EegkitError(f"{flag} {argument}: a name or the '=' is missing. Write {flag} {form}.")
        pairs[key.strip()] = value.strip()
    return pairs


@contextmanager
def named(file: Path) -> Iterator[None]:
    """Put the file in front of an error from within."""
    try:
        yield
    except EegkitError as error:
        if str(error).startswith(f"{file}:"):
            raise
        raise EegkitError(f"{file}: {error}") from error
