"""The EDF+ and BDF+ exporters. They have their own writer because edfio needs all samples in memory.

Each channel's range and the length of a record must fit fields of 8 characters. The last record is padded; in EDF+D,
the last of each segment.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from fractions import Fraction
from itertools import groupby, islice
from pathlib import Path
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from eegkit import Channel, EegkitError, Recording
from eegkit.plugin import Context, Exporter, Samples, counted
from eegkit_formats._export import TRIGGER_NAMES, as_ascii, ascii_names, by_segment, first_sample_time, report_losses
from eegkit_formats._fields import some
from eegkit_formats.edf.labels import decimal, split_ties, without_gaps
from eegkit_formats.edf.records import BDF_MARK, EQUIPMENT, SIGNAL_FIELDS, STATUS_BITS, STIM_IN_MICROVOLTS, TRANSDUCERS

_FIELD = 8
# The first is what a field holds. Larger voltages are written in mV, up to 100 V, which no amplifier gives.
_LARGEST, _LARGEST_MICROVOLTS = 1e7, 1e8
# A step beyond this many microvolts nears an amplifier's own noise.
_COARSE_STEP = 0.1

# A shorter gap would pass for the rounding of a time stamp.
_SHORTEST_GAP = Fraction(1, 1000)

_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_MOST_CHANNELS, _MOST_RECORDS = 9998, 99_999_999


@dataclass(frozen=True)
class Scale:
    """The stored number `least` means `low`, and `most` means `high`, each times `factor`."""

    low: str
    high: str
    least: int
    most: int
    factor: int = 1

    @property
    def step(self) -> float:
        return self.factor * (float(self.high) - float(self.low)) / (self.most - self.least)


def find_scales(recording: Recording, width: int, context: Context) -> list[Scale]:
    """Each channel gets its own range, so nothing is clipped and an offset costs no precision."""
    channels = recording.channels
    lows, highs = np.full(len(channels), np.inf), np.full(len(channels), -np.inf)
    integral = np.ones(len(channels), bool)
    for _, samples in context.blocks(recording, "finding ranges"):
        lows, highs = np.minimum(lows, samples.min(axis=1)), np.maximum(highs, samples.max(axis=1))
        for row in np.flatnonzero(integral):
            integral[row] = np.array_equal(samples[row], np.rint(samples[row]))
    limits = [_LARGEST_MICROVOLTS if c.unit == "uV" and c.type != "stim" else _LARGEST for c in channels]
    if unfit := [c.name for c, fits in zip(channels, np.maximum(-lows, highs) < limits, strict=True) if not fits]:
        raise EegkitError(
            f"{some(unfit)}: some samples are NaN, infinite or beyond what this format holds (100 V, or 10 million "
            "of another unit). "
            "Leave such channels out with `pick`, or write BrainVision (.vhdr) or Parquet."
        )
    scales = [_scale(*described, width, context) for described in zip(channels, lows, highs, integral, strict=True)]
    coarse = [
        f"{channel.name} ({scale.step:.2g} {channel.unit}".rstrip() + ")"
        for channel, scale, is_integral in zip(channels, scales, integral, strict=True)
        if scale.step > (_COARSE_STEP if channel.unit == "uV" else 1) and not (is_integral and scale.step == 1)
    ]
    if coarse:
        finer = "BDF or BrainVision" if width == 2 else "BrainVision"
        context.warn(f"wide ranges are stored in coarse steps: {some(coarse)}. Filter out drifts, or write {finer}.")
    return scales


def _scale(channel: Channel, low: float, high: float, integral: bool, width: int, context: Context) -> Scale:
    least, most = -(1 << 8 * width - 1), (1 << 8 * width - 1) - 1
    if channel.name.casefold() in TRIGGER_NAMES:  # MNE takes their stored numbers for the codes.
        if integral and low >= 0 and high <= min(most, STATUS_BITS):
            return Scale(str(least), str(most), least, most)
        context.warn(f"other programs may misread {channel.name} as trigger codes, which its samples do not fit.")
    if max(-low, high) >= _LARGEST:
        return replace(_plain_scale(low / 1000, high / 1000, least, most), factor=1000)
    if integral and high - low < most - least:  # Codes and counts stay exact.
        span = max(1, int(high - low))
        return Scale(str(int(low)), str(int(low) + span), least + 1, least + 1 + span)
    return _plain_scale(low, high, least, most)


def _plain_scale(low: float, high: float, least: int, most: int) -> Scale:
    low_text, high_text = _outwards(low, ROUND_FLOOR), _outwards(high, ROUND_CEILING)
    if float(low_text) == float(high_text):
        high_text = _outwards(high + 1, ROUND_CEILING)
    return Scale(low_text, high_text, least, most)


def _outwards(value: float, rounding: str) -> str:
    texts = (f"{Decimal(value).quantize(Decimal(10) ** -places, rounding):f}" for places in range(6, -1, -1))
    if (text := next((text for text in texts if len(text) <= _FIELD), None)) is None:
        raise EegkitError(f"the sample {value:g} is too large for this format. Write BrainVision (.vhdr) or Parquet.")
    return text


def find_record(recording: Recording, context: Context) -> tuple[int, str]:
    """A record's samples and seconds: true to the rate first, then in need of no padding, then near one second."""
    rate = recording.rate
    if not 1e-3 <= rate <= 1e6:
        raise EegkitError(f"this format cannot hold a sampling rate of {rate:g} Hz. Resample it, or write Parquet.")
    lengths = np.arange(1, int(min(10 * rate, 1e6)) + 2)
    places = 10.0 ** (_FIELD - 2 - np.floor(np.log10(np.maximum(1, lengths / rate))))
    seconds = np.rint(lengths / rate * places) / places
    errors = np.maximum(np.abs(lengths / seconds / rate - 1), 1e-14)
    common = np.gcd.reduce([segment.stop - segment.start for segment in recording.segments])
    padded = (common % lengths != 0) | (seconds < 0.1) | (seconds > 1)
    best = np.lexsort((np.abs(np.log(seconds)), padded, errors))[0]
    if errors[best] > 1e-12:
        context.warn(f"the header cannot state {rate:.12g} Hz, and gives {lengths[best] / seconds[best]:.12g} Hz.")
    return int(lengths[best]), np.format_float_positional(seconds[best], trim="-")


