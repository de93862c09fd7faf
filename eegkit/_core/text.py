"""Text as people save it, and as they read it."""

import codecs
import math
import re
from collections.abc import Mapping
from typing import Any

from eegkit._core.errors import abridge

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_NOT_UTF8 = re.compile(r"([\udc80-\udcff]+)")
# Apostrophes count in, so that the guard can be undone.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*\t")
_UNITS = {"s": "s", "seconds": "s", "ms": "ms", "hz": "Hz", "uv": "µV", "db": "dB", "bpm": "bpm", "percent": "%"}
_WORDS = {word: word.upper() for word in ("eeg", "ecg", "eog", "rms", "tr")} | {"seeg": "sEEG", "ecog": "ECoG"}
# Released keys keep their spelling in stored results.
_WORDS |= {"mains": "line noise", "pause": "dead time", "rebuilt": "interpolated"}


def format_finding(key: str, value: Any, *, most: int = 24) -> tuple[str, str, str]:
    """Its name, its value and its unit as text. The unit is the end of the key, as in `delay_ms`, or else empty."""
    name, _, last = key.rpartition("_")
    unit = _UNITS.get(last.lower(), "") if name else ""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping) and all(type(count) is int for count in value.values()):
        text = abridge((f"{label} ({count})" for label, count in value.items()), most)
    elif isinstance(value, Mapping):
        text = abridge((" ".join(format_finding(str(k), v, most=most)).rstrip() for k, v in value.items()), most)
    elif isinstance(value, list | tuple) and len(value) == 2 and "range" in key.split("_"):
        text = " to ".join(format_finding("", end)[1] for end in value)
    elif isinstance(value, list | tuple):
        text = abridge((format_finding("", item, most=most)[1] for item in value), most)
    elif isinstance(value, bool):
        text = "yes" if value else "no"
    elif value is None or (isinstance(value, float) and math.isnan(value)):
        text = "\N{EN DASH}"
    else:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
    words = " ".join(_WORDS.get(word, word) for word in (name if unit else key).split("_"))
    return words, text or "none" * (value != ""), (unit or "µV" * (last == "rms")) * (value != [])


def spreadsheet_text(text: str) -> str:
    """One line that a spreadsheet shows as text, and does not run as a formula."""
    text = re.sub(r"[\r\n]", " ", text)
    return f"'{text}" if _FORMULA.match(text) else text


def decode_text(raw: bytes, fallback: str = "cp1252") -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8 where the bytes are that, else by `fallback`.

    Line ends become "\\n".
    """
    return _decode(raw, fallback).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes, fallback: str) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    head = raw[:256]
    for high, low, encoding in [(head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")]:
        if high.count(0) > len(high) / 2 > low.count(0):
            return raw.decode(encoding, errors="replace")
    # Line by line, so that one line pasted in another encoding does not garble the rest.
    return "".join(_decode_line(line, fallback) for line in raw.splitlines(keepends=True))


def _decode_line(line: bytes, fallback: str) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        parts = _NOT_UTF8.split(line.decode("utf-8", "surrogateescape"))
    strays = "".join(parts[1::2])
    if fallback != "cp1252" or sum(not letter.isascii() for part in parts[::2] for letter in part) < len(strays):
        return line.decode(fallback, errors="replace")
    # Mostly UTF-8: only the stray bytes are of the other encoding.
    parts[1::2] = [part.encode("utf-8", "surrogateescape").decode(fallback, "replace") for part in parts[1::2]]
    return "".join(parts)
