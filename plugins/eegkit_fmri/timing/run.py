"""One run of the scanner, traced from a place where it is loud, to the sample. The method is eegkit's own.

With x the signal's steps and m those of whole slices nearby, a run ends at the n that minimises the sum up to n of
3 (x - m)^2 - x^2: where subtracting the waveform stops paying, as it does where the sequence changes.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from eegkit.dsp.arrays import Floats
from eegkit.dsp.convolution import correlate
from eegkit.dsp.fir import SHIFT_REACH, shift_taps
from eegkit_fmri.timing.grid import (
    SPARE,
    Grid,
    Train,
    chains,
    count_slices,
    find_brief_dead_time,
    follow_train,
    jitter,
    lay_grid,
)
from eegkit_fmri.timing.markers import Markers, Trigger
from eegkit_fmri.timing.pilot import Pilot, find_repeats

FEWEST_EPOCHS = 4
_LEAD_SECONDS = 0.0015
_LOOK_AHEAD_SECONDS = 15.0
_MOST_SHIFTS = 24
_MARKER_LEAD_SECONDS = 0.005
# Cables and amplifiers ring for less than this. The rest of a silent pause is left alone, with its evoked responses.
RINGING_SECONDS = 0.3
_RINGDOWN_SECONDS = 0.04
_SPILL_SECONDS = 0.02
_LONGEST_SLICE_SECONDS = 0.25
# Shares of one waveform's energy.
_FAINT = 1e-4
_HARMLESS = 1e-3
# What a template leaves counts so many times. Else it would go on into another sequence that is only half alike.
_MISFIT = 3.0
# Of the waveform's mean power.
_QUIET = 2e-3
_QUIET_SECONDS = 0.003
_LONGEST_LEAD_IN_SECONDS = 0.02


@dataclass(frozen=True)
class Run:
    """Times are in samples. Where no volumes can be told, each repeat of the waveform is a volume of one slice."""

    start: int
    stop: int
    onsets: Floats
    """(volumes, slices); the first and last volume may reach beyond `start` and `stop`."""
    period: float
    volume_length: float
    tail: float
    """How much of the pause after a volume's last slice holds artifact."""
    loud_pause: bool
    ringdown: int
    """The samples after `stop` in which the last slice may still ring."""
    trigger: Trigger | None
    has_volumes: bool

    @property
    def slices(self) -> int:
        return int(self.onsets.shape[1])


@dataclass(frozen=True)
class Edge:
    tight: int
    """Beyond this the signal does not resemble the artifact."""
    loose: int
    """Up to here a template does no harm, since it is quiet."""


def trace_run(
    pilot: Pilot, markers: Markers, seed: int, period: float, bounds: tuple[int, int], slices: int | None
) -> Run | None:
    """The run within `bounds` whose waveform of about `period` samples is found at `seed`."""
    onset = _true_onset(pilot, seed, period, bounds)
    times = find_repeats(pilot, onset, period, bounds[0], bounds[1] - int(period))
    train = follow_train(times, period, onset, pilot)
    if train is None or len(train.times) < FEWEST_EPOCHS:
        return None
    trigger = markers.find(train.times, train.period, train.volume)
    grid = lay_grid(train, *_volumes(pilot, train, trigger, slices), pilot)
    run = _with_edges(pilot, grid, train, trigger, bounds)
    return replace(run, has_volumes=True) if slices == 1 else run


