"""The header of an EDF or BDF file, and range reads of its data records. The patient field is never parsed."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from io import FileIO
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit.plugin import VOLTAGE_TYPES, Samples, counted, decode_text, microvolts_per
from eegkit_formats._fields import check_gain, left_out, number, some, whole
from eegkit_formats._files import DataFile, read_at, read_into
from eegkit_formats._kernels import decode_records

BDF_MARK = b"\xffBIOSEMI"
_PART_BYTES = 256
# The exporter keeps a channel's type in its transducer field.
TRANSDUCERS = {kind: f"type: {kind}" for kind in (*VOLTAGE_TYPES, "resp", "stim", "misc")}
# Its unit field is blank, or MNE would scale the codes to volts.
STIM_IN_MICROVOLTS = "type: stim, unit: uV"
_TYPE_OF_TRANSDUCER = {text: kind for kind, text in TRANSDUCERS.items()} | {STIM_IN_MICROVOLTS: "stim"}
EQUIPMENT = "eegkit"
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "number of samples": 8,
    "reserved": 32,
}

_PIECE_BYTES = 1 << 22
# So much stays in the processor's cache between reading and decoding.
_CACHED_BYTES = 1 << 19
# One more read takes about as long as reading this many more bytes.
_READ_COST_BYTES = 1 << 15
_SCAN_BYTES, _SCANNED_WHOLE_BYTES = 1 << 17, 1 << 13
# BioSemi's 16 trigger lines and its "new epoch" flag; the higher bits describe the amplifier.
STATUS_BITS = (1 << 17) - 1


@dataclass(frozen=True)
class Signal:
    """`length` samples from byte `offset` of each record. A stored value x means gain * x + shift."""

    name: str
    offset: int
    length: int
    unit: str = ""
    gain: float = 1.0
    shift: float = 0.0
    is_status: bool = False
    """It holds trigger codes."""
    type: str | None = None


@dataclass(frozen=True)
class Header:
    size: int
    sample_bytes: int
    record_bytes: int
    record_seconds: Fraction
    n_records: int
    continuous: bool
    start_time: datetime | None
    signals: list[Signal]
    annotations: list[Signal]
    is_ours: bool
    """eegkit wrote it."""
    plain_labels: bool
    """eegkit wrote it before it named itself as the equipment, when each annotation was just an event's label."""


def has_edf_layout(head: bytes) -> bool:
    """Whether the header's size fits its number of signals, whatever the version field holds."""
    size, n_signals = head[184:192].strip(), head[252:256].strip()
    return size.isdigit() and n_signals.isdigit() and int(size) == _PART_BYTES * (int(n_signals) + 1)


def read_header(data: DataFile, warnings: list[str]) -> Header:
    with data.open() as file:
        fixed = read_at(file, 0, _PART_BYTES)
        has_version = fixed.startswith(BDF_MARK) or _text(fixed[:8]) == "0"
        if len(fixed) < _PART_BYTES or not (has_version or has_edf_layout(fixed)):
            raise EegkitError("it does not begin like an EDF or BDF file. Check its format, or copy it again.")
        n_signals = whole(_text(fixed[252:256]), "the number of signals", least=1)
        size = whole(_text(fixed[184:192]), "the header's size")
        if size != _PART_BYTES * (n_signals + 1) or size > data.size:
            raise EegkitError(
                f"its header claims {counted(n_signals, 'signal')} and {size} bytes, in a file of {data.size} bytes. "
                "It is damaged or cut off: copy or export it again."
            )
        described = _signal_fields(read_at(file, _PART_BYTES, size - _PART_BYTES), n_signals)
    sample_bytes = 3 if fixed.startswith(BDF_MARK) else 2
    if not has_version:
        is_bdf = fixed[192:].startswith((b"24BIT", b"BDF+")) or data.path.suffix.lower() == ".bdf"
        sample_bytes, kind = (3, "BDF") if is_bdf else (2, "EDF")
        warnings.append(f"its version field holds {_text(fixed[:8])!r}. The rest fits {kind}, so it is read as that.")
    signals, annotations, empty, unscaled, offset = [], [], [], [], 0
    for fields in described:
        name = fields["label"]
        length = whole(fields["number of samples"], f"the number of samples of '{name}'")
        if not length:
            empty.append(name)
        elif name.casefold() in ("edf annotations", "bdf annotations"):
            annotations.append(Signal(name, offset, length))
        elif signal := _scaled_signal(fields, offset, length, is_bdf=sample_bytes == 3):
            signals.append(signal)
        else:
            signals.append(Signal(name, offset, length))
            unscaled.append(name)
        offset += length * sample_bytes
    if not signals:
        holds = "only annotations, as a hypnogram does, and no signals" if annotations else "no signals"
        raise EegkitError(f"it holds {holds}. Open the recording that it belongs to.")
    warnings += left_out(empty, "without samples", "signal")
    if unscaled:
        warnings.append(f"the header gives {some(unscaled)} an empty range; the stored numbers are read, with no unit.")
    duration = _text(fixed[244:252])
    if number(duration, "the duration of a record") < 1e-9:
        raise EegkitError(f"its records last {duration} s, so its sampling rate is unknown. Export it again.")
    is_ours = all(signal.type for signal in signals)
    return Header(
        size=size,
        sample_bytes=sample_bytes,
        record_bytes=offset,
        record_seconds=Fraction(duration.replace(",", ".")),
        n_records=_count_records(_text(fixed[236:244]), data.size - size, offset, warnings),
        continuous=_text(fixed[192:197]).upper() not in ("EDF+D", "BDF+D"),
        start_time=_start_time(_text(fixed[168:176]), _text(fixed[176:184]), _text(fixed[88:168]), warnings),
        signals=signals,
        annotations=annotations,
        is_ours=is_ours,
        plain_labels=is_ours and EQUIPMENT not in _text(fixed[88:168]),
    )


