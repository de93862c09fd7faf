"""Range reads of the data records."""

from collections.abc import Iterator, Sequence
from io import FileIO
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegkit.plugin import Samples
from eegkit_formats._files import DataFile, read_into
from eegkit_formats._kernels import decode_records
from eegkit_formats.edf.header import Header, Signal

_PIECE_BYTES = 1 << 22
# So much stays in the processor's cache between reading and decoding.
_CACHED_BYTES = 1 << 19
# One more read takes about as long as reading this many more bytes.
_READ_COST_BYTES = 1 << 15
_SCAN_BYTES, _SCANNED_WHOLE_BYTES = 1 << 17, 1 << 13
# BioSemi's 16 trigger lines and its "new epoch" flag; the higher bits describe the amplifier.
STATUS_BITS = (1 << 17) - 1


class _RecordRange(NamedTuple):
    """Samples `start` to `stop`. A record holds `length` of each signal, at its offset; `skip` come before `start`."""

    records: NDArray[np.uint8]
    offsets: NDArray[np.int64]
    length: int
    skip: int
    start: int
    stop: int


def read_signals(data: DataFile, header: Header, signals: Sequence[Signal], start: int, stop: int) -> Samples:
    """Samples of signals that share one rate, counted at that rate."""
    out = np.empty((len(signals), stop - start), np.float32)
    scales, width = np.array([(signal.gain, signal.shift) for signal in signals], np.float64), header.sample_bytes
    few = header.record_bytes > min(_PIECE_BYTES, len(signals) * _READ_COST_BYTES)
    with data.open() as file:
        pieces = (_by_signal if few else _by_record)(file, header, signals, start, stop)
        for records, offsets, length, skip, first, last in pieces:
            decode_records(records, offsets, scales, width, length, skip, out, first - start, last - start)
    for line, signal in zip(out, signals, strict=True):
        if signal.is_status:
            line[:] = line.astype(np.int32) & (STATUS_BITS if width == 3 else 0xFFFF)
    return out


def scan_signal(data: DataFile, header: Header, signal: Signal) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    """All of one signal's bytes in pieces: (the first record, a row for each record)."""
    size = signal.length * header.sample_bytes
    is_small = header.record_bytes <= _SCANNED_WHOLE_BYTES
    at_once = max(1, _SCAN_BYTES // (header.record_bytes if is_small else size))
    with data.open() as file:
        for first in range(0, header.n_records, at_once):
            at, count = header.size + first * header.record_bytes, min(at_once, header.n_records - first)
            if is_small:
                read_into(file, at, records := np.empty((count, header.record_bytes), np.uint8))
                yield first, records[:, signal.offset : signal.offset + size].copy()
            else:
                raw = np.empty((count, size), np.uint8)
                for index, line in enumerate(raw):
                    read_into(file, at + index * header.record_bytes + signal.offset, line)
                yield first, raw


def _by_record(
    file: FileIO, header: Header, signals: Sequence[Signal], start: int, stop: int
) -> Iterator[_RecordRange]:
    """Read whole records."""
    length, end = signals[0].length, -(-stop // signals[0].length)
    at_once = min(end - start // length, max(1, _CACHED_BYTES // header.record_bytes))
    buffer = np.empty((at_once, header.record_bytes), np.uint8)
    offsets = np.array([signal.offset for signal in signals], np.int64)
    for first in range(start // length, end, at_once):
        read_into(file, header.size + first * header.record_bytes, buffer[: end - first])
        at = max(start, first * length)
        yield _RecordRange(buffer, offsets, length, at - first * length, at, min(stop, (first + at_once) * length))


def _by_signal(
    file: FileIO, header: Header, signals: Sequence[Signal], start: int, stop: int
) -> Iterator[_RecordRange]:
    """Read only the bytes wanted: for few signals, or records too large to hold."""
    length, width, at = signals[0].length, header.sample_bytes, start
    longest = max(1, _PIECE_BYTES // (width * len(signals)))
    while at < stop:
        record, within = divmod(at, length)
        count = min(stop - at, length - within, longest)
        raw = np.empty((len(signals), count * width), np.uint8)
        for line, signal in zip(raw, signals, strict=True):
            read_into(file, header.size + record * header.record_bytes + signal.offset + within * width, line)
        yield _RecordRange(
            raw.reshape(1, -1), np.arange(len(raw), dtype=np.int64) * count * width, count, 0, at, at + count
        )
        at += count
