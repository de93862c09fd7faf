"""Regressors with a value for each volume, taken at the volume's start.

Band power and events are convolved with the canonical haemodynamic response (Friston et al. 1998): the gamma density of
shape 6, less a sixth of that of shape 16, over 32 s, scaled to an area of 1. The cardiac phase is that of RETROICOR
(Glover et al. 2000): 2 pi (t - the last beat) / (the next beat - the last).
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegkit import EegkitError, Event, Recording, Runtime, Segment
from eegkit.dsp.arrays import Doubles, Indices, Mask
from eegkit.dsp.spectra import hann, periodograms, rfft_frequencies
from eegkit.plugin import BRAIN_TYPES, BadStretches, Context, Samples, abridge, select_channels
from eegkit_fmri.marks import VOLUME
from eegkit_fmri.qrs.rhythm import LONGEST_INTERVAL, SHORTEST_INTERVAL
from eegkit_fmri.qrs.step import BEAT, DOUBT
from eegkit_fmri.timing.markers import Markers, is_spelling_of

_RESPONSE_SECONDS = 32.0
_STEP_SECONDS = 0.02
_WINDOW_SECONDS, _HOPS_A_WINDOW = 1.0, 4
# A gap of so many usual intervals ends a run.
_GAP = 1.5
_SHORTEST_USUAL_TR = 0.2


@dataclass(frozen=True)
class Volumes:
    """Of one run, in samples."""

    number: int
    starts: Indices
    length: float
    segment: Segment
    unmarked: int
    """So many of them come before the scanner's first marker."""


def find_runs(recording: Recording, label: str | None, chosen: int | None, skip: int) -> list[Volumes]:
    own = [event.sample for event in recording.events if event.label == VOLUME]
    markers = Markers([event for event in recording.events if event.label != VOLUME], None).trusted
    marked = max(markers.values(), key=len, default=np.empty(0, np.int64))
    starts = np.unique([event.sample for event in _labelled(recording, label)] if label else own or marked)
    if not label and 0 < len(_split(marked)) < len(_split(starts)) and len(marked) < 1.5 * len(starts):
        starts = marked  # A dropout of the EEG hides volumes from the signal, but not their markers.
    if len(starts) < 2:
        raise EegkitError("no events mark the volumes. Clean it with the preset fmri, or name them with --volumes.")
    runs: list[Volumes] = []
    for segment in recording.segments:
        inside = starts[(starts >= segment.start) & (starts < segment.stop)]
        for group in _split(inside):
            first = np.searchsorted(marked, group[0] - (length := float(np.mean(np.diff(group)))) / 2)
            dummies = np.count_nonzero(group < marked[first] - length / 2) if first < len(marked) else 0
            unmarked = max(0, int(dummies) - skip) if dummies < len(group) else 0
            runs.append(Volumes(len(runs) + 1, group[skip:], length, segment, unmarked))
    if chosen is not None and chosen > len(runs):
        raise EegkitError(f"there is no run {chosen}, only {len(runs)}. Correct --run.")
    if not (runs := [run for run in runs if chosen in (None, run.number) and len(run.starts)]):
        raise EegkitError("no volume is left. Check --skip and --volumes.")
    return runs


def _split(starts: Indices) -> list[Indices]:
    """Into runs of even spacing. Each may have its own, and ends where that changes."""
    groups, first = [], 0
    for index in range(2, len(starts) + 1):
        step = starts[first + 1] - starts[first] if index > first + 1 else 0
        if index == len(starts) or (step and not 1 / _GAP < (starts[index] - starts[index - 1]) / step < _GAP):
            groups.append(starts[first:index])
            first = index
    return [group for group in groups if len(group) > 1]


