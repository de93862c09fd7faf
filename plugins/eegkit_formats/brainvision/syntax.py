"""The INI-like text of headers and marker files. configparser would reject their free-text parts."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias
from urllib.parse import quote, unquote

from eegkit.plugin import decode_text
from eegkit_formats._fields import composed

Entries: TypeAlias = list[tuple[str, str]]
Properties: TypeAlias = Mapping[str, Mapping[str, str]]

NEW_SEGMENT = "New Segment"
NO_UNIT = "n/a"
_COMMA = "\\1"
_OURS = "eegkit."


def read_sections(path: Path) -> defaultdict[str, Entries]:
    """The keys and values of each section. Section names and keys are in lower case, without spaces."""
    sections: defaultdict[str, Entries] = defaultdict(list)
    name = ""
    for line in composed(decode_text(path.read_bytes())).split("\n"):
        if title := re.match(r"\s*\[([^\]]*)\]", line):
            name = fold(title[1])
        elif "=" in line and not line.lstrip().startswith(";"):
            key, _, value = line.partition("=")
            sections[name].append((fold(key), re.sub(r'^"([^"]*)"$', r"\1", value.strip())))
    return sections


def fold(text: str) -> str:
    return "".join(text.split()).casefold()


def split_fields(value: str, least: int) -> list[str]:
    fields = [field.replace(_COMMA, ",") for field in value.split(",")]
    return fields + [""] * (least - len(fields))


def escape(text: str) -> str:
    """A field of one line."""
    return "".join(letter if letter.isprintable() else " " for letter in text).replace(",", _COMMA)


def survives(text: str) -> bool:
    return composed(escape(text)).replace(_COMMA, ",") == text


def read_properties(entries: Entries) -> defaultdict[str, dict[str, str]]:
    """What eegkit put in a "User Infos" section, where the format has no field for it, by owner ("ch1", "mk2")."""
    found: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for _, value in entries:
        owner, _, name, text, *_ = split_fields(value, 4)
        if fold(name).startswith(_OURS):
            found[fold(owner)][fold(name).removeprefix(_OURS)] = unquote(text)
    return found


def property_lines(section: str, properties: Properties) -> list[str]:
    values = [
        f"{owner},string,{_OURS}{name},{quote(text, errors='replace')}"
        for owner, named in properties.items()
        for name, text in named.items()
    ]
    return section_lines(section, "Prop", values) if values else []


def section_lines(section: str, key: str, values: Iterable[str]) -> list[str]:
    return ["", f"[{section}]", *(f"{key}{index}={value}" for index, value in enumerate(values, 1))]
