"""Which sidecars belong to a recording, and the rows of a table however it was saved."""

import re
from pathlib import Path

from eegkit import EegkitError
from eegkit.plugin import counted, decode_text
from eegkit_formats._fields import check_code_page, composed, is_skipped, split_cells, split_lines

Rows = list[tuple[int, dict[str, str]]]

_LARGEST_TABLE = 1 << 27
_LEVEL = re.compile(r"i?eeg|(?:ses|sub)-.+", re.IGNORECASE)


def find_sidecar(path: Path, ending: str) -> Path | None:
    """BIDS' inheritance: the nearest file, up to the dataset's root, that has no entity which `path` lacks.

    In one folder, the file with the most entities wins. Positions may have a `space` of their own.
    """
    entities = set(_parts(path.stem)[:-1])
    for folder in path.parents:
        fitting = []
        for other in folder.iterdir():
            *own, last = _parts(other.name)
            spaces = {part for part in own if part.startswith("space-")}
            if last == ending and set(own) - spaces <= entities and other.is_file():
                rank = len(set(own) - spaces), bool(spaces & entities), "space-captrak" in spaces
                fitting.append((rank, other))
        if fitting:
            return max(fitting)[1]
        if not _LEVEL.fullmatch(folder.name) or (folder / "dataset_description.json").exists():
            break
    return None


def _parts(name: str) -> list[str]:
    return composed(name).casefold().split("_")


def read_rows(path: Path, required: str, warnings: list[str]) -> Rows:
    """(line number, cells by their column's name in lower case), without the missing cells."""
    if path.stat().st_size > _LARGEST_TABLE:
        raise _unusable(path, f"it is over {_LARGEST_TABLE >> 20} MB")
    lines = split_lines(decode_text(raw := path.read_bytes()))
    check_code_page(raw, path.name, "save it as UTF-8", warnings)
    if all(map(is_skipped, lines)):
        warnings.append(f"{path.name} is empty, and is not used.")
        return []
    header = next(
        (
            (index, separator, names)
            for index, line in enumerate(lines[:100])
            for separator in "\t;,"
            if required in (names := [re.sub(r"[\s_-]+", "_", c.casefold()) for c in split_cells(line, separator)])
            and (len(names) > 1 or not re.search("[\t;,]", line))
        ),
        None,
    )
    if header is None:
        raise _unusable(path, f"it has no column '{required}'")
    first, separator, names = header
    rows = []
    for index, line in enumerate(lines[first + 1 :], first + 2):
        cells = split_cells(line, separator)
        if any(cells[len(names) :]):
            raise _unusable(path, f"line {index} has {len(cells)} cells under {counted(len(names), 'heading')}")
        row = {name: cell for name, cell in zip(names, cells, strict=False) if cell.casefold() not in ("", "n/a")}
        if row and not is_skipped(line):
            rows.append((index, row))
    return rows


def _unusable(path: Path, cause: str) -> EegkitError:
    return EegkitError(f"{path.name}: {cause}. Correct it, or pass --option sidecars=false (sidecars=False).")
