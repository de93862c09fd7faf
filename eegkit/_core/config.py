"""Pipelines as TOML: `[[step]]` tables, and an optional `[read]` table of the options of `eegkit.read`."""

from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from eegkit._core.errors import EegkitError, suggest
from eegkit._core.toml_text import parse_toml

_TABLES = ("step", "read")


def parse_config(text: str) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The steps and the read options."""
    folded = fold_keys(parse_toml(text))
    for key in folded:
        if key in ("plugin", "plugins"):
            raise EegkitError("a config cannot load code. Install the plugin, or name its file with --plugin.")
        if key not in _TABLES:
            raise EegkitError(f"a pipeline holds [[step]] and [read] tables, and no '{key}'. {suggest(key, _TABLES)}")
    steps, options = folded.get("step", []), folded.get("read", {})
    if "step" not in folded or not isinstance(steps, list) or not all(isinstance(step, dict) for step in steps):
        raise EegkitError('it has no steps. Begin each with [[step]], in double brackets, and then method = "...".')
    if not isinstance(options, dict):
        raise EegkitError("the read options must stand in one [read] table, in single brackets.")
    return steps, fold_keys(options)


def fold_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    folded = {key.lower(): value for key, value in table.items()}
    if len(folded) < len(table):
        raise EegkitError("a key is given twice, in different letter case. Spell it one way.")
    return folded


def format_config(steps: Iterable[Mapping[str, Any]], options: Mapping[str, Any]) -> str:
    parts = ["[[step]]\n" + _format_table(step) for step in steps]
    head = ([] if parts else ["step = []\n"]) + (["[read]\n" + _format_table(options)] if options else [])
    return "\n".join(head + parts)


def _format_table(table: Mapping[str, Any]) -> str:
    # TOML has no null; None stands for "not given".
    return "".join(f"{_format_pair(key, value)}\n" for key, value in table.items() if value is not None)


def _format_pair(key: str, value: Any) -> str:
    return f"{tomli_w.dumps({key: 0}).removesuffix(' = 0' + chr(10))} = {format_value(value)}"


def format_value(value: Any) -> str:
    """A value on one line, where tomli-w would open a new table."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_format_pair(key, item) for key, item in value.items() if item is not None) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(format_value, value)) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()
