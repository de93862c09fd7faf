"""What the first lines tell: the separator, the decimal mark, and each column's name, unit and kind of cell."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

from eegkit import EegkitError
from eegkit.plugin import make_channels, microvolts_per
from eegkit_formats._fields import MISSING, is_skipped, split_cells, unguarded
from eegkit_formats._options import check_channel_count

SECONDS_PER = dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0) | {"min": 60.0, "us": 1e-6, "\u03bcs": 1e-6}
SECONDS_PER |= dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 1e-3)

_LOOKS_NUMERIC = re.compile(r"[+\-\u2212]?(?:(?:\d[\d.,'\u2019\xa0\u202f]*|[.,]\d+)(?:e[+-]?\d+)?|inf)", re.I | re.A)
_GROUPING = "'\u2019 \xa0\u202f"
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d(?:[.,]\d+)?)", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")
_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
# Could be a thousand and more, or a little over one.
_DOUBTFUL = re.compile(r"[+\-\u2212]?[1-9]\d{0,2}[.,]\d{3}")

_LINES_SEEN = 400
_TIME = re.compile(r"(?:elapsed[ _]?)?(?:t|times?|time[ _]?stamps?|zeit|temps|tiempo|[c\u010d]as)(?:[ _/]+(\w+))?")
_COUNTER = re.compile(r"(?:samples?|index|counter|row)(?:[ _]?(?:index|number|no\.?|#))?|#|unnamed: 0")
_WITH_UNIT = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")


def read_headings(
    above: list[list[str]], width: int, filled: int, separator: str, warnings: list[str]
) -> tuple[list[str] | None, list[str | None]]:
    """The names and units, from the one or two rows above the samples."""
    units: list[str | None] = [None] * width
    if above:
        cells = [cell.strip("[]() ") for cell in above[-1]]
        if any(map(microvolts_per, cells)) and 2 * sum(map(_is_unit, cells)) > len(cells) and len(cells) <= width:
            if len(cells) < filled and separator == " ":
                raise EegkitError(f"it has {len(cells)} units for {filled} columns. Give each column one.")
            units, above = [_unit(cell) if cell else None for cell in cells + [""] * (width - len(cells))], above[:-1]
        elif len(above) > 1 and all(map(_is_unit, cells)) and len(cells) <= width:
            # Dashes throughout mean that nobody filled the row in.
            units, above = [_unit(cell) or None for cell in cells + [""] * (width - len(cells))], above[:-1]
    if not above:
        return None, units
    cells = above[-1]
    if separator == " ":  # "Time (s)" is one heading.
        cells = re.sub(r"\0(?=[\[(])", " ", "\0".join(cells)).split("\0")
    while len(cells) > width and not cells[-1]:
        cells = cells[:-1]
    if not filled <= len(cells) <= width or 2 * sum(map(bool, cells)) < filled + (cells[0] != ""):
        if 2 * sum(map(bool, cells)) > filled:
            warnings.append(f"the row above the samples has {len(cells)} cells for {filled} columns, so it names none.")
        return None, units
    names = [unguarded(cell) for cell in cells] + [""] * (width - len(cells))
    for index, name in enumerate(names):
        # In round brackets, other words than units belong to the name: "Fp1 (left)".
        if (parts := _WITH_UNIT.fullmatch(name)) and (parts[2] is not None or _is_unit(parts[3])):
            names[index], units[index] = parts[1], _unit(parts[2] or parts[3] or "")
    return names, units


def _is_unit(cell: str) -> bool:
    return bool(microvolts_per(cell)) or cell.casefold() in (*SECONDS_PER, "", "-", "n/a", "%", "bpm", "g", "a.u.")


def _unit(cell: str) -> str:
    return "" if cell.casefold() in ("-", "n/a") else cell.strip()


def time_unit(heading: str) -> str | None:
    """None unless it heads a time column; empty if it names no unit."""
    parts = _WITH_UNIT.fullmatch(heading)
    name = (parts[1] if parts else heading).casefold()
    if name in SECONDS_PER:
        return name
    found = _TIME.fullmatch(name)
    return (found[1] or "") if found and found[1] in (None, *SECONDS_PER) else None


def find_time(
    names: list[str] | None, units: list[str | None], columns: Sequence[Sequence[str]], warnings: list[str]
) -> tuple[int | None, list[int]]:
    """The time column, whose unit is filled in, and the columns that only count rows."""
    times, counters = [], []
    for index, (name, column) in enumerate(zip(names or [""] * len(columns), columns, strict=True)):
        stated = (units[index] or "").casefold()
        if (unit := time_unit(name)) is not None and not microvolts_per(stated):
            times.append(index)
            units[index] = stated or unit
        elif all(map(is_clock, column)) or (stated in SECONDS_PER and index == 0):
            times.append(index)
        elif _COUNTER.fullmatch(name.casefold()) and len(columns) > 1 and not microvolts_per(stated):
            counters.append(index)
    is_nameless = not (names and names[0]) and len(columns) > 1
    if is_nameless and _counts_rows(columns[0], must_wrap=not names and not times):
        counters.append(0)
    elif is_nameless and not times and not counters and _is_ramp(columns[0]) and not _is_ramp(columns[1]):
        warnings.append("its first column rises evenly, so it is taken for the time or a count, and no channel.")
        times.append(0)
    return (times[0] if times else None), counters + times[1:]


def _counts_rows(column: Sequence[str], *, must_wrap: bool) -> bool:
    """An amplifier's counter starts again at 0 or 1. One that never does, and stands alone, may be the time."""
    column = [cell.removesuffix(".0") for cell in column]
    if not all(map(str.isdecimal, column)):
        return False
    restarts = [int(b[:18]) for a, b in pairwise(column) if int(b[:18]) - int(a[:18]) != 1]
    return max(restarts, default=0) <= 1 and 16 * len(restarts) < len(column) and (bool(restarts) or not must_wrap)


