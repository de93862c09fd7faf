"""From the times at which a waveform recurs to a run's grid of volumes and slices. The method is eegkit's own.

Slice s of volume v starts at V(v) + s x period. V is straight for steady clocks, and in pieces where that halves what a
template leaves. Volumes show in a dead time, in markers, or in the lag at which the slices' small differences repeat.
"""

from dataclasses import dataclass

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, even_sample
from eegkit_fmri.timing.pilot import Pilot

_LONGEST_BURST_SECONDS = 6.0
LONGEST_PAUSE_SECONDS = 20.0
_LONGEST_HOLE_SECONDS = 10.0
_TRIAL_SLICES = 200
SPARE = 2
# Volumes that stay this close to a whole number of samples come from synchronised clocks.
_LOCKED_SAMPLES = 0.05
_LONGEST_VOLUME_SECONDS = 6.0
_LEAST_RESEMBLANCE = 0.25


@dataclass(frozen=True)
class Train:
    """The slices that were recognised in one run. Some may be missing, as during a movement."""

    times: Floats
    period: float
    volume: tuple[int, float] | None
    """(slices, samples), where a pause shows the end of each volume."""
    anchors: Floats
    """The starts of the volumes that were seen whole, where a pause shows them."""


@dataclass(frozen=True)
class Grid:
    onsets: Floats
    """(volumes, slices), with two spare volumes at either end."""
    first: int
    last: int
    """The flat indices of the first and last slice recognised."""


def chains(times: Floats, period: float, rate: float) -> Indices:
    """The bounds of the stretches in which each time follows the last by one period."""
    breaks = np.flatnonzero(np.abs(np.diff(times) - period) > jitter(rate)) + 1
    return np.concatenate([[0], breaks, [len(times)]])


