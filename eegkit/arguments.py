"""For plugins' commands: the options with which eegkit's own commands open a file. Nothing here slows `--help`."""

from typing import Annotated, Any

import typer

from eegkit._core.errors import EegkitError

__all__ = ["Format", "Options", "Overwrite", "Quiet", "Types", "pairs", "read_options"]

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output that exists.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show only warnings and errors.")]
Format = Annotated[str | None, typer.Option(help="The reader to use, where the file does not tell.", metavar="NAME")]
Types = Annotated[
    list[str] | None,
    typer.Option("--type", help="Set a channel's type, as in E65=ecg or eeg=seeg. Repeatable.", metavar="CHANNEL=TYPE"),
]
Options = Annotated[
    list[str] | None,
    typer.Option("--option", help="An option of the reader, as in rate=250. Repeatable.", metavar="KEY=VALUE"),
]


def read_options(types: list[str] | None, options: list[str] | None, format: str | None) -> dict[str, Any]:
    """The keywords for `eegkit.read`."""
    chosen: dict[str, Any] = {key.lower(): value for key, value in pairs(options, "--option", "KEY=VALUE").items()}
    if reserved := chosen.keys() & {"path", "registry"}:
        raise EegkitError(f"--option {min(reserved)}: no reader has this option. `eegkit methods` lists the readers.")
    if types:
        chosen["types"] = pairs(types, "--type", "CHANNEL=TYPE")
    if format:
        chosen["format"] = format
    return chosen


def pairs(arguments: list[str] | None, flag: str, form: str) -> dict[str, str]:
    """The values of a repeatable flag of the `form` KEY=VALUE."""
    table = {}
    for argument in arguments or []:
        # A channel's name may hold the sign, and so may an option's value.
        key, sign, value = argument.rpartition("=") if flag == "--type" else argument.partition("=")
        if not (sign and key.strip()):
            raise EegkitError(f"{flag} {argument}: there is no '=' after a name. Write {flag} {form}.")
        table[key.strip()] = value.strip()
    return table
