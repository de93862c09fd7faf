"""Alien Technik's .dat. The layout is inferred from Deymed TruScan's, so every field is checked strictly."""

import re
import struct
from datetime import datetime
from pathlib import Path

import numpy as np

from eegkit import EegkitError, Recording
from eegkit.plugin import make_channels
from eegkit_formats._files import Binary, DataFile, read_head, whole_samples
from eegkit_formats.bids import SidecarReader
from eegkit_formats.brainvision.reader import BrainVisionReader
from eegkit_formats.through_mne.reader import is_foreign_dat

# The patient's ID and names come first, and are never parsed.
_FIXED = struct.Struct("<36x12s12shbb")
_LABEL_BYTES = 6
_HEAD_BYTES = 1024


class AlienReader(SidecarReader):
    """Alien Technik recordings."""

    name = "alien"
    suffixes = (".dat",)

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        # There is no magic number. Text has no control codes where the rate and the gain stand.
        fits = not _fault(head) and head[61] < 32 and head[63] < 32 and b"\0" in head[:_HEAD_BYTES]
        return fits and not BrainVisionReader.detect(path, head) and not is_foreign_dat(path)

    @classmethod
    def is_recording(cls, path: Path) -> bool:
        return cls.detect(path, read_head(path, _HEAD_BYTES))

    def open(self, path: Path) -> Recording:
        data, head = DataFile(path), read_head(path, _HEAD_BYTES)
        if fault := _fault(head):
            raise EegkitError(
                f"it is no sound Alien Technik file: {fault}. Other formats end in .dat too: "
                "put a BrainVision header beside it, or name the reader with --format (format=)."
            )
        date, time, rate, n_channels, counts_per_microvolt = _FIXED.unpack_from(head)
        warnings: list[str] = []
        offset = 512 + 1024 * n_channels
        n_samples = whole_samples(data, offset, 2 * n_channels, None, warnings)
        gains = np.full(n_channels, 1 / counts_per_microvolt, np.float32)
        return Recording(
            rate=rate,
            n_samples=n_samples,
            channels=make_channels(_labels(head, n_channels)),
            read=Binary(data, offset, np.dtype("<i2"), n_samples, gains).multiplexed,
            start_time=_start_time(_text(date), _text(time), warnings),
            warnings=warnings,
            files=[path],
        )


def _fault(head: bytes) -> str:
    if len(head) < _HEAD_BYTES:
        return "it is shorter than a header"
    _, _, rate, n_channels, gain = _FIXED.unpack_from(head)
    if not (16 <= rate <= 20000 and n_channels > 0 and gain > 0):
        return f"its header gives {rate} Hz, {n_channels} channels and {gain} counts a microvolt"
    labels = _labels(head, n_channels)
    if not all(map(str.isprintable, labels)) or 2 * sum(label[:1].isalpha() for label in labels) <= n_channels:
        return "its channel names are not text"
    return ""


def _text(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("cp1250", errors="replace").strip()


def _labels(head: bytes, n_channels: int) -> list[str]:
    return [_text(head[_FIXED.size + _LABEL_BYTES * index :][:_LABEL_BYTES]) for index in range(n_channels)]


def _start_time(date: str, time: str, warnings: list[str]) -> datetime | None:
    # With slashes, the order of day and month would be a guess.
    stamp = re.sub(r"\. ", ".", date) + " " + time.replace(".", ":")
    for pattern in ("%d.%m.%Y", "%d.%m.%y", "%Y-%m-%d"):
        for clock in ("%H:%M:%S", "%H:%M"):
            try:
                return datetime.strptime(stamp, f"{pattern} {clock}")
            except ValueError:
                continue
    if date:
        warnings.append(f"its start time, {stamp!r}, is not day.month.year with a time, and is left out.")
    return None
