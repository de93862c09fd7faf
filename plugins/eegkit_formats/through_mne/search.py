"""Which files of MNE's formats start a recording, and which belong to another."""

import gzip
import struct
import zlib
from pathlib import Path

from eegkit_formats._files import find_file, read_head
from eegkit_formats.brainvision.reader import belongs_to_header

_BLOCK_START, _ROLE, _DATA_BUFFER = 104, 115, 300
_CONTINUOUS_BLOCKS = (102, 112, 119)
_PREVIOUS_FILE, _FOLLOWS, _LAST = 1, 0, -1
_MOST_TAGS = 100_000
# What MNE reads beside a file with this suffix, under the same stem.
_COMPANIONS = {
    ".eeg": (".21e", ".pnt", ".log"),
    ".data": (".head",),
    ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo", ".cdt.hpi"),
    ".dat": (".dap", ".rs3", ".cef", ".ceo"),
    ".cnt": (".evt", ".trg", ".seg"),
    ".vhdr": (".vmrk",),
}


def companions(path: Path) -> list[Path]:
    found = (find_file(path.parent, path.stem + suffix) for suffix in _COMPANIONS.get(path.suffix.lower(), ()))
    return list(filter(None, found))


def is_curry_7(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and find_file(path.parent, f"{path.stem}.dap") is not None


def layout_beside(path: Path) -> Path | None:
    """Persyst's header, if the user named its data file."""
    return find_file(path.parent, f"{path.stem}.lay") if path.suffix.lower() == ".dat" else None


def starts_recording(path: Path) -> bool:
    suffix = path.suffix.lower()
    if path.is_dir():
        return suffix == ".ds"
    if suffix == ".eeg":
        return not belongs_to_header(path)
    if suffix == ".dat":  # Persyst's is taken by its .lay.
        return is_curry_7(path)
    if suffix == ".data":
        return bool(companions(path))
    if suffix == ".raw":  # Many programs use this suffix. EGI's files begin with their version.
        return int.from_bytes(read_head(path, 4)) in range(2, 8)
    return _starts_fif(path) if path.name.lower().endswith((".fif", ".fif.gz")) else True


def _starts_fif(path: Path) -> bool:
    """False for a later part of a split file, and for epochs, an ICA and the like. A damaged file counts."""
    continuous = False
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            for _ in range(_MOST_TAGS):
                kind, _, size, following = struct.unpack(">iiIi", file.read(16))
                after = file.tell() + size
                value = int.from_bytes(file.read(4)) if size == 4 else None
                continuous |= kind == _BLOCK_START and value in _CONTINUOUS_BLOCKS
                if (kind, value) == (_ROLE, _PREVIOUS_FILE):
                    return False
                if continuous and kind == _DATA_BUFFER:
                    break
                if following == _LAST:
                    return continuous
                file.seek(after if following == _FOLLOWS else following)
    except (OSError, EOFError, struct.error, zlib.error):
        pass  # The reader will name the damage.
    return True
