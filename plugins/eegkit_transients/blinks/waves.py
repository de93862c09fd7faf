"""Blinks and saccades in one time course, by their shape. A blink goes one way and returns; a saccade is a step."""

from dataclasses import dataclass

import numpy as np
import scipy

from eegkit.dsp.arrays import Floats

# In seconds. A wave is compared with what lies so near; a saccade is over within so long to either side.
_NEAR, _SACCADE = 0.5, 0.04
_NARROWEST_BLINK = 0.06
# Half a delta wave fits a step well too. But so much of a saccade is over at once, and so much remains 0.25 s later.
_MIN_QUICK_SHARE, _MIN_HELD_SHARE = 0.72, 0.5


@dataclass(frozen=True)
class Wave:
    """`at` is the sample of a pulse's peak or a step's middle, and start to stop is what its map is taken from."""

    at: int
    start: int
    stop: int
    size: float
    misfit: float
    """0 for a perfect shape. A pulse's is its swing to the other side; a step's is the root of 1 - r^2."""
    is_step: bool


def pulses(course: Floats, rate: float, threshold: float) -> list[Wave]:
    """The positive peaks over `threshold`."""
    near, found = round(_NEAR * rate), []
    for at in _peaks(course, round(0.15 * rate), threshold):
        first = max(0, at - 4 * near)
        low = first + np.flatnonzero(course[first : at + 4 * near] < course[at] / 2)
        if not (len(low) and low[0] < at < low[-1]):
            continue
        rise, fall = int(low[low < at][-1]), int(low[low > at][0])
        width = fall - rise - 1
        swing = -course[max(0, rise - near) : fall + near].min() / course[at]
        misfit = float(swing) if width >= _NARROWEST_BLINK * rate else 1.0
        reach = min(width, near // 2)
        found.append(Wave(at, max(0, rise - reach), min(len(course), fall + reach), float(course[at]), misfit, False))
    return found


def steps(course: Floats, rate: float, threshold: float) -> list[Wave]:
    """The quick changes over `threshold`, of either sign."""
    half = max(1, round(_SACCADE * rate))
    changes = np.pad(course[2 * half :] - course[: -2 * half], half)
    ramp, found = np.clip(np.arange(-5 * half, 5 * half + 1) / half, -1, 1), []
    for at in _peaks(abs(changes), 3 * half, threshold):
        if 5 * half <= at < len(course) - 5 * half:
            own = course[at - 5 * half : at + 5 * half + 1]
            own = own - own.mean()
            size = (own @ ramp) / (ramp @ ramp)
            misfit = float(np.linalg.norm(own - size * ramp) / np.linalg.norm(own))
            held = course[at + 4 * half : at + 8 * half].mean() - course[max(0, at - 8 * half) : at - 4 * half].mean()
            if abs(changes[at]) < _MIN_QUICK_SHARE * abs(2 * size) or held * size < _MIN_HELD_SHARE * 2 * size**2:
                misfit = 1.0
            found.append(Wave(at, at - 5 * half, at + 5 * half + 1, float(2 * size), misfit, True))
    return found


def _peaks(course: Floats, reach: int, threshold: float) -> list[int]:
    highest = (course > threshold) & (course == scipy.ndimage.maximum_filter1d(course, 2 * reach + 1))
    highest[1:] &= course[1:] != course[:-1]
    return [int(at) for at in np.flatnonzero(highest)]
