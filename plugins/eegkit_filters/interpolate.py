"""`interpolate`: rebuilds bad scalp channels by a spherical spline through the good ones (eegkit.dsp.electrodes).

It departs from Perrin's order of 4: the default order and smoothing gave the least error in rebuilding each of 19
channels from the rest, on two adults of PhysioNet eegmat and one newborn. Where a good channel is missing, the spline
goes through the others. A channel's bad stretch is rebuilt in the same way, plus the straight line that joins it to the
channel on either side.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Event, Recording
from eegkit.dsp.arrays import Doubles, is_flat, overlaps
from eegkit.dsp.medians import finite_median
from eegkit.plugin import (
    BRAIN_TYPES,
    BadStretches,
    Context,
    Names,
    Samples,
    Step,
    abridge,
    read_pieces,
    scalp_positions,
    select_channels,
    spherical_spline,
)
from eegkit_filters.citations import CITATIONS
from eegkit_filters.filtering import window_starts

_FEWEST_SOURCES = 4
# With more of the channels rebuilt, the user is warned. A rule of thumb.
_LARGEST_SHARE = 0.25
# Seconds, spread over the recording, that give a channel's level and tell whether it is flat.
_WINDOWS = 8
# Single precision is widened so many values at a time, within the cache.
_CHUNK_VALUES = 1 << 16
_FLANK_SECONDS = 0.03
_REPAIRED = "interpolated"
_NEEDS = "Only eeg channels with a position in the file or a 10-20 name can be interpolated"


class Interpolate(Step):
    """Replace bad scalp channels, and bad stretches of single ones, by spherical splines through the good ones.

    Positions come from the file, or else from 10-20 names. An interpolated channel is no longer marked bad, and the
    event of an interpolated stretch is then labelled `interpolated`.
    """

    name: ClassVar[str] = "interpolate"
    methods_citations = CITATIONS
    removal_labels: ClassVar[tuple[str, ...]] = (_REPAIRED,)
    # No rehearsal: the steps after it would be tried with the marks that it clears.

    channels: Names | None = Field(
        default=None, description="The channels to interpolate; by default those marked bad."
    )
    order: int = Field(default=3, ge=2, le=10, description="The stiffness of the spline. Perrin et al. (1989) use 4.")
    smoothing: float = Field(
        default=1e-3, ge=0, description="The regularisation: how far the spline may differ from the good channels."
    )
    stretches: bool = Field(
        default=True,
        description="Also interpolate stretches that BAD events mark on a few channels.",
        json_schema_extra={"since": "0.2.0"},
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        channels, places = recording.channels, scalp_positions(recording.channels)
        bad = [row for row, channel in enumerate(channels) if channel.bad and channel.type in BRAIN_TYPES]
        asked = bad if self.channels is None else select_channels(channels, self.channels)
        if unplaced := abridge(channels[row].name for row in asked if row not in places):
            if self.channels is not None:
                raise EegkitError(f"no scalp position is known for {unplaced}. {_NEEDS}; leave the others out.")
            context.warn(f"no scalp position is known for {unplaced}, still marked bad. {_NEEDS}; `pick` drops others.")
        targets = [row for row in asked if row in places]
        good = [row for row in places if row not in targets and not channels[row].bad]
        events, repairs = _repairable(recording, good if self.stretches else [], context)
        if not targets:
            context.note(rebuilt="none")
            if not repairs:
                return recording
        levels = _live_levels(recording, good, context)
        sources = list(levels)
        if repairs and len(sources) > _FEWEST_SOURCES:
            context.note(stretches_rebuilt_s=round(repairs.seconds(), 2))
            repaired = _StretchRepair(recording, repairs, levels, places, self.order, self.smoothing)
            recording = recording.replace(read=repaired.read, events=events)
        if not targets:
            return recording
        if len(sources) < _FEWEST_SOURCES:
            raise EegkitError(
                f"a spline needs {_FEWEST_SOURCES} good scalp channels with positions, and there are {len(sources)}. "
                "Drop the bad channels with `pick` instead."
            )
        if len(targets) > _LARGEST_SHARE * len(places):
            context.warn(
                f"{len(targets)} of {len(places)} scalp channels were interpolated from the others, so much of the "
                "result is only an estimate. Check whether the recording is usable."
            )
        context.note(rebuilt=[channels[row].name for row in targets], from_channels=len(sources))
        spline = _Spline(
            np.array([places[row] for row in sources]),
            np.array([places[row] for row in targets]),
            np.array([levels[row] for row in sources]),
            self.order,
            self.smoothing,
        )
        return recording.replace(
            channels=[replace(c, bad=False, reference=False) if r in targets else c for r, c in enumerate(channels)],
            events=_inherited(recording, sources, targets),
            read=partial(_read, recording, sources, targets, spline),
        )

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        parts = [", ".join(findings["rebuilt"])] if findings.get("from_channels") else []
        if seconds := findings.get("stretches_rebuilt_s"):
            parts.append(f"{seconds:g} s of bad stretches on single channels")
        splines = f"Spherical splines of order {self.order} (Perrin et al., 1989)"
        return f"{splines} were used to interpolate {' and '.join(parts)}." * bool(parts)


def _repairable(recording: Recording, rows: list[int], context: Context) -> tuple[list[Event], BadStretches]:
    """The events once it is done, and the stretches to rebuild: those during which most of the `rows` are good."""
    bad, names = BadStretches(recording), {recording.channels[row].name for row in rows}
    local = [event for event in bad.events if event.duration and names.intersection(event.channels)]
    starts, stops = np.array([(e.sample, e.sample + e.duration) for e in local], np.int64).reshape(-1, 2).T
    counts = np.sum([overlaps(bad.spans([row]), starts, stops) for row in rows], axis=0) if local else []
    most = min(max(1, _LARGEST_SHARE * len(rows)), len(rows) - _FEWEST_SOURCES)
    few = [event for event, count in zip(local, counts, strict=True) if count <= most]
    undone = context.review.restores(recording, [replace(event, label=_REPAIRED) for event in few])
    chosen = {event for event, is_undone in zip(few, undone, strict=True) if not is_undone}
    events, repairs = [event for event in recording.events if event not in chosen], []
    for event in sorted(chosen):
        repairs.append(replace(event, channels=tuple(name for name in event.channels if name in names)))
        events.append(replace(repairs[-1], label=_REPAIRED))
        if others := tuple(name for name in event.channels if name not in names):
            events.append(replace(event, channels=others))
    return events, BadStretches(recording, repairs)


def _inherited(recording: Recording, sources: list[int], targets: list[int]) -> list[Event]:
    """A rebuilt channel is bad no longer where it was, but wherever one of its sources is."""
    marks = {event for event in BadStretches(recording).events if event.channels}
    used, rebuilt = ([recording.channels[row].name for row in rows] for rows in (sources, targets))
    events = []
    for event in recording.events:
        names = [name for name in event.channels if name not in rebuilt]
        if event not in marks:
            events.append(event)
        elif names:
            events.append(replace(event, channels=(*names, *(rebuilt if set(names) & set(used) else ()))))
    return events


class _StretchRepair:
    def __init__(
        self,
        recording: Recording,
        repairs: BadStretches,
        levels: dict[int, float],
        places: dict[int, Doubles],
        order: int,
        smoothing: float,
    ) -> None:
        self._recording, self._usable = recording, BadStretches(recording).as_missing()
        self._spans = {row: spans for row in places if len(spans := repairs.spans([row]))}
        self._flank, self._sources = max(1, round(_FLANK_SECONDS * recording.rate)), list(levels)

        @lru_cache(maxsize=64)
        def spline(row: int) -> _Spline:
            others = [other for other in levels if other != row]
            known = np.array([places[other] for other in others])
            return _Spline(known, places[row][None], np.array([levels[other] for other in others]), order, smoothing)

        self._spline, self._offset = spline, lru_cache(maxsize=1024)(self._measure_offset)

    def read(self, start: int, stop: int, wanted: list[int]) -> Samples:
        samples = self._recording.get(start, stop, wanted)
        for line, row in zip(samples, wanted, strict=True):
            spans = self._spans.get(row, np.empty((0, 2), np.int64))
            for low, high in spans[(spans[:, 1] > start) & (spans[:, 0] < stop)].tolist():
                ends = np.array([self._offset(row, low - self._flank), self._offset(row, high)])
                ends = np.where(np.isnan(ends), np.nan_to_num(ends[::-1]), ends)
                first, last = max(low, start), min(high, stop)
                joining = np.interp(np.arange(first, last), [low, high], ends)
                line[first - start : last - start] = self._rebuilt(row, first, last) + joining
        return samples

    def _rebuilt(self, row: int, start: int, stop: int) -> Samples:
        pieces = read_pieces(self._usable, start, stop, [other for other in self._sources if other != row])
        return np.concatenate([self._spline(row)(samples, [0])[0] for _, samples in pieces])

    def _measure_offset(self, row: int, start: int) -> float:
        """Of the channel from its spline, beside a stretch; NaN if that is not known there."""
        stop = start + self._flank
        if not any(segment.start <= start and stop <= segment.stop for segment in self._recording.segments):
            return math.nan
        return finite_median(self._usable.get(start, stop, [row])[0] - self._rebuilt(row, start, stop))


def _live_levels(recording: Recording, rows: list[int], context: Context) -> dict[int, float]:
    """The median of each channel that is not dead, which would pull the spline towards its constant."""
    length = min(math.ceil(recording.rate), max(s.stop - s.start for s in recording.segments))
    starts = window_starts(recording, length, _WINDOWS)
    samples = np.hstack(list(context.map(lambda at: recording.get(at, at + length, rows), starts, "measuring")))
    lines = dict(zip(rows, samples, strict=True))
    flat = {row for row, line in lines.items() if is_flat(line)}
    # The recorded reference is flat by nature. If all are, as in a single map, none stands out.
    dead = [row for row in rows if row in flat and not recording.channels[row].reference and len(flat) < len(rows)]
    if dead:
        names = abridge(recording.channels[row].name for row in dead)
        context.warn(
            f"flat channels were neither used nor interpolated: {names}. Mark them first, with `bad-channels`."
        )
    return {row: finite_median(line, 0.0) for row, line in lines.items() if row not in dead}


class _Spline:
    def __init__(self, known: Samples, wanted: Samples, levels: Samples, order: int, smoothing: float) -> None:
        self._levels = levels

        @lru_cache(maxsize=1024)
        def weights(present: bytes) -> Samples:
            return spherical_spline(known[np.frombuffer(present, bool)], wanted, order=order, smoothing=smoothing)

        self._weights = weights
        self._of_all = weights(np.ones(len(known), bool).tobytes())

    def __call__(self, samples: Samples, targets: list[int]) -> Samples:
        """Where sources are missing it goes through the others, each from its own level, so that no step shows."""
        matrix, out = self._of_all[targets], np.empty((len(targets), samples.shape[1]))
        length = max(1, _CHUNK_VALUES // len(samples))
        with np.errstate(invalid="ignore"):
            for at in range(0, samples.shape[1], length):
                out[:, at : at + length] = matrix @ samples[:, at : at + length]
        if len(gaps := np.flatnonzero(~np.isfinite(out).all(0))):
            out[:, gaps] = np.nan
            finite = np.isfinite(samples[:, gaps])
            # Packed, since sorting rows of flags takes far longer.
            keys = np.ascontiguousarray(np.packbits(finite, axis=0).T)
            kinds = keys.view(f"V{keys.shape[1]}").ravel()
            for kind, first in zip(*np.unique(kinds, return_index=True), strict=True):
                present, instants = finite[:, first], gaps[kinds == kind]
                if present.sum() >= _FEWEST_SOURCES:
                    deviations = samples[np.ix_(present, instants)] - self._levels[present, None]
                    rebuilt = self._weights(present.tobytes())[targets] @ deviations
                    out[:, instants] = rebuilt + (matrix @ self._levels)[:, None]
        return out


def _read(
    recording: Recording,
    sources: list[int],
    targets: list[int],
    spline: _Spline,
    start: int,
    stop: int,
    wanted: list[int],
) -> Samples:
    rebuilt = [line for line, row in enumerate(wanted) if row in targets]
    if not rebuilt:
        return recording.get(start, stop, wanted)
    chosen = [targets.index(wanted[line]) for line in rebuilt]
    rows = list(dict.fromkeys([*sources, *(row for row in wanted if row not in targets)]))
    place = {row: line for line, row in enumerate(rows)}
    out: Samples = np.empty((len(wanted), stop - start), recording.dtype)
    # In pieces, since one channel of a long range needs all the others too.
    for part, samples in read_pieces(recording, start, stop, rows):
        piece = out[:, part]
        for line, row in zip(piece, wanted, strict=True):
            if row in place:
                line[:] = samples[place[row]]
        piece[rebuilt] = spline(samples[: len(sources)], chosen)
    return out