def _is_ramp(column: Sequence[str]) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in column]
    except ValueError:
        return False
    step = (values[-1] - values[0]) / max(1, len(values) - 1)
    return len(values) >= 8 and all(abs(value - values[0] - n * step) < step / 2 for n, value in enumerate(values))


def is_plain_name(name: str) -> bool:
    """Whether this heading is read as a channel of just this name."""
    is_special = time_unit(name) is not None or _COUNTER.fullmatch(name.casefold()) or _is_unit(name)
    return not (is_special or _WITH_UNIT.fullmatch(name))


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


@dataclass(frozen=True)
class Layout:
    first_line: int
    """The first that holds samples, from 0."""
    separator: str
    decimal: str
    names: list[str] | None
    units: list[str | None]
    signals: list[int]
    notes: list[int]
    """Columns of text, which become events."""
    time: int | None
    counter: int | None
    clock: bool
    """The times are clock readings or dates."""


def is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.casefold() not in MISSING - {"nan"}]
    numeric = sum(is_number(cell) or is_clock(cell) for cell in filled)
    is_heading = bool(cells) and time_unit(cells[0]) is not None
    return numeric > 0 and 2 * numeric + bool(filled and is_number(filled[0])) > len(filled) and not is_heading


def find_separator(lines: Sequence[str]) -> str | None:
    """The one that makes the most of the last lines numbers; None if they are no table."""
    last = [line for line in lines if not is_skipped(line)][-20:]

    def merit(separator: str) -> tuple[int, int]:
        rows = [cells for line in last if is_data(cells := split_cells(line, separator))]
        clean = sum(all(is_number(c) or is_clock(c) or c.casefold() in MISSING for c in cells) for cells in rows)
        return sum(len(cells) > 1 for cells in rows) + clean + len(rows), clean

    best = max("\t;|, ", key=merit)
    return best if merit(best)[0] else None


