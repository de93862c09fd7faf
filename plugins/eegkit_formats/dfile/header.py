"""A D-file's header: 32 fixed bytes, and a chain of records that may lie before or after the samples; and its tags."""

import struct
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError, Event
from eegkit.plugin import Samples
from eegkit_formats._fields import left_out

_FIXED = struct.Struct("<15scBBHIBBhHH")
_PARAGRAPH = 16
_CELL_SIZE, _CALIBRATED, _INVERTED, _BLOCKS_OR_PACKED, _INVALID = 0b11, 0b1000, 0b1_0000, 0b110_0000, 0b1000_0000
_CHANNEL_UNSIGNED, _CHANNEL_INVERTED = 0b1, 0b10
_TAG_TABLE, _TAG_CLASS = struct.Struct("<HHII"), struct.Struct("<2sHHH")
_LAST_CLASS, _MOST_CLASSES = 1 << 15, 128
# Public readers agree on the low 23 bits of a tag's position, and differ on the 24th.
_SURE_POSITIONS = 1 << 23
_AGAIN = "Copy or export it again."


@dataclass(frozen=True)
class Header:
    names: list[str]
    n_auxiliary: int
    rate: float
    n_samples: int
    cell: np.dtype[np.generic]
    offset: int
    calibration: Samples | None
    """For each channel, the count that means zero and the microvolts per count."""
    unsigned: NDArray[np.bool_]
    inverted: NDArray[np.bool_]
    start_time: datetime | None
    tag_table: bytes

    @property
    def end(self) -> int:
        return self.offset + self.n_samples * len(self.names) * self.cell.itemsize


def is_dfile(head: bytes) -> bool:
    return head.startswith(b"EAS") and head[15:16] in (b"D", b"R")


def read_header(file: BinaryIO, warnings: list[str]) -> Header:
    head = file.read(_FIXED.size)
    if len(head) < _FIXED.size or not is_dfile(head):
        raise EegkitError(f"it does not begin with the header of a D-file. {_AGAIN}")
    _, kind, width, n_auxiliary, rate, n_samples, flags, counts, zero, data_at, records_at = _FIXED.unpack(head)
    offset, records_at = data_at * _PARAGRAPH, records_at * _PARAGRAPH
    if flags & _BLOCKS_OR_PACKED:
        raise EegkitError("its samples lie in blocks or are packed, which cannot be read. Export it as EDF.")
    if not (
        width
        and rate
        and n_samples
        and n_auxiliary <= width
        and offset >= _FIXED.size
        and not 0 < records_at < _FIXED.size
    ):
        raise EegkitError(
            f"its header is damaged: {n_samples} samples of {width} channels at {rate} Hz, from byte {offset}. {_AGAIN}"
        )
    cell = np.dtype("<f4" if kind == b"R" else {2: "<i2", 3: "<i4"}.get(flags & _CELL_SIZE, "u1"))
    if offset <= records_at < offset + n_samples * width * cell.itemsize:
        raise EegkitError(f"its header is damaged: the samples would overlap the extended header. {_AGAIN}")
    records = _read_records(file, records_at, offset) if records_at else {}
    names = _payload(records, b"CN", 4 * width) or bytes(4 * width)
    seconds = _payload(records, b"TI", 4)
    if flags & _INVALID:
        warnings.append("its header marks the samples as not valid. Compare them with the vendor's viewer.")
    attributes = np.frombuffer(records.get(b"CA", b"")[:width].ljust(width, b"\0"), np.uint8)
    unsigned = (attributes & _CHANNEL_UNSIGNED > 0) & (cell.kind == "i")
    zeros = np.where(unsigned, zero % (1 << 16), zero)
    return Header(
        names=[_text(names[at : at + 4]) for at in range(0, len(names), 4)],
        n_auxiliary=n_auxiliary,
        rate=_exact_rate(rate, _payload(records, b"FS", 4), warnings),
        n_samples=n_samples,
        cell=cell,
        offset=offset,
        calibration=_uniform(zeros, counts) if flags & _CALIBRATED else _by_channel(records, width),
        start_time=datetime.fromtimestamp(int.from_bytes(seconds, "little"), UTC) if any(seconds) else None,
        unsigned=unsigned,
        inverted=(attributes & _CHANNEL_INVERTED > 0) | bool(flags & _INVERTED),
        tag_table=_payload(records, b"TT", _TAG_TABLE.size),
    )