def _true_onset(pilot: Pilot, seed: int, period: float, bounds: tuple[int, int]) -> int:
    """The start of a slice near `seed`. Only the start of a run or the end of a pause shows where slices begin."""
    times = find_repeats(
        pilot, seed, period, bounds[0], min(bounds[1], seed + int(max(6 * period, _LOOK_AHEAD_SECONDS * pilot.rate)))
    )
    links = chains(times, period, pilot.rate)
    candidates = [times[low:high] for low, high in pairwise(links) if high - low > 1]
    if not candidates:
        return seed
    period = float(np.mean(np.diff(max(candidates, key=len))))
    # A chain that follows the last one in step only resumes it, after slices that went unrecognised.
    chain = candidates[0]
    for before, after in pairwise(candidates):
        if abs((after[0] - before[-1] + period / 2) % period - period / 2) > jitter(pilot.rate):
            chain = after
    inside, outside = round(chain[0] + period), max(bounds[0], round(chain[0] - period))
    edge = find_edge(pilot, inside, outside, period * np.arange(1, min(len(chain) - 1, _MOST_SHIFTS) + 1), period)
    if edge.tight > bounds[0] + _LEAD_SECONDS * pilot.rate:
        begins = back_to_quiet(pilot, edge.tight, period, bounds[0]) - _LEAD_SECONDS * pilot.rate
    else:  # The scanner was running already: cut where it is quietest.
        begins = chain[0] + np.argmin(np.sum(pilot.filtered(round(chain[0]), inside) ** 2, axis=0))
    # From the middle of the chain, since a run's first slices may differ from the rest.
    return int(np.rint(chain[(len(chain) - 1) // 2] + begins - chain[0]))


def _volumes(pilot: Pilot, train: Train, trigger: Trigger | None, slices: int | None) -> tuple[int, Floats]:
    """The number of slices in a volume, and the times of some volumes' first slices."""
    if train.volume:
        return train.volume[0], train.anchors
    marked_slices = trigger.slices if trigger and trigger.slices > 1 else None
    brief = None if marked_slices else find_brief_dead_time(train.times, train.period, pilot.rate)
    slices = slices or marked_slices or (brief[0] if brief else count_slices(pilot, train.times, train.period))
    if len(train.times) < 2 * slices:
        slices = 1
    index = np.concatenate([[0], np.cumsum(np.rint(np.diff(train.times) / train.period))]).astype(int)
    first = brief[1] % slices if brief else 0
    if trigger and trigger.slices == slices:
        marked = np.rint(np.interp(trigger.samples, train.times, index)).astype(int)
        first = int(np.argmax(np.bincount(marked % slices)))
    return slices, train.times[index % slices == first]


def _with_edges(pilot: Pilot, grid: Grid, train: Train, trigger: Trigger | None, bounds: tuple[int, int]) -> Run:
    onsets = grid.onsets + _marker_lead(grid.onsets.ravel(), trigger, pilot.rate)
    slices, flat = onsets.shape[1], onsets.ravel()
    length = float(np.mean(np.diff(onsets[:, 0])))
    period = float(np.mean(np.diff(onsets))) if slices > 1 else length
    pause = max(0.0, length - slices * period) if train.volume else 0.0
    loud_pause = pause > 0 and _is_loud(pilot, onsets[SPARE:-SPARE, -1], period, pause)
    tail = pause if loud_pause else min(pause, RINGING_SECONDS * pilot.rate)
    # The slices at the ends may be cut short, and so may those beyond them. Whole ones stand in for them.
    first, last = grid.first, grid.last
    steps = np.arange(1, _MOST_SHIFTS + 1) * slices if train.volume else SPARE + np.arange(1, _MOST_SHIFTS + 1)
    steps = np.minimum(steps[: max(1, np.count_nonzero(steps < last - first))], last - first)
    inside, outside = round(flat[first] + period), max(bounds[0], round(flat[first - SPARE]))
    begins = find_edge(pilot, inside, outside, flat[first + steps] - flat[first], period)
    inside, outside = round(flat[last]), min(bounds[1], round(flat[last + SPARE] + period))
    ends = find_edge(pilot, inside, outside, flat[last - steps] - flat[last], period)

    # A slice's quiet start and end belong to it. Its neighbour's begin a little before the artifact does.
    slack = (_LEAD_SECONDS + _MARKER_LEAD_SECONDS) * pilot.rate
    earliest = back_to_quiet(pilot, begins.tight, period, bounds[0])
    first = max(0, int(np.searchsorted(flat, earliest + (0 if earliest == bounds[0] else slack), "right")) - 1)
    last = int(np.searchsorted(flat, ends.tight - (0 if ends.tight == bounds[1] else slack))) - 1
    start = max(min(begins.loose, earliest), min(round(flat[first]), earliest))
    if earliest > flat[first] + period:  # It begins in a pause, with what comes before a volume.
        start = earliest
    stop = min(bounds[1], ends.loose, round(flat[last] + period + (tail if last % slices == slices - 1 else 0)))
    if ends.tight < min(bounds[1], flat[last] + _SPILL_SECONDS * pilot.rate):  # That is only the slice before, ringing.
        stop = ends.tight
    ringdown = (
        0 if tail and last % slices == slices - 1 else min(bounds[1] - stop, round(_RINGDOWN_SECONDS * pilot.rate))
    )
    has_volumes = slices > 1 or period > _LONGEST_SLICE_SECONDS * pilot.rate
    onsets = onsets[first // slices : last // slices + 1]
    return Run(start, stop, onsets, period, length, tail, loud_pause, ringdown, trigger, has_volumes)


def _marker_lead(onsets: Floats, trigger: Trigger | None, rate: float) -> float:
    """The shift that puts onsets on their markers, if those come just as the artifact begins."""
    if trigger is None:
        return 0.0
    nearest = np.rint(np.interp(trigger.samples, onsets, np.arange(len(onsets)))).astype(int)
    lead = float(np.median(trigger.samples - onsets[nearest]))
    return lead if -_MARKER_LEAD_SECONDS * rate <= lead <= _LEAD_SECONDS * rate / 2 else 0.0


def _is_loud(pilot: Pilot, last_slices: Floats, period: float, pause: float) -> bool:
    """Whether gradients switch in the dead time too: all along, or as briefly as a spin-labelling train's ends do."""
    spill, ringing = round(0.01 * pilot.rate), round(RINGING_SECONDS * pilot.rate)
    if pause < 3 * spill:
        return False
    ends = np.rint(last_slices[max(0, len(last_slices) // 2 - 3) :][:6] + period).astype(int).tolist()
    # The median over volumes, since an electrode may jump in one.
    power = np.median([pilot.filtered(end, end + int(pause) - spill) ** 2 for end in ends], axis=(0, 1))
    slices = np.median([pilot.mean_power(end - period, end) for end in ends])
    brief = power[ringing:].max(initial=0) > max(0.001 * slices, 30 * np.median(power))
    return bool(brief or power[spill:].mean() > 0.01 * slices)


def find_edge(pilot: Pilot, inside: int, outside: int, shifts: Floats, period: float) -> Edge:
    """Go from `inside` the scan towards `outside`, as long as the signal resembles itself at one of these shifts."""
    low, high = sorted((inside, outside))
    if high - low < 3:
        return Edge(outside, outside)
    # Aliases repeat only after a whole number of samples.
    shift = float(shifts[np.argmin(np.abs(shifts - np.rint(shifts)) + 0.002 * np.arange(len(shifts)))])
    whole = round(shift)
    (taps,) = shift_taps(np.array([shift - whole]))
    around = pilot.raw(low + whole - SHIFT_REACH, high + whole + SHIFT_REACH)
    model = np.array([correlate(row - np.median(row), taps) for row in around], np.float64)
    direction = 1 if outside > inside else -1
    signal, model = pilot.raw(low, high)[:, ::direction], model[:, ::direction]
    costs = _cost_of_ending(signal, model, round(period), 1)
    cost = np.median(_cost_of_ending(signal, model, round(period), _MISFIT), axis=0)
    best = int(np.argmin(cost))
    tight = int(np.argmax(cost <= cost[best] + _FAINT))
    harmful = np.flatnonzero(np.any(costs[:, best:] > costs[:, best, None] + _HARMLESS, axis=0))
    loose = best + int(harmful[0]) - 1 if len(harmful) else len(cost) - 1
    # The last samples before a wall say too little to leave them out.
    loose = len(cost) - 1 if loose >= len(cost) - 3 else loose
    return Edge(inside + direction * tight, inside + direction * loose)


def back_to_quiet(pilot: Pilot, begins: int, period: float, earliest: int) -> int:
    """The end of the silence shortly before `begins`, if there is one.

    A first slice lacks the ringing of a slice before it, so it comes to resemble the others only after it has begun.
    """
    low, width = (
        max(earliest, begins - round(_LONGEST_LEAD_IN_SECONDS * pilot.rate)),
        round(_QUIET_SECONDS * pilot.rate),
    )
    lag = max(1, round(0.001 * pilot.rate))
    samples = pilot.raw(low - lag, begins + round(period))
    slopes = (samples[:, lag:] - samples[:, :-lag]) ** 2
    loud = np.median(slopes / (slopes.mean(axis=1, keepdims=True) + 1e-30), axis=0)[: begins - low] > _QUIET
    for end in range(len(loud), -1, -1):
        if not loud[max(0, end - max(2, width)) : end].any() and (end >= width or low == earliest):
            return low + end
    return begins


def _cost_of_ending(signal: Floats, model: Floats, period: int, misfit: float) -> Floats:
    """For each channel and n, how rough the signal is once the model's first n samples are subtracted."""
    steps, model_steps = np.diff(signal), np.diff(model)
    change = np.cumsum(misfit * (steps - model_steps) ** 2 - steps**2, axis=1)
    # Where the artifact breaks off with a jump, ending the model at the very same sample undoes that.
    jump = np.minimum(0, misfit * (steps + model[:, :-1]) ** 2 - steps**2)
    cost = np.hstack([np.zeros((len(signal), 1)), jump[:, :1], change[:, :-1] + jump[:, 1:], change[:, -1:]])
    energy = np.sum(model_steps[:, :period] ** 2, axis=1, keepdims=True)
    return np.asarray(cost / (energy + 1e-30))