def follow_train(times: Floats, period: float, seed: float, pilot: Pilot) -> Train | None:
    """Of these times, those that belong to the same run as the one at `seed`."""
    counts = np.diff(chains(times, period, pilot.rate))
    times = times[np.repeat(counts > 1, counts)]
    if len(times) < 2:
        return None
    bounds = chains(times, period, pilot.rate)
    centre = int(np.argmin(np.abs(times - seed)))
    here = int(np.searchsorted(bounds, centre, "right")) - 1
    near = bounds[max(0, here - 4) : here + 6]
    period = float(np.mean(np.diff(times[bounds[here] : bounds[here + 1]])))
    volume = _volume_from_pauses(times, near, period, pilot.rate)
    pause = volume[1] - volume[0] * period if volume else 0.0
    loudness = pilot.mean_power(times[centre], times[centre] + period)

    def linked(index: int) -> bool:
        hole = times[index] - times[index - 1] - period
        if hole < 1.5 * pause + period / 2:
            return True
        pauses = pause * np.arange(int(hole // volume[1]) + 2 if volume else 1)
        on_grid = np.abs((hole - pauses + period / 2) % period - period / 2).min() <= jitter(pilot.rate)
        if not on_grid or hole > _LONGEST_HOLE_SECONDS * pilot.rate:
            return False
        energy = pilot.mean_power(times[index - 1] + period, times[index]) * hole
        return bool(energy > 0.1 * loudness * max(hole - pause, period))

    low, high = here, here + 1
    while low > 0 and linked(bounds[low]):
        low -= 1
    while high < len(bounds) - 1 and linked(bounds[high]):
        high += 1
    starts = bounds[low:high]
    anchors = times[starts[np.diff(bounds[low : high + 1]) == volume[0]]] if volume else np.empty(0)
    return Train(times[bounds[low] : bounds[high]], period, volume if len(anchors) else None, anchors)


def _volume_from_pauses(times: Floats, bounds: Indices, period: float, rate: float) -> tuple[int, float] | None:
    counts = np.diff(bounds)
    slices = int(np.argmax(np.bincount(counts, weights=counts)))
    whole = counts == slices
    lengths = np.diff(times[bounds[:-1]])[whole[:-1]]
    if whole.sum() < 2 or 2 * slices * whole.sum() < counts.sum() or slices * period > _LONGEST_BURST_SECONDS * rate:
        return None
    length = float(np.quantile(lengths, 0.5, method="lower"))
    return (slices, length) if length - slices * period < LONGEST_PAUSE_SECONDS * rate else None


def lay_grid(train: Train, slices: int, anchors: Floats, pilot: Pilot) -> Grid:
    """Give each slice its volume and place, fill those missing, and take the measuring noise out of the times."""
    times, period = train.times, train.period
    length = train.volume[1] if train.volume else slices * period
    numbers = np.concatenate([[0], np.cumsum(np.maximum(1, np.rint(np.diff(anchors) / length)))])
    nearest = np.maximum(0, np.searchsorted(anchors, times + period / 2) - 1)
    later, within = np.divmod(times - anchors[nearest] + period / 2, length)
    place = (within // period).astype(int)
    keep = (place < slices) & (np.abs(within % period - period / 2) < period / 4)
    times, place, volume = times[keep], place[keep], (numbers[nearest] + later).astype(int)[keep]
    volume += SPARE - volume.min()
    seen = np.bincount(volume)
    present = np.flatnonzero(seen)

    def volume_means(values: Floats | Indices) -> Floats:
        return np.asarray(np.bincount(volume, values) / np.maximum(seen, 1))

    if slices > 1:
        spread = place - volume_means(place)[volume]
        period = float(spread @ (times - volume_means(times)[volume]) / (spread @ spread))
    measured = volume_means(times - place * period)[present]

    def onsets_within(tolerance: float) -> Floats:
        starts, step, spacing = _straighten(present, measured, tolerance), length, period
        if len(present) > 1:
            step = float((starts[-1] - starts[0]) / (present[-1] - present[0]))
        locked = starts.mean() + round(step) * (present - present.mean())
        if np.abs(starts - locked).max() < _LOCKED_SAMPLES:
            starts, step = locked, round(step)
        if not train.volume and abs(step - slices * period) < tolerance:
            spacing = step / slices
        numbered = np.arange(present[-1] + SPARE + 1)
        starts = np.interp(numbered, present, starts - step * present) + step * numbered
        return starts[:, None] + spacing * np.arange(slices)

    # Movement and aliases bend the waveform, and so the measured times. Steady clocks are the rule, so a freer
    # timing must earn its place by fitting the signal clearly better.
    onsets, noise = onsets_within(jitter(pilot.rate)), max(0.05, 2e-5 * pilot.rate)
    wandering, uneven = onsets_within(noise), onsets.copy()
    uneven[volume, place] = times
    # The outermost slices may be cut short, or belong to another sequence.
    inner = np.arange(len(times))[SPARE:-SPARE] if len(times) > 8 * SPARE else np.arange(len(times))
    for rival in (wandering, uneven):
        differences = np.abs(rival - onsets)[volume, place][inner]
        if differences.max() > 2 * noise:
            trial = np.union1d(even_sample(inner, _TRIAL_SLICES), inner[np.argsort(differences)[-20:]])
            old, new = (np.sum(residuals(pilot, g[volume[trial], place[trial]], period) ** 2) for g in (onsets, rival))
            onsets = rival if new < 0.5 * old else onsets
    flat = volume * slices + place
    return Grid(onsets, int(flat.min()), int(flat.max()))


def _straighten(numbers: Indices, times: Floats, tolerance: float) -> Floats:
    """The fewest straight pieces that follow the times: one for steady clocks, more where they wander or jump."""
    straight = times.copy()
    pieces = [(0, len(times))]
    while pieces:
        low, high = pieces.pop()
        if high - low < 3:
            continue
        x, y = numbers[low:high] - numbers[low:high].mean(), times[low:high]
        line = y.mean() + x * (x @ (y - y.mean())) / (x @ x)
        off = np.abs(y - line) > tolerance
        # A lone stray is a disturbed measurement.
        if off.mean() < 0.05 and not np.any(off[2:] & off[1:-1] & off[:-2]):
            straight[low:high] = line
        else:
            pieces += [(low, (low + high) // 2), ((low + high) // 2, high)]
    return straight


def jitter(rate: float) -> float:
    """How far, in samples, a slice may stray and still be in step."""
    return max(1.5, 3e-4 * rate)


def residuals(pilot: Pilot, onsets: Floats, period: float) -> Floats:
    """A row for each slice at these onsets: what a template leaves of the pilot."""
    starts = np.rint(onsets).astype(int)
    rows = np.array([pilot.filtered(start, start + int(period)).ravel() for start in starts.tolist()], np.float64)
    regressors = np.polynomial.chebyshev.chebvander(2 * (onsets - starts), min(6, len(onsets) // 6))
    return np.asarray(rows - regressors @ np.linalg.lstsq(regressors, rows, 1e-3)[0])


def count_slices(pilot: Pilot, times: Floats, period: float) -> int:
    """The number of slices after which their small differences repeat, or 1 if they do not."""
    longest = min(int(_LONGEST_VOLUME_SECONDS * pilot.rate / period), len(times) // 4)
    steps = np.diff(times)
    if longest < 4 or np.abs(steps[: 4 * longest] - period).max() > period / 2:
        return 1
    times = times[1 : 4 * longest]
    evenly = np.polyval(np.polyfit(np.arange(len(times)), times, 1), np.arange(len(times)))
    # Steps from slice to slice, in which slow changes vanish; each of unit size, so that no movement prevails.
    changes = np.diff(residuals(pilot, evenly, period), axis=0)
    changes /= np.linalg.norm(changes, axis=1, keepdims=True) + 1e-30
    products = changes @ changes.T
    lags = np.arange(3, longest + 1)
    resemblance = np.array([np.diagonal(products, lag).mean() for lag in lags])
    slices = int(lags[np.argmax(resemblance > 0.8 * resemblance.max())])
    # Hum resembles itself at many other lags too.
    apart = np.abs((lags + 1) % slices - 1) > 1
    clear = resemblance.max() > max(_LEAST_RESEMBLANCE, 2 * np.abs(resemblance[apart]).max(initial=1 - apart.any()))
    return slices if clear else 1


def find_brief_dead_time(times: Floats, period: float, rate: float) -> tuple[int, int] | None:
    """(slices in a volume, index of a first slice), where a step is longer by less than `jitter` after so many."""
    steps = np.diff(times)
    if np.abs(steps - period).max() > period / 2 or np.abs(steps - np.rint(steps)).max() < 0.1:
        return None  # Slices are missing, or they are uneven because they start on whole samples.
    excess = steps - np.median(steps)
    long = excess > max(0.03, 8 * np.median(np.abs(excess)))
    for slices in range(3, min(int(_LONGEST_VOLUME_SECONDS * rate / period), len(steps) // 4) + 1):
        shares = long[: len(long) // slices * slices].reshape(-1, slices).mean(axis=0)
        if shares.max() > 0.85 and long.mean() < 2.5 / slices:
            return slices, int(np.argmax(np.bincount(np.arange(len(steps)) % slices, excess * long))) + 1
    return None