def _text(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("cp1250", "replace").strip()


def _exact_rate(rounded: int, fraction: bytes, warnings: list[str]) -> float:
    if not any(fraction):
        return rounded
    samples, seconds = struct.unpack("<HH", fraction)
    if seconds and abs(samples / seconds - rounded) < 1:
        return float(samples / seconds)
    warnings.append(f"its header gives {rounded} Hz, which is used, and also {samples}/{seconds} Hz.")
    return rounded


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


def _uniform(zeros: NDArray[np.int64], counts: int) -> Samples:
    if not counts:
        raise EegkitError(f"its header gives 0 counts per microvolt. {_AGAIN}")
    return np.column_stack([zeros, np.full(len(zeros), 1 / counts)])


def _by_channel(records: dict[bytes, bytes], width: int) -> Samples | None:
    if not (payload := _payload(records, b"CI", 4 + 8 * width)):
        return None
    _, amplitude = struct.unpack_from("<hh", payload)
    zeros, ranges = np.frombuffer(payload, "<f4", offset=4).reshape(width, 2).T
    if not (amplitude and np.isfinite([zeros, ranges]).all() and (abs(ranges) > 1e-20).all()):
        raise EegkitError(f"its calibration holds a range or amplitude of 0, or no number. {_AGAIN}")
    return np.column_stack([zeros, amplitude / ranges.astype(np.float64)])


def read_tags(file: BinaryIO, header: Header, n_samples: int, warnings: list[str]) -> list[Event]:
    """A tag has three bytes of position and one of class. A table of classes gives their texts."""
    _, size, classes_at, tags_at = _TAG_TABLE.unpack(header.tag_table or bytes(_TAG_TABLE.size))
    if not size:
        return []
    # The offsets have 32 bits, and wrap around in a file of over 4 GB.
    while header.offset <= classes_at < header.end and header.end >= 1 << 32:
        classes_at, tags_at = classes_at + (1 << 32), tags_at + (1 << 32)
    labels = _tag_labels(file, classes_at)
    file.seek(tags_at)
    if len(raw := file.read(size)) < size or not labels:
        warnings.append(f"its table of tags is cut off or damaged, so there are no events. {_AGAIN}")
        return []
    tags = np.frombuffer(raw, "<u4", size // 4).astype(np.int64)
    positions, period = tags % _SURE_POSITIONS, _SURE_POSITIONS
    if header.n_samples > _SURE_POSITIONS:
        period <<= bool((tags & _SURE_POSITIONS).any())
        positions = tags % period + period * np.cumsum(np.diff(tags % period, prepend=0) < 0)
        warnings.append(
            f"the tags' positions wrap around after {period} samples. They are continued in their order, so an event "
            "after a long stretch without any may come too early."
        )
    known = (tags >> 24) % _MOST_CLASSES
    events = [
        Event(at, labels[kind] if kind < len(labels) else f"tag {kind}")
        for at, kind in zip(positions.tolist(), known.tolist(), strict=True)
    ]
    warnings += left_out([event.label for event in events if event.sample > n_samples], "after the last sample")
    return [event for event in events if event.sample <= n_samples]


def _tag_labels(file: BinaryIO, start: int) -> list[str]:
    labels: list[str] = []
    for index in range(_MOST_CLASSES):
        file.seek(start + index * _TAG_CLASS.size)
        if len(raw := file.read(_TAG_CLASS.size)) < _TAG_CLASS.size:
            break
        short, count, length, text_at = _TAG_CLASS.unpack(raw)
        file.seek(start + text_at)
        labels.append(_text(file.read(length)) or _text(short) or f"tag {index}")
        if count & _LAST_CLASS:
            break
    return labels
