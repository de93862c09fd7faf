"""Fields in headers and cells in tables, as people write them; and JSON for what a format has no field for."""

import csv
import json
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

from eegkit import EegkitError, Recording
from eegkit.plugin import abridge, counted, spreadsheet_text

_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
# Far beyond any real header's values, and small enough that their products stay finite.
_LARGEST = 1e15

MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none"])

# A spreadsheet's error, such as #REF!, is a damaged row and no comment.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\s])"(?:[^"]|"")*$')
_LONGEST_CELL_LINES = 20


def number(text: str, what: str) -> float:
    """A number with a decimal point or comma. `what` names the field for the user."""
    text = text.strip()
    value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.inf
    if abs(value) > _LARGEST:
        raise bad_field(what, text, "a number")
    return value


def whole(text: str, what: str, least: int = 0) -> int:
    value = number(text, what)
    if not value.is_integer() or value < least or "," in text:
        raise bad_field(what, text.strip(), f"a whole number from {least}")
    return int(value)


def check_rate(rate: float) -> None:
    if not 1e-6 <= rate <= 1e9:
        raise EegkitError(
            f"its header gives a sampling rate of {rate:g} Hz, so it is damaged. Copy or export it again."
        )


def check_gain(gain: float, channel: str) -> float:
    """Refuse a factor that would flatten the samples, or carry them beyond float32."""
    if not 1e-25 < abs(gain) < 1e25:
        raise EegkitError(f"its header scales channel '{channel}' by {gain:g}. Correct it, or export the file again.")
    return gain


def bad_field(what: str, text: str, expected: str) -> EegkitError:
    found = repr(text[:40]) if text else "missing"
    return EegkitError(f"{what} is {found}, but must be {expected}. Correct it, or export the file again.")


def some(names: Iterable[str]) -> str:
    """The first few of the distinct names."""
    return abridge(dict.fromkeys(names), 5)


def left_out(labels: Sequence[str], why: str, noun: str = "event") -> list[str]:
    """The warning, if there are any."""
    return [f"left out {counted(len(labels), noun)} {why}: {some(labels)}."] if labels else []


def composed(text: str) -> str:
    """macOS stores an accent apart from its letter."""
    return unicodedata.normalize("NFC", text)


def is_skipped(line: str) -> bool:
    """Whether it is blank or a comment."""
    return not line.strip(' \t\xa0,;|"\x1a\0') or bool(_COMMENT.match(line))


def split_lines(text: str) -> list[str]:
    """A quoted cell of several lines is joined, and leaves blank lines, so that line numbers stay true."""
    lines = text.split("\n")
    for index, line in enumerate(lines if '"' in text else ()):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not is_skipped(line):
            following = range(index + 1, min(len(lines), index + _LONGEST_CELL_LINES))
            end = next((later for later in following if '"' in lines[later]), None)
            if end and re.match(r'(?:[^"]|"")*"(?:$|[,;|\s])', lines[end]):
                lines[index : end + 1] = [" ".join(lines[index : end + 1]), *[""] * (end - index)]
    return lines


def check_code_page(raw: bytes, name: str, remedy: str, warnings: list[str]) -> None:
    """Warn of text that is not Unicode and reads badly as Windows-1252, in which accents seldom come in runs."""
    if raw.isascii() or b"\0" in raw[:256]:
        return
    for line in raw.splitlines():
        if re.search("[\udc80-\udcff]", line.decode(errors="surrogateescape")) and (
            run := re.search(rb"[\x80-\xff]{3,}|[\x80-\xbf][\x80-\xff]|[\xc0-\xff][\x80-\x90\xa1-\xbf]", line)
        ):
            sample = run[0][:12].decode("cp1252", errors="replace")
            warnings.append(f"{name} is read as Windows-1252, which gives {sample!r}. If that is garbled, {remedy}.")
            return


def split_cells(line: str, separator: str) -> list[str]:
    """A space as the separator means any run of blanks."""
    line = composed(line).replace("\0", " ")
    if '"' not in line:
        cells = line.split() if separator == " " else line.split(separator)
    else:
        line = line.replace("\t", " ").strip() if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise EegkitError(f"a line is no row of a table ({error}). Export it again.") from None
    return [cell.strip() for cell in cells]


def unguarded(cell: str) -> str:
    """The reverse of `spreadsheet_text`."""
    return cell[1:] if spreadsheet_text(cell[1:]) == cell else cell


def describe_extras(recording: Recording, start_time: datetime | None) -> str:
    """Channels go by name, so that the text stays true if another program drops or reorders them."""
    channels = {c.name: [c.type, c.unit, c.bad, c.reference] for c in recording.channels}
    return json.dumps({"start_time": start_time and start_time.isoformat(), "channels": channels})


def with_extras(recording: Recording, text: str) -> Recording:
    if not text:
        return recording
    try:
        extras = json.loads(text)
        channels = list(recording.channels)
        for index, channel in enumerate(channels):
            if known := extras["channels"].get(channel.name):
                kind, unit, bad, reference = known
                channels[index] = replace(channel, type=kind, unit=str(unit), bad=bad, reference=reference)
        began = datetime.fromisoformat(extras["start_time"]) if extras["start_time"] else recording.start_time
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, EegkitError):
        warning = "eegkit's notes in it are damaged, so channel types and the start time may be missing."
        return recording.replace(warnings=[*recording.warnings, warning])
    return recording.replace(channels=channels, start_time=began)
