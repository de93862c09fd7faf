"""The FieldTrip reader."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from eegkit import Channel, EegkitError, Event, Recording, Segment
from eegkit.plugin import VOLTAGE_TYPES, counted, make_channels
from eegkit_formats._fields import check_rate, left_out, with_extras
from eegkit_formats._options import Unit, check_channel_count, unit_gains
from eegkit_formats.bids import SidecarReader
from eegkit_formats.matlab.container import FIELDTRIP_FIELDS, choose, find_structs, open_mat, owner
from eegkit_formats.matlab.values import (
    NOSE_FIRST,
    Array,
    Struct,
    Trials,
    Value,
    damaged,
    from_nose_first,
    in_metres,
    items,
    matrix,
    scalar,
    text,
)

_TYPES = {kind: kind for kind in (*VOLTAGE_TYPES, "resp", "stim", "misc")} | {"trigger": "stim"}


class FieldTripReader(SidecarReader):
    """FieldTrip's raw data structure, with one trial or several."""

    name = "fieldtrip"

    variable: str | None = Field(None, description="The structure to read, where a file holds several.")
    unit: Unit = None

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return owner(path, head) == cls.name

    def open(self, path: Path) -> Recording:
        warnings: list[str] = []
        with open_mat(path) as variables:
            found = find_structs(variables, *FIELDTRIP_FIELDS)
            data = found[choose(list(found), self.variable, "FieldTrip raw structure")]
            names, stored = list(map(text, items(data.get("label")))), items(data.get("trial"))
            check_channel_count(len(names))
            arrays = [a for a in stored if isinstance(a, Array) and a.shape[0] == len(names) and a.pages == 1]
            if not arrays or len(arrays) != len(stored):
                raise EegkitError(
                    f"its trials are not all real matrices with a row for each of its {counted(len(names), 'label')}. "
                    "Convert it with ft_checkdata(data, 'datatype', 'raw')."
                )
            header = data.child("hdr")
            stated = [unit if unit != "unknown" else "" for unit in _by_name(header, "chanunit", names)]
            units = [unit or self.unit or "uV" for unit in stated]
            kinds = [_TYPES.get(kind.casefold()) for kind in _by_name(header, "chantype", names)]
            trials = Trials([(array, 0) for array in arrays], unit_gains(units))
            times = items(data.get("time"))
            check_rate(rate := scalar(data.get("fsample")) or _rate(times))
            firsts = _first_samples(data, trials.bounds)
            table = data.child("cfg").child("event") if not variables.has("event") else variables.child("event")
            recording = Recording(
                rate=rate,
                n_samples=trials.bounds[-1],
                channels=_placed(make_channels(names, units, kinds), data.child("elec")),
                read=trials.read,
                dtype=trials.dtype,
                events=_events(table, firsts, trials.bounds, warnings)
                + _trial_events(data, times, trials.bounds, rate),
                segments=_segments(times, firsts, trials.bounds, rate),
                warnings=warnings,
                files=[path],
            )
            return with_extras(recording, text(header.child("orig").get("eegkit")))


def _by_name(header: Struct, field: str, names: Sequence[str]) -> list[str]:
    """The header describes the original file, whose channels may have been dropped since."""
    known = dict(zip(map(text, items(header.get("label"))), map(text, items(header.get(field))), strict=False))
    return [known.get(name, "") for name in names]


def _time(axis: Value, last: bool = False) -> float | None:
    if not isinstance(axis, Array):
        return None
    rows, columns = (slice(n - 1, n) if last else slice(0, 1) for n in axis.shape[:2])
    time = float(axis.part(0, rows, columns)[0, 0])
    return time if abs(time) < 1e12 else None


def _rate(times: Sequence[Value]) -> float:
    for axis in times:
        first, last = _time(axis), _time(axis, last=True)
        if isinstance(axis, Array) and first is not None and last is not None and last > first:
            return float(f"{(axis.size - 1) / (last - first):.9g}")
    raise damaged("it has neither fsample nor a time axis")


def _first_samples(data: Struct, bounds: Sequence[int]) -> NDArray[np.float64] | None:
    """Where each trial began in the original recording, from 0; None if that is unknown or out of date."""
    spans = matrix(data.get("sampleinfo"))
    if not spans.size:
        return np.zeros(1) if len(bounds) == 2 else None
    fits = spans.shape == (len(bounds) - 1, 2) and (np.abs(spans) < 1e15).all()
    return spans[:, 0] - 1 if fits and np.array_equal(spans[:, 1] - spans[:, 0] + 1, np.diff(bounds)) else None


def _segments(
    times: Sequence[Value], firsts: NDArray[np.float64] | None, bounds: list[int], rate: float
) -> list[Segment]:
    """The clock is the time axes, or else sampleinfo: whichever lets the trials follow one another."""
    clocks = [np.array([_time(axis) for axis in times], float), *([] if firsts is None else [firsts / rate])]
    onsets = np.array(bounds[:-1]) / rate
    for clock in reversed(clocks):
        if len(clock) == len(onsets) and clock[0] >= 0 and (np.diff(clock) * rate > np.diff(bounds)[:-1] - 0.5).all():
            onsets = clock
    return [Segment(start, stop, onset) for (start, stop), onset in zip(pairwise(bounds), onsets, strict=True)]


def _events(table: Struct, firsts: NDArray[np.float64] | None, bounds: list[int], warnings: list[str]) -> list[Event]:
    samples, lengths = table.column("sample"), np.diff(bounds)
    lengths[-1] += 1  # A mark at the very end is kept.
    columns = (table.column(name, len(samples)) for name in ("type", "value", "duration", "eegkit_channels"))
    events, lost = [], []
    for sample, kind, value, lasting, tied in zip(map(scalar, samples), *columns, strict=False):
        label = "/".join(filter(None, [text(kind), text(value)])) or "event"
        within = np.empty(0) if firsts is None or sample is None else np.rint(sample - 1 - firsts)
        trials = np.flatnonzero((within >= 0) & (within < lengths[: len(within)]))
        for trial in trials:
            at = bounds[trial] + int(within[trial])
            duration = min(max(0, round(scalar(lasting) or 0)), bounds[-1] - at)
            events.append(Event(at, label, duration, tuple(map(text, items(tied)))))
        if not trials.size:
            lost.append(label)
    warnings += left_out(lost, "that sampleinfo puts in no trial")
    return events


def _trial_events(data: Struct, times: Sequence[Value], bounds: list[int], rate: float) -> list[Event]:
    """The first column of trialinfo, at each trial's time zero."""
    codes = matrix(data.get("trialinfo"))
    if not len(codes) == len(times) == len(bounds) - 1:
        return []
    return [
        Event(min(max(start, start - round((_time(axis) or 0) * rate)), stop - 1), f"trial/{code:.15g}")
        for (start, stop), axis, code in zip(pairwise(bounds), times, codes[:, 0], strict=True)
    ]


def _placed(channels: Sequence[Channel], sensors: Struct) -> Sequence[Channel]:
    labels = list(map(text, items(sensors.get("label"))))
    points = matrix(sensors.get("chanpos") or sensors.get("elecpos") or sensors.get("pnt"))
    if points.shape != (len(labels), 3):
        return channels
    if text(sensors.get("coordsys")).casefold() in NOSE_FIRST:
        points = from_nose_first(points)
    known = dict(zip(labels, in_metres(points, text(sensors.get("unit"))), strict=True))
    return [replace(channel, position=known.get(channel.name)) for channel in channels]
