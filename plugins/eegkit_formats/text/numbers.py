"""Numbers and times in cells."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

from eegkit import EegkitError
from eegkit_formats._cells import MISSING

_LOOKS_NUMERIC = re.compile(r"[+\-\u2212]?(?:(?:\d[\d.,'\u2019\xa0\u202f]*|[.,]\d+)(?:e[+-]?\d+)?|inf)", re.I | re.A)
_GROUPING = "'\u2019 \xa0\u202f"
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?)", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
# Could be a thousand and more, or a little over one.
_DOUBTFUL = re.compile(r"[+\-\u2212]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(cell)) or cell.casefold() == "nan"


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell) or _DATE.match(cell))


def find_decimal(cells: Iterable[str], separator: str) -> str:
    """The decimal mark, by the first number that leaves no doubt."""
    doubtful: dict[str, str] = {}
    for cell in filter(is_number, cells):
        if marks := re.findall("[.,]", cell):
            if _DOUBTFUL.fullmatch(cell):
                doubtful.setdefault(marks[0], cell)
            elif marks.count(marks[-1]) == 1:
                return str(marks[-1])
    if "," in doubtful and (separator != ";" or "." in doubtful):
        raise EegkitError(
            f"the comma in {doubtful[',']} may mark decimals or thousands. "
            'Say which is the decimal mark: --option decimal=, or --option decimal=. (decimal=",").'
        )
    return "," if "," in doubtful else "."


def to_number(cell: str, decimal: str, *, sure: bool) -> float:
    """Raises ValueError. Unless `sure` of the decimal mark, the other one passes only in front of it."""
    if cell.casefold() in MISSING:
        return math.nan
    cell, other = cell.replace("\u2212", "-"), "," if decimal == "." else "."
    grouped = re.fullmatch(rf"([+-]?[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+)([{decimal}]\d*)?", cell)
    if grouped and (grouped[2] or sure or other not in cell):
        cell = re.sub(r"[^\d+-]", "", grouped[1]) + (grouped[2] or "")
    if other in cell or not _PLAIN.fullmatch(cell := cell.replace(decimal, ".")):
        raise ValueError(cell)
    return float(cell)


def to_seconds(cell: str) -> float:
    """A clock reading or an ISO date. Raises ValueError."""
    if parts := _CLOCK.fullmatch(cell):
        return 3600 * int(parts[1] or 0) + 60 * int(parts[2]) + float(parts[3].replace(",", "."))
    date = datetime.fromisoformat(cell)
    return (date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp()
