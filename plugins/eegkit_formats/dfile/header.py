"""A D-file's header: 32 fixed bytes, and a chain of records that may lie before or after the samples."""

import struct
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import BinaryIO

import numpy as np

from eegkit import EegkitError
from eegkit.plugin import Samples

_FIXED = struct.Struct("<15scBBHIBBhHH")
_PARAGRAPH = 16
_CELL_SIZE, _CALIBRATED, _BLOCKS_OR_PACKED = 0b11, 0b1000, 0b110_0000
_AGAIN = "Copy or export it again."


@dataclass(frozen=True)
class Header:
    names: list[str]
    n_auxiliary: int
    rate: int
    n_samples: int
    cell: np.dtype[np.generic]
    offset: int
    calibration: Samples | None
    """For each channel, the count that means zero and the microvolts per count."""
    start_time: datetime | None


def is_dfile(head: bytes) -> bool:
    return head.startswith(b"EAS") and head[15:16] in (b"D", b"R")


def read_header(file: BinaryIO) -> Header:
    head = file.read(_FIXED.size)
    if len(head) < _FIXED.size or not is_dfile(head):
        raise EegkitError(f"it does not begin with the header of a D-file. {_AGAIN}")
    _, kind, width, n_auxiliary, rate, n_samples, flags, counts, zero, data_at, records_at = _FIXED.unpack(head)
    offset, records_at = data_at * _PARAGRAPH, records_at * _PARAGRAPH
    if flags & _BLOCKS_OR_PACKED:
        raise EegkitError("its samples lie in blocks or are packed, which cannot be read. Export it as EDF.")
    if not (width and rate and n_auxiliary <= width and offset >= _FIXED.size and not 0 < records_at < _FIXED.size):
        raise EegkitError(f"its header is damaged: {width} channels at {rate} Hz, from byte {offset}. {_AGAIN}")
    cell = np.dtype("<f4" if kind == b"R" else {2: "<i2", 3: "<i4"}.get(flags & _CELL_SIZE, "u1"))
    if offset <= records_at < offset + n_samples * width * cell.itemsize:
        raise EegkitError(f"its header is damaged: the samples would overlap the extended header. {_AGAIN}")
    records = _read_records(file, records_at, offset) if records_at else {}
    names = _payload(records, b"CN", 4 * width) or bytes(4 * width)
    seconds = _payload(records, b"TI", 4)
    return Header(
        names=[names[at : at + 4].partition(b"\0")[0].decode("cp1250", "replace") for at in range(0, len(names), 4)],
        n_auxiliary=n_auxiliary,
        rate=rate,
        n_samples=n_samples,
        cell=cell,
        offset=offset,
        calibration=_uniform(zero, counts, width) if flags & _CALIBRATED else _by_channel(records, width),
        start_time=datetime.fromtimestamp(int.from_bytes(seconds, "little"), UTC) if any(seconds) else None,
    )


def _read_records(file: BinaryIO, start: int, samples_at: int) -> dict[bytes, bytes]:
    records = {}
    file.seek(start)
    while not start < samples_at <= file.tell() and (code := file.read(2)) != b"\0\0":
        length = file.read(2)
        records[code] = file.read(int.from_bytes(length, "little"))
        if len(length) < 2 or start < samples_at < file.tell():
            raise EegkitError(f"its extended header, with the names and calibration, is cut off or damaged. {_AGAIN}")
    return records


def _payload(records: dict[bytes, bytes], code: bytes, size: int) -> bytes:
    if code in records and len(records[code]) < size:
        raise EegkitError(f"its record {code.decode()} has {len(records[code])} bytes where {size} are due. {_AGAIN}")
    return records.get(code, b"")[:size]


def _uniform(zero: int, counts: int, width: int) -> Samples:
    if not counts:
        raise EegkitError(f"its header gives 0 counts per microvolt. {_AGAIN}")
    return np.tile([zero, 1 / counts], (width, 1))


def _by_channel(records: dict[bytes, bytes], width: int) -> Samples | None:
    if not (payload := _payload(records, b"CI", 4 + 8 * width)):
        return None
    _, amplitude = struct.unpack_from("<hh", payload)
    zeros, ranges = np.frombuffer(payload, "<f4", offset=4).reshape(width, 2).T
    if not (amplitude and np.isfinite([zeros, ranges]).all() and ranges.all()):
        raise EegkitError(f"its calibration holds a range or amplitude of 0, or no number. {_AGAIN}")
    return np.column_stack([zeros, amplitude / ranges.astype(np.float64)])