def find_layout(lines: Sequence[str], separator: str | None, decimal: str | None, warnings: list[str]) -> Layout:
    lines, is_given = lines[:_LINES_SEEN], separator is not None
    if not (separator := separator or find_separator(lines)):
        raise _no_table()
    rows = {index: split_cells(line, separator) for index, line in enumerate(lines) if not is_skipped(line)}
    if not (data := [index for index, cells in rows.items() if is_data(cells)]):
        raise _no_table()
    width = Counter(len(rows[index]) for index in data).most_common(1)[0][0]
    # A title may be a number too, such as a year; but a row that is nearly whole is a damaged one.
    usual = sum(map(bool, rows[data[len(data) // 2]]))
    first = next(index for index in data if 2 * sum(map(bool, rows[index])) >= usual)
    body = [(rows[index] + [""] * width)[:width] for index in data if index >= first]
    if _numbers_columns(body) and not any(len(cells) == width for index, cells in rows.items() if index < first):
        first, body = next(index for index in data if index > first), body[1:]
        warnings.append("its first row counts the columns, so it is taken for their names.")
    above = [
        split_cells(line.lstrip("#%/ "), separator) if is_skipped(line) else rows[index]
        for index, line in enumerate(lines[:first])
    ]
    above = [cells for cells in above if any(cells)]
    if separator == "," and width == 2 and not is_given and decimal != "." and _may_be_one_column(body, above):
        if decimal == "," or above:
            return find_layout(lines, ";", ",", warnings)
        raise EegkitError(
            f"{','.join(body[0])} may be one number or two. Pass --option decimal=, for one, or decimal=. for two."
        )
    # A last column of rare markers has a name, but no cell in most rows.
    if separator != " " and above and len(above[-1]) == width + 1 and _is_for_notes(above[-1][-1]):
        width, body = width + 1, [[*cells, ""] for cells in body]
    columns = list(zip(*body, strict=True))
    filled = max(index + 1 for index, column in enumerate(columns) if any(column))
    names, units = read_headings(above, width, filled, separator, warnings)
    if width > max(4, len(body)) and not any(is_number(cell) or is_clock(cell) or not cell for cell in columns[0]):
        raise EegkitError("it seems to have a row a channel. Export it transposed, with a row a sample.")
    time, counters = find_time(names, units, columns, warnings)
    others = [index for index in range(width) if index != time and index not in counters]
    signals = [index for index in others if _is_signal(columns[index], names[index] if names else "")]
    if names and _is_for_notes(names[-1]) and not units[-1] and 4 * sum(map(bool, columns[-1])) < len(body):
        signals = [index for index in signals if index < width - 1]
    check_channel_count(len(signals))
    return Layout(
        first_line=first,
        separator=separator,
        decimal=decimal or find_decimal((cell for cells in body for cell in cells), separator),
        names=names,
        units=units,
        signals=signals,
        notes=[index for index in others if index not in signals],
        time=time,
        counter=next((index for index in counters if _counts_rows(columns[index][:20], must_wrap=False)), None),
        clock=time is not None and is_clock(columns[time][0]),
    )


def _no_table() -> EegkitError:
    return EegkitError(
        f"its first {_LINES_SEEN} lines hold no table of numbers. Export it with a row a sample and a column a channel."
    )


def _numbers_columns(body: list[list[str]]) -> bool:
    """pandas names columns 0, 1, 2. Among whole numbers, such a row could as well be samples."""
    heads = body[0][1:] if not body[0][0] else body[0]
    counting = any(heads == [str(n) for n in range(base, base + len(heads))] for base in (0, 1))
    return counting and len(heads) > 1 and len(body) > 1 and any(re.search("[.,]", cell) for cell in body[1])


def _may_be_one_column(body: list[list[str]], above: list[list[str]]) -> bool:
    is_split = all(re.fullmatch(r"-?\d+", whole) and (part.isdecimal() or not part) for whole, part in body)
    return is_split and (not above or len(above[-1]) == 1)


def _is_for_notes(heading: str) -> bool:
    """An empty column under an electrode's name is a channel whose samples are missing."""
    kind = make_channels([heading])[0].type
    return kind == "stim" or (kind == "eeg" and bool(heading) and not re.search(r"\d|[zZ]$|[\[(]", heading))


def _is_signal(column: Sequence[str], name: str) -> bool:
    filled = [cell for cell in column if cell.casefold() not in MISSING - {"nan"}]
    if re.fullmatch(r"(?:events?|markers?|annotations?|comments?|notes?|labels?)", name.casefold()):
        return all(map(is_number, column))
    return 2 * sum(map(is_number, filled)) > len(filled) or (not filled and bool(name))
