"""All the scanner's runs in a recording, found from the signal. The method is eegkit's own.

A run is traced from the loudest stretch not yet explained, until what is left has under 0.3 % of a run's power.
"""

from collections.abc import Sequence

import numpy as np

from eegkit import Segment
from eegkit.dsp.arrays import Floats, Mask, true_runs
from eegkit_fmri.timing.grid import LONGEST_PAUSE_SECONDS
from eegkit_fmri.timing.markers import Markers
from eegkit_fmri.timing.pilot import Pilot, find_period
from eegkit_fmri.timing.run import Run, trace_run

# (window, shortest period, longest period) in seconds: slices first, else whole volumes that repeat only as such.
_SEARCHES = ((2.0, 0.01, 0.5), (40.0, 0.25, 12.0))
_MOST_FAILURES = 12
_QUIETEST_SHARE = 0.003
# Gradients induce millivolts. Without a scanner's markers, a smaller rhythm is more likely the brain's or a stimulus's.
_LEAST_UNMARKED_MICROVOLTS = 200.0
_LEAST_UNMARKED_SLOPE = 12_000.0  # Microvolts a second, RMS.


def find_runs(pilot: Pilot, markers: Markers, segments: Sequence[Segment], slices: int | None) -> list[Run]:
    """Trace a run from the loudest stretch not yet explained, until none is left."""
    second = max(1, round(pilot.rate / pilot.frame))
    loudness = np.convolve(pilot.power, np.ones(2 * second) / (2 * second))[second:][: len(pilot.power)]
    untried = np.ones(len(loudness), bool)
    runs: list[Run] = []
    floor, failures = 0.0, 0
    while failures < _MOST_FAILURES and (top := loudness[untried].max(initial=0)) > floor:
        loud = true_runs(untried & (loudness > 0.2 * top))
        low, high = loud[np.argmax(loud[:, 1] - loud[:, 0])]
        # Off centre, so that the remains of a failed try are not split at the same kind of place again.
        middle = low + int(0.45 * (high - low))
        near = slice(max(low, middle - second), min(high, middle + second))
        frame = near.start + int(np.argmax(pilot.power[near] >= np.quantile(pilot.power[near], 0.7)))
        seed = min(frame * pilot.frame, pilot.n_samples - 1)
        bounds = _free_bounds(pilot, seed, segments, runs, pilot.power > _QUIETEST_SHARE * pilot.power[frame])
        run = _try_seed(pilot, markers, seed, bounds, slices)
        if run:
            runs.append(run)
            taken = slice(max(0, run.start // pilot.frame - 1), run.stop // pilot.frame + 2)
            floor = max(floor, _QUIETEST_SHARE * float(np.median(loudness[taken])))
            untried[max(0, taken.start - second) : taken.stop + second] = False
        if untried[middle]:
            failures += 1
            untried[max(low, middle - 5 * second) : min(high, middle + 5 * second)] = False
    return sorted(runs, key=lambda run: run.start)


def _free_bounds(
    pilot: Pilot, seed: int, segments: Sequence[Segment], runs: list[Run], audible: Mask
) -> tuple[int, int]:
    """The samples around `seed` that hold no gap of the recording, no known run and no long silence."""
    frames = np.flatnonzero(audible)
    reach = round(LONGEST_PAUSE_SECONDS * pilot.rate / pilot.frame)
    silences = (frames[:-1][np.diff(frames) > reach] + reach // 2) * pilot.frame
    walls = np.array(
        [0, *(s.stop for s in segments), *silences, *(end for r in runs for end in (r.start, r.stop + r.ringdown))]
    )
    return int(walls[walls <= seed].max()), int(walls[walls > seed].min())


def _try_seed(pilot: Pilot, markers: Markers, seed: int, bounds: tuple[int, int], slices: int | None) -> Run | None:
    for window, shortest, longest in np.array(_SEARCHES) * pilot.rate:
        start = max(bounds[0], min(seed - int(window / 4), bounds[1] - int(window)))
        period = find_period(pilot, start, min(bounds[1], start + int(window)), max(4, shortest), longest)
        if period is None:
            continue
        # The seed itself may straddle a pause between volumes.
        for place in (seed, seed + int(2 * period), seed - int(2 * period)):
            if not bounds[0] <= place <= bounds[1] - period:
                continue
            run = trace_run(pilot, markers, place, period, bounds, slices)
            if run and _is_a_scanner(pilot, markers, run):
                return run
    return None


def _is_a_scanner(pilot: Pilot, markers: Markers, run: Run) -> bool:
    middle: Floats = run.onsets[len(run.onsets) // 2]
    if run.stop - run.start < 3 * run.period:
        return False
    if run.loud_pause:  # Then the supposed slices may be no more than a ripple within the true waveform.
        in_slices = pilot.mean_power(middle[0], middle[-1] + run.period) * run.slices * run.period
        if in_slices < 0.5 * pilot.mean_power(middle[0], middle[0] + run.volume_length) * run.volume_length:
            return False
    if run.trigger and run.trigger.label in markers.trusted:
        return True
    samples = pilot.raw(int(middle[0]), int(middle[0] + run.period))
    slope = pilot.mean_power(middle[0], middle[0] + run.period) ** 0.5 * pilot.rate
    return bool(np.median(np.ptp(samples, axis=1)) > _LEAST_UNMARKED_MICROVOLTS and slope > _LEAST_UNMARKED_SLOPE)