def _text(raw: bytes) -> str:
    # The second is how Japanese systems write the micro sign.
    raw = raw.partition(b"\0")[0].replace(b"\x83\xcaV", b"uV")
    return (raw.decode() if raw.isascii() else decode_text(raw)).strip()


def _signal_fields(raw: bytes, n_signals: int) -> list[dict[str, str]]:
    described: list[dict[str, str]] = [{} for _ in range(n_signals)]
    at = 0
    for key, width in SIGNAL_FIELDS.items():
        for fields in described:
            fields[key] = _text(raw[at : at + width])
            at += width
    return described


def _scaled_signal(fields: dict[str, str], offset: int, length: int, *, is_bdf: bool) -> Signal | None:
    """None if the ranges give no scale."""
    name, unit = fields["label"], "uV" if fields["transducer"] == STIM_IN_MICROVOLTS else fields["unit"]
    kind = _TYPE_OF_TRANSDUCER.get(fields["transducer"])
    low, high, least, most = (
        number(fields[key], f"the {key} of '{name}'")
        for key in ("physical minimum", "physical maximum", "digital minimum", "digital maximum")
    )
    if name.casefold() == "status" and ((is_bdf and not kind) or (low, high) == (least, most)):
        return Signal(name, offset, length, is_status=True, type=kind)
    if low == high or least == most:
        return None
    factor = microvolts_per(unit) or 1
    gain = check_gain(factor * (high - low) / (most - least), name)
    return Signal(name, offset, length, unit, gain, factor * low - gain * least, type=kind)


def _count_records(text: str, data_bytes: int, record_bytes: int, warnings: list[str]) -> int:
    stated = whole(text or "-1", "the number of records", least=-1)
    held, spare = divmod(data_bytes, record_bytes)
    if not held:
        raise EegkitError(
            f"a record takes {record_bytes} bytes, but only {data_bytes} follow the header. Copy or export it again."
        )
    if stated != held or spare:
        found = counted(held, "record") + (f" and {counted(spare, 'byte')} more" if spare else "")
        claim = "does not say how many" if stated == -1 else f"says {stated}"
        warnings.append(
            f"it holds {found}, and its header {claim}. It may be cut off or unfinished; every whole record is read."
        )
    return held


def _start_time(date: str, time: str, recording: str, warnings: list[str]) -> datetime | None:
    if re.match(r"Startdate X(?: |$)", recording):  # EDF+ for "withheld"; the other field then holds a dummy.
        return None
    try:
        day, month, short_year = re.split(r"[ ./:-]+", date)
        hour, minute, second = map(int, re.split(r"[ ./:-]+", time))
        if full := re.match(r"Startdate \d\d?-\w{3}-(\d{4})", recording):
            year = int(full[1])
        else:
            year = 1985 + (int(short_year) - 85) % 100
        return datetime(year, int(month), int(day), hour, minute, second)
    except ValueError:
        warnings.append(f"its start time, {f'{date} {time}'!r}, is not valid and is left out.")
        return None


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
