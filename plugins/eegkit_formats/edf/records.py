"""Range reads of the data records."""

from collections.abc import Iterator, Sequence
from io import FileIO
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eegkit.plugin import Samples
from eegkit_formats._files import DataFile, read_into
from eegkit_formats.edf.header import Header, Signal

_PIECE_BYTES = 1 << 22
# A tile stays in the processor's cache while it is scaled.
_TILE_VALUES = 1 << 15
# One more read takes about as long as reading this many more bytes.
_READ_COST_BYTES = 1 << 15
# BioSemi's 16 trigger lines and its "new epoch" flag; the higher bits describe the amplifier.
_STATUS_BITS = (1 << 17) - 1


def read_signals(data: DataFile, header: Header, signals: Sequence[Signal], start: int, stop: int) -> Samples:
    """Samples of signals that share one rate, counted at that rate."""
    out = np.empty((len(signals), stop - start), np.float32)
    gains, shifts = np.array([(signal.gain, signal.shift) for signal in signals]).T[:, :, None]
    statuses = [row for row, signal in enumerate(signals) if signal.is_status]
    status_bits = np.int32(_STATUS_BITS if header.sample_bytes == 3 else 0xFFFF)
    few = header.record_bytes > min(_PIECE_BYTES, len(signals) * _READ_COST_BYTES)
    with data.open() as file:
        for at, stored in (_by_signal if few else _by_record)(file, header, signals, start, stop):
            piece = out[:, at - start : at - start + stored.shape[1]]
            height = max(1, _TILE_VALUES // stored.shape[1])
            for top in range(0, len(signals), height):
                rows = slice(top, top + height)
                # In float64: the shift may nearly cancel the product.
                values = stored[rows].astype(np.float64)
                values *= gains[rows]
                values += shifts[rows]
                piece[rows] = values
            piece[statuses] = stored[statuses] & status_bits
    return out


def _by_record(
    file: FileIO, header: Header, signals: Sequence[Signal], start: int, stop: int
) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield (first sample, stored values with a row a signal), reading many whole records at once."""
    length, end = signals[0].length, -(-stop // signals[0].length)
    buffer = np.empty((min(end - start // length, _PIECE_BYTES // header.record_bytes), header.record_bytes), np.uint8)
    # Indexed by a signal's offset, this gives its bytes in each record.
    windows = sliding_window_view(buffer, length * header.sample_bytes, axis=1).transpose(1, 0, 2)
    offsets = [signal.offset for signal in signals]
    for first in range(start // length, end, len(buffer)):
        read_into(file, header.size + first * header.record_bytes, buffer[: end - first])
        stored = _integers(windows[offsets, : end - first], header.sample_bytes)
        at = max(start, first * length)
        yield at, stored[:, at - first * length : stop - first * length]


def _by_signal(
    file: FileIO, header: Header, signals: Sequence[Signal], start: int, stop: int
) -> Iterator[tuple[int, NDArray[Any]]]:
    """The same, reading only the bytes wanted: for few signals, or records too large to hold."""
    length, width, at = signals[0].length, header.sample_bytes, start
    longest = max(1, _PIECE_BYTES // (width * len(signals)))
    while at < stop:
        record, within = divmod(at, length)
        count = min(stop - at, length - within, longest)
        raw = np.empty((len(signals), count * width), np.uint8)
        for line, signal in zip(raw, signals, strict=True):
            read_into(file, header.size + record * header.record_bytes + signal.offset + within * width, line)
        yield at, _integers(raw, width)
        at += count


def _integers(raw: NDArray[np.uint8], width: int) -> NDArray[Any]:
    if width == 2:
        return np.ascontiguousarray(raw).view("<i2").reshape(len(raw), -1)
    # Each three bytes are read with the byte before them; the shift drops that one and keeps the sign.
    padded = np.empty(raw.size + 1, np.uint8)
    padded[1:].reshape(raw.shape)[...] = raw
    values = np.ndarray(raw.size // 3, "<i4", padded, strides=(3,)).copy()
    values >>= 8
    return values.reshape(len(raw), -1)