def tabulate(
    recording: Recording,
    runs: list[Volumes],
    bands: Mapping[str, tuple[float, float]],
    labels: Sequence[str],
    channels: Sequence[str] | None,
    runtime: Runtime | None = None,
) -> tuple[dict[str, Doubles], list[str]]:
    """The columns, and what the user must know about them."""
    rows = select_channels(recording.channels, channels, default_types=BRAIN_TYPES)
    rows = [row for row in rows if channels or not recording.channels[row].bad]
    if bands and not rows:
        raise EegkitError("there is no good EEG channel to take the band power of. Name some with --channel.")
    if too_high := [name for name, (low, _) in bands.items() if low >= recording.rate / 2]:
        raise EegkitError(
            f"the band {too_high[0]} lies above half the sampling rate of {recording.rate:g} Hz. Leave it out."
        )
    if taken := [name for name in bands if name in ("run", "heart_rate", "bad_share") or name.startswith("cardiac_")]:
        raise EegkitError(f"the table has a column '{taken[0]}' of its own. Give the band another name.")
    names = {recording.channels[row].name for row in rows}
    bad = [
        event
        for event in BadStretches(recording).events
        if event.label != DOUBT and names & set(event.channels or names)
    ]
    events = {label: _labelled(recording, label) for label in labels}
    with Context("regressors", runtime) as context:
        tables = [_of_run(recording, run, bands, events, rows, bad, context) for run in runs]
    columns = {
        name: np.concatenate([table[name] for table in tables]) for name in tables[0] if all(name in t for t in tables)
    }
    remarks = [
        f"the first {run.unmarked} volumes of run {run.number} come before the scanner's first marker, and may have no "
        "image. If so, leave them out with --skip."
        for run in runs
        if run.unmarked
    ]
    if len(runs) > 1:
        columns = {"run": np.concatenate([np.full(len(run.starts), float(run.number)) for run in runs])} | columns
        remarks.append(
            f"the table holds {len(runs)} runs, one below the other. Choose one with --run; "
            "if it is one run, a volume's event is missing."
        )
    remarks += [
        f"the volumes of run {run.number} last only {1000 * run.length / recording.rate:.0f} ms. If those are slices, "
        "give `slices` to fastr, or name the volumes' markers with --volumes."
        for run in runs
        if run.length < _SHORTEST_USUAL_TR * recording.rate
    ]
    remarks += [
        f"the band {name} reaches above half the sampling rate, and so ends at {recording.rate / 2:g} Hz."
        for name, (_, high) in bands.items()
        if high > recording.rate / 2
    ]
    if "heart_rate" not in columns:
        remarks.append("heartbeats are missing, so the table has no heart rate or phase. The step qrs finds them.")
    if not any(entry.method == "fastr" for entry in recording.history) and bands:
        remarks.append("its history shows no gradient removal. Band power is of use only in a cleaned recording.")
    return columns, remarks


def _labelled(recording: Recording, label: str) -> list[Event]:
    found = [event for event in recording.events if event.label == label]
    if found := found or [event for event in recording.events if is_spelling_of(label, event.label)]:
        return found
    present = abridge(dict.fromkeys(f"'{event.label}'" for event in recording.events)) or "none"
    raise EegkitError(f"no event is labelled '{label}' (there are: {present}). Correct the label.")


def _of_run(
    recording: Recording,
    run: Volumes,
    bands: Mapping[str, tuple[float, float]],
    events: Mapping[str, list[Event]],
    rows: list[int],
    bad: list[Event],
    context: Context,
) -> dict[str, Doubles]:
    rate, stop = recording.rate, round(run.starts[-1] + run.length)
    step = _STEP_SECONDS * rate
    # What happens before the first volume still acts on it.
    grid = np.arange(run.starts[0] - _RESPONSE_SECONDS * rate, stop + step, step)
    response = _haemodynamic_response()

    def convolved(course: Doubles) -> Doubles:
        return np.interp(run.starts, grid, np.convolve(course, response)[: len(grid)])

    columns, spoilt = {}, _covered(bad, grid, step) > 0
    if bands:
        span = max(run.segment.start, int(grid[0])), min(run.segment.stop, stop)
        centres, powers = _band_power(recording, rows, *span, bands.values(), context)
        missing = ~np.isfinite(powers).all(axis=0)
        reach = _WINDOW_SECONDS * rate / 2
        counts = np.interp([centres - reach, centres + reach], grid, np.cumsum(spoilt))
        good = ~missing & (counts[0] == counts[1])
        if not (during := good & (centres >= run.starts[0])).any():
            raise EegkitError(f"all of run {run.number} is marked as bad, or missing. Choose other channels.")
        spoilt |= np.interp(grid, centres, missing, 0, 0) > 0.5
        for name, power in zip(bands, powers, strict=True):
            columns[name] = convolved(np.interp(grid, centres[good], power[good] - power[during].mean(), left=0))
    for label, marks in events.items():
        # One without a duration counts as much as one second of a block.
        brief = np.histogram([e.sample for e in marks if e.duration <= 1], np.append(grid, grid[-1] + step) - step / 2)[
            0
        ]
        course = brief / _STEP_SECONDS + _covered([e for e in marks if e.duration > 1], grid, step)
        columns[f"event_{label}" if label in columns else label] = convolved(course)
    columns |= _cardiac(recording, run)
    columns["bad_share"] = _means(spoilt, grid, run)
    return columns


