"""Range reads of the data records."""

from collections.abc import Iterator, Sequence
from io import FileIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegkit.plugin import Samples
from eegkit_formats._files import DataFile, read_into
from eegkit_formats.edf.header import Header, Signal

_PIECE_BYTES = 1 << 22
# One more read takes about as long as reading this many more bytes.
_READ_COST_BYTES = 1 << 15
# BioSemi's 16 trigger lines and its "new epoch" flag; the higher bits describe the amplifier.
_STATUS_BITS = (1 << 17) - 1


def read_signals(data: DataFile, header: Header, signals: Sequence[Signal], start: int, stop: int) -> Samples:
    """Samples of signals that share one rate, counted at that rate."""
    out = np.empty((len(signals), stop - start), np.float32)
    status_bits = np.int32(_STATUS_BITS if header.sample_bytes == 3 else 0xFFFF)
    few = header.record_bytes > min(_PIECE_BYTES, len(signals) * _READ_COST_BYTES)
    with data.open() as file:
        for row, at, stored in (_by_signal if few else _by_record)(file, header, signals, start, stop):
            signal = signals[row]
            values = stored & status_bits if signal.is_status else stored
            # In float64: the shift may nearly cancel the product.
            np.add(values * signal.gain, signal.shift, out=out[row, at - start : at - start + len(values)])
    return out


def _by_record(
    file: FileIO, header: Header, signals: Sequence[Signal], start: int, stop: int
) -> Iterator[tuple[int, int, NDArray[Any]]]:
    """Yield (row, first sample, stored values), reading many whole records at once."""
    length, end = signals[0].length, -(-stop // signals[0].length)
    buffer = np.empty((min(end - start // length, _PIECE_BYTES // header.record_bytes), header.record_bytes), np.uint8)
    for first in range(start // length, end, len(buffer)):
        records = buffer[: end - first]
        read_into(file, header.size + first * header.record_bytes, records)
        at = max(start, first * length)
        for row, signal in enumerate(signals):
            raw = records[:, signal.offset : signal.offset + length * header.sample_bytes]
            yield row, at, _integers(raw, header.sample_bytes)[at - first * length : stop - first * length]


def _by_signal(
    file: FileIO, header: Header, signals: Sequence[Signal], start: int, stop: int
) -> Iterator[tuple[int, int, NDArray[Any]]]:
    """The same, reading only the bytes wanted: for few signals, or records too large to hold."""
    length, width, at = signals[0].length, header.sample_bytes, start
    while at < stop:
        record, within = divmod(at, length)
        raw = np.empty(min(stop - at, length - within, _PIECE_BYTES // width) * width, np.uint8)
        for row, signal in enumerate(signals):
            read_into(file, header.size + record * header.record_bytes + signal.offset + within * width, raw)
            yield row, at, _integers(raw, width)
        at += len(raw) // width


def _integers(raw: NDArray[np.uint8], width: int) -> NDArray[Any]:
    if width == 2:
        return np.ascontiguousarray(raw).view("<i2").ravel()
    # Each three bytes are read with the byte before them; the shift drops that one and keeps the sign.
    padded = np.empty(raw.size + 1, np.uint8)
    padded[1:].reshape(raw.shape)[...] = raw
    return np.asarray(np.ndarray(raw.size // 3, "<i4", padded, strides=(3,)) >> 8)
