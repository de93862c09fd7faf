"""Cells of text tables, as people and spreadsheets write them."""

import csv
import re

from eegkit import EegkitError

MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none"])
# A spreadsheet would compute a cell that begins so. Apostrophes count in, so that the guard can be undone.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r\n]")


def split_cells(line: str, separator: str) -> list[str]:
    """A space as the separator means any run of blanks."""
    if '"' not in line:
        cells = line.split() if separator == " " else line.split(separator)
    else:
        line = line.replace("\t", " ").strip() if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise EegkitError(f"a line is no row of a table ({error}). Export it again.") from None
    return [cell.strip() for cell in cells]


def guarded(text: str) -> str:
    """One line that a spreadsheet shows as text."""
    text = re.sub(r"[\r\n]", " ", text)
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