def _haemodynamic_response() -> Doubles:
    t = np.arange(0, _RESPONSE_SECONDS, _STEP_SECONDS)
    response = np.exp(-t) * (t**5 / math.gamma(6) - t**15 / math.gamma(16) / 6)
    return np.asarray(response / response.sum())


def _covered(events: Iterable[Event], grid: Doubles, step: float) -> Doubles:
    """For each point of the grid, the share of its step that the events cover."""
    shares = np.zeros(len(grid))
    for event in events:
        start, stop = event.sample, event.sample + max(1, event.duration)
        near = slice(*np.searchsorted(grid, [start - step, stop + step]))
        shares[near] += np.maximum(
            0, np.minimum(grid[near] + step / 2, stop) - np.maximum(grid[near] - step / 2, start)
        )
    return np.minimum(1, shares / step)


def _means(course: Doubles | Mask, grid: Doubles, run: Volumes) -> Doubles:
    """Over each volume."""
    first, last = (np.searchsorted(grid, run.starts + lag) for lag in (0, run.length))
    sums = np.concatenate([[0], np.cumsum(course)])
    return np.asarray((sums[last] - sums[first]) / np.maximum(1, last - first))


def _band_power(
    recording: Recording, rows: list[int], start: int, stop: int, bands: Iterable[tuple[float, float]], context: Context
) -> tuple[Doubles, Doubles]:
    """The windows' centres, and (bands, windows): the channels' mean power, which is NaN where a sample is missing."""
    hop = max(1, round(_WINDOW_SECONDS * recording.rate / _HOPS_A_WINDOW))
    length = _HOPS_A_WINDOW * hop
    hertz, taper = rfft_frequencies(length, recording.rate), hann(length)
    # A frequency counts by how much of its bin lies in the band.
    weights = np.array(
        [
            np.maximum(0, np.minimum(hertz + hertz[1] / 2, high) - np.maximum(hertz - hertz[1] / 2, low))
            for low, high in bands
        ]
    )

    def work(first: int, samples: Samples, own: slice) -> tuple[Doubles, Doubles]:
        starts = np.arange(own.start, min(own.stop, samples.shape[1] - length + 1), hop)
        total = np.zeros((len(starts), len(weights)))
        for line in samples if len(starts) else ():
            total += periodograms(sliding_window_view(line, length)[starts], taper, recording.rate) @ weights.T
        return first + starts + length / 2, total.T / len(rows)

    parts = context.map_pieces(
        recording, work, "band power", rows, start=start, stop=stop, unit=hop, margins=(0, length)
    )
    centres, powers = zip(*parts, strict=True)
    if not sum(map(len, centres)):
        raise EegkitError(f"a run is shorter than the {_WINDOW_SECONDS:g} s that band power needs. Check --volumes.")
    return np.concatenate(centres), np.hstack(powers)


def _cardiac(recording: Recording, run: Volumes) -> dict[str, Doubles]:
    """Where beats are missing or doubtful, the rate is bridged, and the phase's terms are 0."""
    rate, segment = recording.rate, run.segment
    beats = np.unique(
        [e.sample for e in recording.events if e.label == BEAT and segment.start <= e.sample < segment.stop]
    )
    intervals, middles = np.diff(beats) / rate, (beats[1:] + beats[:-1]) / 2
    sound = (intervals >= SHORTEST_INTERVAL) & (intervals <= LONGEST_INTERVAL)
    for event in (event for event in recording.events if event.label == DOUBT):
        sound[slice(*np.searchsorted(middles, [event.sample, event.sample + event.duration]))] = False
    if not sound.any():
        return {}
    grid = np.arange(run.starts[0], run.starts[-1] + run.length, _STEP_SECONDS * rate)
    columns = {"heart_rate": _means(np.interp(grid, middles[sound], 60 / intervals[sound]), grid, run)}
    known = np.pad(sound, 1)[np.searchsorted(beats, run.starts, "right")]
    phase = 2 * np.pi * np.interp(run.starts, beats, np.arange(len(beats)))
    for order in (1, 2):
        columns[f"cardiac_phase_cos{order}"] = np.cos(order * phase) * known
        columns[f"cardiac_phase_sin{order}"] = np.sin(order * phase) * known
    return columns
