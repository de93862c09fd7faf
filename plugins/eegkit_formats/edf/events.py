"""Annotations, the times of records, and triggers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from eegkit import Event
from eegkit.plugin import decode_text
from eegkit_formats._fields import count
from eegkit_formats._files import DataFile, read_at
from eegkit_formats._timeline import SECOND, Note
from eegkit_formats.edf.header import Header, Signal
from eegkit_formats.edf.records import read_signals

_SECONDS = rb"(\d{1,12})(?:[.,](\d*))?"
_LIST = re.compile(rb"([+-])" + _SECONDS + rb"(?:\x15(?:" + _SECONDS + rb")?)?\x14(.*)", re.DOTALL)
# Nihon Kohden leaves out the zero byte after a record's time stamp.
_UNCLOSED_STAMP = re.compile(rb"\A([^\x14]*\x14\x14)(?=[+-][\d.\x15]+\x14[^\0])")
# Time stamps are often rounded to 0.1 ms.
_STAMP_ERROR = SECOND // 5000
_TRIGGER_BITS = 0xFFFF
_SCAN_SAMPLES = 1 << 20


@dataclass
class Annotations:
    notes: list[Note] = field(default_factory=list)
    resumptions: dict[int, int] = field(default_factory=lambda: {0: 0})
    """The time of each record that starts a segment."""


def read_annotations(data: DataFile, header: Header, sample_time: float, warnings: list[str]) -> Annotations:
    found = Annotations()
    record_time = float(header.record_seconds * SECOND)
    tolerance = max(sample_time / 2, _STAMP_ERROR)
    damaged = ignored = unstamped = last_record = last_time = 0
    for record, is_first, raw in _lists(data, header):
        if not (parts := _LIST.fullmatch(raw)):
            damaged += bool(raw)
            unstamped += is_first
            continue
        time = _nanoseconds(parts[2], parts[3]) * (-1 if parts[1] == b"-" else 1)
        texts = parts[6].split(b"\x14")
        duration = _nanoseconds(parts[4] or b"0", parts[5])
        found.notes += (Note(time, duration, decode_text(text)) for text in texts if text)
        if not is_first:
            continue
        if texts[0]:
            unstamped += 1
            continue
        expected = last_time + round((record - last_record) * record_time)
        if record == 0 or (time - expected > tolerance and not header.continuous):
            found.resumptions[record] = time
        elif abs(time - expected) > tolerance:
            ignored, time = ignored + 1, expected
        last_record, last_time = record, time
    if damaged:
        warnings.append(f"left out {count(damaged, 'damaged annotation')}.")
    if ignored:
        cause = "jump, though the file is marked continuous" if header.continuous else "run backwards"
        warnings.append(f"the times of {count(ignored, 'record')} {cause}. They are ignored; events may be misplaced.")
    if not header.continuous and (missing := unstamped if header.annotations else header.n_records):
        warnings.append(f"it may have pauses, but lacks the time of {count(missing, 'record')}; none is assumed there.")
    return found


def _lists(data: DataFile, header: Header) -> Iterator[tuple[int, bool, bytes]]:
    """Yield (record, whether this is the list that should time it, the annotation list)."""
    with data.open() as file:
        for record in range(header.n_records if header.annotations else 0):
            for signal in header.annotations:
                offset = header.size + record * header.record_bytes + signal.offset
                raw = read_at(file, offset, signal.length * header.sample_bytes).rstrip(b"\0 ")
                for index, part in enumerate(re.split(rb"\0+", _UNCLOSED_STAMP.sub(b"\\1\0", raw))):
                    yield record, index == 0 and signal is header.annotations[0], part


def _nanoseconds(seconds: bytes, decimals: bytes | None) -> int:
    return int(seconds) * SECOND + int((decimals or b"")[:9].ljust(9, b"0"))


def read_triggers(data: DataFile, header: Header, status: Signal, length: int) -> Iterator[Event]:
    """An event wherever the code changes to one other than zero, at `length` samples a record."""
    total = status.length * header.n_records
    for start in range(0, total - 1, _SCAN_SAMPLES):
        (values,) = read_signals(data, header, [status], start, min(start + _SCAN_SAMPLES + 1, total))
        codes = values.astype(np.int32) & _TRIGGER_BITS
        for index in np.flatnonzero((codes[1:] != codes[:-1]) & (codes[1:] != 0)).tolist():
            sample = (2 * (start + index + 1) * length + status.length) // (2 * status.length)
            yield Event(sample, f"Status/{codes[index + 1]}")
