"""What the first lines tell: the separator, the decimal mark, and what each column is."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from eegkit import EegkitError
from eegkit_formats._fields import MISSING, is_skipped, split_cells
from eegkit_formats._options import check_channel_count
from eegkit_formats.text.headings import find_decimal, find_time, is_clock, is_number, read_headings, time_unit

_LINES_SEEN = 400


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
    columns = list(zip(*body, strict=True))
    filled = max(index + 1 for index, column in enumerate(columns) if any(column))
    names, units = read_headings(above, width, filled, separator, warnings)
    if width > max(4, len(body)) and not any(is_number(cell) or is_clock(cell) or not cell for cell in columns[0]):
        raise EegkitError("it seems to have a row a channel. Export it transposed, with a row a sample.")
    time, counters = find_time(names, units, columns, warnings)
    others = [index for index in range(width) if index != time and index not in counters]
    signals = [index for index in others if _is_signal(columns[index], names[index] if names else "")]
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


def _is_signal(column: Sequence[str], name: str) -> bool:
    filled = [cell for cell in column if cell.casefold() not in MISSING - {"nan"}]
    if re.fullmatch(r"(?:events?|markers?|annotations?|comments?|notes?|labels?)", name.casefold()):
        return all(map(is_number, column))
    return 2 * sum(map(is_number, filled)) > len(filled) or (not filled and bool(name))