class Schedule:
    """Times count from the whole second in the header; the first sample comes `origin` after it."""

    def __init__(self, recording: Recording, length: int, seconds: Fraction, origin: Fraction, context: Context):
        self._recording, self._seconds, self._period = recording, seconds, seconds / length
        segments = recording.segments
        self.paddings = [-(segment.stop - segment.start) % length for segment in segments]
        self._records = [-(-(segment.stop - segment.start) // length) for segment in segments]
        self.n_records = sum(self._records)
        self._starts = [segment.start for segment in segments]
        self._times: list[Fraction] = []
        earliest, moved = origin, 0
        for segment, records in zip(segments, self._records, strict=True):
            time = origin + Fraction(f"{segment.onset - segments[0].onset:.9f}")
            moved += time < earliest
            self._times.append(max(time, earliest))
            earliest = self._times[-1] + records * seconds + max(self._period, _SHORTEST_GAP)
        if any(self.paddings):
            context.warn(
                f"to fill whole records, the last value is repeated for {counted(sum(self.paddings), 'sample')}, "
                "marked BAD_padding."
            )
        if moved:
            context.warn(f"the clock time of {counted(moved, 'segment')} is put later, to leave a gap before each.")
        self._notes = list(self._annotations())
        # Spread evenly, since a burst of events would otherwise widen every record.
        self._share = -(-len(self._notes) // self.n_records)

    def texts(self) -> Iterator[bytes]:
        """Each record's time stamp and annotations."""
        at = 0
        for time, records in zip(self._times, self._records, strict=True):
            first, step = round(time * 10**9), round(self._seconds * 10**9)
            for record in range(records):
                stamp = f"+{decimal(first + record * step)}\x14\x14\0".encode()
                yield b"".join([stamp, *self._notes[at : at + self._share]])
                at += self._share

    def _annotations(self) -> Iterator[bytes]:
        for event in self._recording.events:
            stop = min(event.sample + event.duration, self._recording.n_samples)
            time = self._time(event.sample)
            yield _note(time, self._time(stop - 1) + self._period - time if stop > event.sample else 0, event.label)
        for segment, padding in zip(self._recording.segments, self.paddings, strict=True):
            if padding:
                yield _note(self._time(segment.stop - 1) + self._period, padding * self._period, "BAD_padding")

    def _time(self, sample: int) -> Fraction:
        index = bisect_right(self._starts, sample) - 1
        return self._times[index] + (sample - self._starts[index]) * self._period


def _note(time: Fraction, duration: Fraction | int, label: str) -> bytes:
    lasting = f"\x15{decimal(round(duration * 10**9))}" if duration else ""
    text = re.sub(r"[\0\x14\x15\r\n]", " ", label) or " "
    return f"+{decimal(round(time * 10**9))}{lasting}\x14{text}\x14\0".encode(errors="replace")


def _transducer_and_unit(channel: Channel, scale: Scale) -> tuple[str, str]:
    if (channel.type, channel.unit) == ("stim", "uV"):
        return STIM_IN_MICROVOLTS, ""
    return TRANSDUCERS[channel.type], "mV" if scale.factor > 1 else as_ascii(channel.unit)[:8]


class EdfExporter(Exporter):
    """EDF+: 16 bits over each channel's own range, with events, gaps and the start time."""

    name = "edf"
    suffixes: ClassVar[tuple[str, ...]] = (".edf",)
    _width: ClassVar[int] = 2

    patient_id: str | None = Field(None, description="The patient's ID, for the header.")
    patient_name: str | None = Field(None, description="The patient's name, for the header.")
    birth_date: date | None = Field(None, description="The patient's birth date, as in 1980-12-31, for the header.")
    discontinuous: bool = Field(
        False,
        description="Write gaps as EDF+D, which MNE and pyedflib cannot read, and not as boundary annotations.",
        json_schema_extra={"since": "0.2.0"},
    )

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        kind = self.name.upper()
        labels = ascii_names(recording.channels, context, 16, reserved=("edf annotations", "bdf annotations"))
        events = split_ties(recording.events, dict(zip(recording.channel_names, labels, strict=True)))
        stored = recording.replace(events=list(events))
        length, seconds = find_record(recording if self.discontinuous else recording.replace(segments=()), context)
        if not self.discontinuous:
            stored = without_gaps(stored, float(length / Fraction(seconds)))
        self._write(stored, labels, length, seconds, path, context)
        if self.discontinuous and len(recording.segments) > 1:
            context.warn(f"in {kind}+D, MNE misplaces the events after a gap, and pyedflib refuses the file.")
        report_losses(recording, context, kind, "absent", "scores", "bad", path=path)

    def _write(
        self, recording: Recording, labels: Sequence[str], length: int, seconds: str, path: Path, context: Context
    ) -> None:
        kind, width, patient = self.name.upper(), self._width, self._patient()
        if len(recording.channels) > _MOST_CHANNELS or recording.n_samples > length * _MOST_RECORDS:
            raise EegkitError(f"{kind} holds {_MOST_CHANNELS} channels and {_MOST_RECORDS} records. Write Parquet.")
        began = first_sample_time(recording)
        if began and not 1985 <= began.year <= 2084:
            context.warn(f"{kind} holds the years 1985 to 2084, so the start time is left out.")
            began = None
        origin = Fraction(began.microsecond if began else 0, 10**6)
        schedule = Schedule(recording, length, Fraction(seconds), origin, context)
        scales = find_scales(recording, width, context)
        note_length = -(-max(map(len, schedule.texts())) // width)

        if units := [c.unit for c in recording.channels if as_ascii(c.unit)[:8] != c.unit]:
            context.warn(f"units hold 8 ASCII characters, so these are changed: {some(units)}.")
        signals = [
            (label, *_transducer_and_unit(c, s), s.low, s.high, s.least, s.most, "", length, "")
            for label, c, s in zip(labels, recording.channels, scales, strict=True)
        ]
        limits = -(1 << 8 * width - 1), (1 << 8 * width - 1) - 1
        signals.append((f"{kind} Annotations", "", "", "-1", "1", *limits, "", note_length, ""))
        fields: list[tuple[object, int]] = [(patient, 80), *_start_fields(began), (256 * (len(signals) + 1), 8)]
        fields += [(f"{kind}+{'D' if len(recording.segments) > 1 else 'C'}", 44), (schedule.n_records, 8)]
        fields += [(seconds, 8), (len(signals), 4)]
        fields += [(signal[index], size) for index, size in enumerate(SIGNAL_FIELDS.values()) for signal in signals]
        with path.open("wb") as file:
            file.write(BDF_MARK if width == 3 else b"0".ljust(8))
            file.write("".join(str(value).ljust(size) for value, size in fields).encode("ascii"))
            texts = schedule.texts()
            for samples in _whole_records(recording, length, context):
                records = _encode(samples, scales, length, width)
                for record, text in zip(records, islice(texts, len(records)), strict=True):
                    file.write(record.data)
                    file.write(text.ljust(note_length * width, b"\0"))

    def _patient(self) -> str:
        born = _day(self.birth_date) if self.birth_date else None
        text = " ".join(
            "_".join(as_ascii(p or "").split()) or "X" for p in (self.patient_id, None, born, self.patient_name)
        )
        if len(text) > 80:
            raise EegkitError("the patient's ID, birth date and name take over 80 characters. Shorten them.")
        return text


class BdfExporter(EdfExporter):
    """BDF+: like EDF+, with 24 bits."""

    name = "bdf"
    suffixes = (".bdf",)
    _width: ClassVar[int] = 3


def _day(day: date) -> str:
    return f"{day.day:02}-{_MONTHS[day.month - 1]}-{day.year:04}"


def _start_fields(began: datetime | None) -> list[tuple[str, int]]:
    stated = began or datetime(1985, 1, 1)
    return [(f"Startdate {_day(began) if began else 'X'} X X {EQUIPMENT}", 80), (f"{stated:%d.%m.%y%H.%M.%S}", 16)]


def _whole_records(recording: Recording, length: int, context: Context) -> Iterator[Samples]:
    for _, pieces in groupby(by_segment(recording, context), key=lambda piece: piece[0]):
        rest: Samples = np.empty((len(recording.channels), 0), recording.dtype)
        for _, piece in pieces:
            samples = np.hstack([rest, piece])
            whole = samples.shape[1] // length * length
            if whole:
                yield samples[:, :whole]
            rest = samples[:, whole:]
        if rest.size:
            yield np.pad(rest, [(0, 0), (0, length - rest.shape[1])], mode="edge")


def _encode(samples: Samples, scales: Sequence[Scale], length: int, width: int) -> NDArray[np.uint8]:
    """The bytes of each record."""
    stored = np.empty((samples.shape[1] // length, len(samples), length), "<i2" if width == 2 else "<i4")
    for row, scale in enumerate(scales):
        values = np.rint((samples[row].astype(np.float64) - float(scale.low) * scale.factor) / scale.step) + scale.least
        # Only a plugin whose samples differ from one read to the next can cause this.
        if not scale.least <= values.min() <= values.max() <= scale.most:
            raise EegkitError("the samples changed while they were written. Write Parquet first, and convert that.")
        stored[:, row] = values.reshape(-1, length)
    raw = stored.view(np.uint8).reshape(len(stored), -1, stored.itemsize)
    return np.ascontiguousarray(raw[:, :, :width]).reshape(len(stored), -1)
