"""The EDF and BDF reader: its signals, all at the highest rate, and the events of annotations and of a Status channel.

It has its own parser because edfio loads BDF files whole and memory-maps EDF files, whose touched pages stay resident.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegkit import Channel, Event, Recording, Segment
from eegkit.plugin import Samples, counted, decode_text, make_channels
from eegkit_formats._fields import check_rate, some
from eegkit_formats._files import DataFile
from eegkit_formats._kernels import read_stamps
from eegkit_formats._rates import at_higher_rate
from eegkit_formats._timeline import SECOND, Note, Timeline
from eegkit_formats.bids import SidecarReader
from eegkit_formats.edf.labels import find_gaps, join_ties
from eegkit_formats.edf.records import BDF_MARK, Header, Signal, has_edf_layout, read_header, read_signals, scan_signal

_SECONDS = rb"(\d{1,12})(?:[.,](\d*))?"
_LIST = re.compile(rb"([+-])" + _SECONDS + rb"(?:\x15(?:" + _SECONDS + rb")?)?\x14(.*)", re.DOTALL)
# Nihon Kohden leaves out the zero byte after a record's time stamp.
_UNCLOSED_STAMP = re.compile(rb"\A([^\x14]*\x14\x14)(?=[+-][\d.\x15]+\x14[^\0])")
# Time stamps are often rounded to 0.1 ms.
_STAMP_ERROR = SECOND // 5000
_ZEROS = re.compile(rb"\0+")
_NO_STAMP = -1
_HIGH_PINS = 0xFF00


@dataclass
class Annotations:
    notes: list[Note]
    resumptions: dict[int, int]
    """The time of each record that starts a segment."""


def read_annotations(data: DataFile, header: Header, sample_time: float, warnings: list[str]) -> Annotations:
    stamps = np.full(header.n_records if header.annotations else 0, _NO_STAMP, np.int64)
    parsed: dict[int, int] = {}
    notes: list[tuple[int, Note]] = []
    damaged = 0
    for signal in header.annotations:
        for record, raw in _wordy_records(data, header, signal, stamps):
            for index, part in enumerate(_ZEROS.split(_UNCLOSED_STAMP.sub(b"\\1\0", raw))):
                if not (parts := _LIST.fullmatch(part)):
                    damaged += bool(part)
                    continue
                time = _nanoseconds(parts[2], parts[3]) * (-1 if parts[1] == b"-" else 1)
                texts, duration = parts[6].split(b"\x14"), _nanoseconds(parts[4] or b"0", parts[5])
                notes += ((record, Note(time, duration, decode_text(text))) for text in texts if text)
                if index == 0 and signal is header.annotations[0] and not texts[0]:
                    parsed[record] = time
    if damaged:
        warnings.append(f"left out {counted(damaged, 'damaged annotation')}.")
    plain = np.flatnonzero(stamps != _NO_STAMP)
    times = sorted([*zip(plain.tolist(), stamps[plain].tolist(), strict=True), *parsed.items()])
    resumptions = _resumptions(times, header, sample_time, warnings)
    return Annotations([note for _, note in sorted(notes, key=itemgetter(0))], resumptions)


def _wordy_records(
    data: DataFile, header: Header, signal: Signal, stamps: NDArray[np.int64]
) -> Iterator[tuple[int, bytes]]:
    """Yield the records that hold more than a plain time stamp. The stamps of the others are filled in."""
    for first, raw in scan_signal(data, header, signal):
        if signal is header.annotations[0]:
            read_stamps(raw, own := stamps[first : first + len(raw)])
            wordy = own == _NO_STAMP
        else:
            wordy = np.asarray(raw.any(axis=1))
        for row in np.flatnonzero(wordy).tolist():
            yield first + row, raw[row].tobytes().rstrip(b"\0 ")


def _resumptions(
    times: Iterable[tuple[int, int]], header: Header, sample_time: float, warnings: list[str]
) -> dict[int, int]:
    """`times` are those of the records that have one."""
    found = {0: 0}
    record_time, tolerance = float(header.record_seconds * SECOND), max(sample_time / 2, _STAMP_ERROR)
    missing, ignored, last_record, last_time = header.n_records, 0, 0, 0
    for record, time in times:
        expected = last_time + round((record - last_record) * record_time)
        if record == 0 or (time - expected > tolerance and not header.continuous):
            found[record] = time
        elif abs(time - expected) > tolerance:
            ignored, time = ignored + 1, expected
        missing, last_record, last_time = missing - 1, record, time
    if ignored:
        cause = "jump, though the file is marked continuous" if header.continuous else "run backwards"
        warnings.append(
            f"the times of {counted(ignored, 'record')} {cause}. They are ignored; events may be misplaced."
        )
    if missing and not header.continuous:
        warnings.append(f"it may have gaps, but lacks the time of {counted(missing, 'record')}; none is assumed there.")
    return found


def _nanoseconds(seconds: bytes, decimals: bytes | None) -> int:
    return int(seconds) * SECOND + int((decimals or b"")[:9].ljust(9, b"0"))


class EdfReader(SidecarReader):
    """EDF, EDF+ (continuous or not), BDF and BDF+."""

    name = "edf"
    suffixes = (".edf", ".bdf")

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        # A text table may also begin with a padded zero, so the date and time must follow.
        is_dated = bool(re.fullmatch(rb"(?:[ \d]\d[^\d\s]..[^\d\s]..){2}", head[168:184]))
        return (is_dated and (head.startswith(b"0       ") or has_edf_layout(head))) or head.startswith(BDF_MARK)

    def open(self, path: Path) -> Recording:
        data = DataFile(path)
        warnings: list[str] = []
        header = read_header(data, warnings)
        signals = header.signals
        channels = make_channels([s.name for s in signals], [s.unit for s in signals], [s.type for s in signals])
        length = max(signal.length for signal in signals)
        rate = length / header.record_seconds
        check_rate(float(rate))

        annotations = read_annotations(data, header, float(SECOND / rate), warnings)
        # The header's time is in whole seconds; the first record's stamp holds the rest.
        origin = annotations.resumptions[0]
        starts = [record * length for record in annotations.resumptions]
        times = [time - origin for time in annotations.resumptions.values()]
        timeline = Timeline(starts, times, length * header.n_records, rate)
        events = timeline.place((note._replace(time=note.time - origin) for note in annotations.notes), warnings)
        segments = timeline.segments
        if not header.plain_labels:
            events = join_ties(events, {s.name: c.name for s, c in zip(signals, channels, strict=True)})
            events, segments = find_gaps(events, segments, float(rate), need_length=header.is_ours)
        annotated = set(events)
        for signal in signals:
            if signal.is_status:
                events += (e for e in read_triggers(data, header, signal, length, warnings) if e not in annotated)

        paired = list(zip(channels, signals, strict=True))
        if slow := [
            f"{c.name} ({float(s.length / header.record_seconds):g} Hz)" for c, s in paired if s.length < length
        ]:
            warnings.append(f"slower signals are raised to {float(rate):g} Hz: {some(slow)}.")
        return Recording(
            rate=float(rate),
            n_samples=length * header.n_records,
            channels=channels,
            read=at_one_rate(data, header, channels, timeline.segments),
            events=events,
            segments=segments,
            start_time=_later(header.start_time, origin),
            warnings=warnings,
            files=[path],
        )


def _later(date: datetime | None, nanoseconds: int) -> datetime | None:
    try:
        return date and date + timedelta(microseconds=nanoseconds / 1000)
    except OverflowError:
        return None


def at_one_rate(
    data: DataFile, header: Header, channels: Sequence[Channel], segments: Sequence[Segment]
) -> Callable[[int, int, list[int]], Samples]:
    """The range read of all signals. `segments` are counted at the highest rate."""
    fastest = max(signal.length for signal in header.signals)

    def source(length: int) -> Recording:
        """Valid only for the rows that have `length` samples a record."""
        native = Recording(
            rate=float(length / header.record_seconds),
            n_samples=length * header.n_records,
            channels=channels,
            read=lambda start, stop, rows: read_signals(data, header, [header.signals[r] for r in rows], start, stop),
            segments=[Segment(s.start // fastest * length, s.stop // fastest * length) for s in segments],
        )
        return native if length == fastest else at_higher_rate(native, Fraction(fastest, length))

    sources = {length: source(length) for length in {signal.length for signal in header.signals}}

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        by_length = defaultdict(list)
        for index, row in enumerate(rows):
            by_length[header.signals[row].length].append(index)
        if len(by_length) == 1:
            return sources[header.signals[rows[0]].length].read(start, stop, rows)
        out = np.empty((len(rows), stop - start), np.float32)
        for length, indices in by_length.items():
            out[indices] = sources[length].read(start, stop, [rows[index] for index in indices])
        return out

    return read


def read_triggers(data: DataFile, header: Header, status: Signal, length: int, warnings: list[str]) -> Iterator[Event]:
    """An event wherever the code changes to one other than zero, at `length` samples a record."""
    last, always_high, changed = None, _HIGH_PINS, False
    for record, raw in scan_signal(data, header, status):
        # The code is the low 16 bits of each sample.
        codes = np.ndarray(raw.size // header.sample_bytes, "<u2", raw, strides=header.sample_bytes).copy()
        changes = np.flatnonzero(codes[1:] != codes[:-1]) + 1
        for index in [0] * (last not in (None, int(codes[0]))) + changes.tolist():
            changed = True
            if code := codes[index]:
                sample = (2 * (record * status.length + index) * length + status.length) // (2 * status.length)
                yield Event(sample, f"Status/{code}")
        last, always_high = int(codes[-1]), always_high & int(np.bitwise_and.reduce(codes))
    if always_high and changed:
        warnings.append(
            f"unused pins of {status.name} rest high, which adds {always_high} to every code and makes an event of "
            "each return to rest. The step `triggers` gives the codes without them."
        )
