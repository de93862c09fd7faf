"""The formats that only MNE-Python knows, and the FIF exporter. MNE may neither print nor raise its own errors."""

import gzip
import logging
import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

import eegkit
from eegkit import EegkitError, Recording
from eegkit.plugin import Context, Exporter, Samples, warnings_aside
from eegkit_formats._export import as_float32, ascii_names, report_losses
from eegkit_formats._files import DataFile, find_file, read_head
from eegkit_formats.bids import SidecarReader
from eegkit_formats.brainvision.reader import belongs_to_header

# The first tag of a FIF file: its identifier, of 20 bytes.
_FIF_MARK = bytes.fromhex("00000064 0000001f 00000014")

# FIF points into the file with 32 bits, and MNE needs some room for the header and events.
_LARGEST_FIF = 2**31 - 2**26
_LONGEST_NAME = 256

# MNE's `verbose` sets one level for the whole process, and then puts back what it found.
_CALLING = threading.RLock()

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


class MneReader(SidecarReader):
    """FIF, GDF, Neuroscan, Curry, Nihon Kohden and the other formats of MNE-Python. Needs the extra `mne`."""

    name = "mne"
    suffixes = (
        *(".fif", ".fif.gz", ".gdf", ".cnt", ".cdt", ".eeg", ".lay", ".data", ".raw", ".nxe", ".nedf"),
        *(".ns2", ".ns3", ".ns4", ".ns5", ".ns6", ".sqd", ".con", ".ds", ".snirf"),
    )

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return head.startswith(_FIF_MARK)

    @classmethod
    def is_recording(cls, path: Path) -> bool:
        return starts_recording(path)

    def open(self, path: Path) -> Recording:
        clue = " If it is BrainVision data, put its .vhdr beside it, or open that." * (path.suffix.lower() == ".eeg")
        mne, remedy = import_mne(clue), clue.strip() or "Copy or export it again."
        data = DataFile(path) if path.is_file() else None
        with calling_mne(remedy) as told:
            opened = eegkit.from_mne(_opener(mne, path)(path, verbose="warning"))

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            with data.open() if data else nullcontext(), calling_mne(remedy):
                return opened.read(start, stop, rows)

        notes = [f"MNE says: {text}" for text in dict.fromkeys(told) if "naming conventions" not in text]
        return opened.replace(read=read, warnings=[*opened.warnings, *notes], files=[*opened.files, *companions(path)])


def _opener(mne: Any, path: Path) -> Any:
    if read_head(path, len(_FIF_MARK)) == _FIF_MARK:
        return mne.io.read_raw_fif
    return mne.io.read_raw_egi if path.suffix.lower() == ".raw" else mne.io.read_raw


class FifExporter(Exporter):
    """MNE-Python's FIF. Needs the extra `mne`, and holds the whole recording in memory."""

    name = "fif"
    suffixes = (".fif",)

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        import_mne()
        if (size := 4 * recording.n_samples * len(recording.channels)) > _LARGEST_FIF:
            raise EegkitError(
                f"its samples take {size / 1e9:.1f} GB, but a FIF file holds 2 GB. "
                "Write BrainVision (.vhdr), which MNE reads too, or crop the recording."
            )
        # In blocks, so that the lazy steps work in little memory, report progress, and can be stopped.
        samples = np.empty((len(recording.channels), recording.n_samples))
        for start, block in context.blocks(recording, "writing"):
            if recording.dtype == np.float64:
                as_float32(block)  # It refuses what MNE would store as infinite.
            samples[:, start : start + block.shape[1]] = block
        labels = ascii_names(recording.channels, context, _LONGEST_NAME)
        # MNE insists on the suffix, in lower case.
        written = path.with_name("eegkit_raw.fif")
        with calling_mne("Write BrainVision (.vhdr), which MNE reads too."):
            raw = recording.replace(read=lambda start, stop, rows: samples, dtype=np.float64).to_mne()
            names = zip(raw.ch_names, labels, strict=True)
            raw.rename_channels({old: new for old, new in names if old != new}, verbose="error")
            raw.save(written, fmt="single", verbose="error")
        written.replace(path)
        report_losses(recording, context, "FIF", "float64", "absent", "scores")


def import_mne(clue: str = "") -> Any:
    try:
        import mne
    except ImportError as error:
        raise EegkitError(f"this format needs MNE-Python. Install it with: pip install mne.{clue}") from error
    return mne


@contextmanager
def calling_mne(remedy: str) -> Iterator[list[str]]:
    """Yield a list that gathers MNE's warnings."""
    log, thread = logging.getLogger("mne"), threading.get_ident()

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    with _CALLING, warnings_aside(Warning), warnings_aside(RuntimeWarning) as told:
        log.addFilter(is_of_another_thread)
        try:
            yield told
        except Exception as error:  # MNE's parsers raise every kind.
            if isinstance(error, EegkitError | MemoryError) or (isinstance(error, OSError) and error.errno):
                raise
            raise EegkitError(f"MNE fails on it ({type(error).__name__}: {error}). {remedy}") from error
        finally:
            log.removeFilter(is_of_another_thread)


def companions(path: Path) -> list[Path]:
    found = (find_file(path.parent, path.stem + suffix) for suffix in _COMPANIONS.get(path.suffix.lower(), ()))
    return list(filter(None, found))


def starts_recording(path: Path) -> bool:
    suffix = path.suffix.lower()
    if path.is_dir():
        return suffix == ".ds"
    if suffix == ".eeg":
        return not belongs_to_header(path)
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
