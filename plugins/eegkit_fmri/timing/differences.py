"""How slices differ from their common template."""

import numpy as np

from eegkit.dsp.arrays import Floats
from eegkit_fmri.timing.pilot import Pilot

_LONGEST_VOLUME_SECONDS = 6.0
_LEAST_RESEMBLANCE = 0.25


def leftovers(pilot: Pilot, onsets: Floats, period: float) -> Floats:
    """A row for each slice at these onsets: what a template leaves of the pilot."""
    starts = np.rint(onsets).astype(int)
    rows = np.array([pilot.filtered(start, start + int(period)).ravel() for start in starts.tolist()], np.float64)
    terms = np.polynomial.chebyshev.chebvander(2 * (onsets - starts), min(6, len(onsets) // 6))
    return np.asarray(rows - terms @ np.linalg.lstsq(terms, rows, 1e-3)[0])


def count_slices(pilot: Pilot, times: Floats, period: float) -> int:
    """The number of slices after which their small differences repeat, or 1 if they do not."""
    longest = min(int(_LONGEST_VOLUME_SECONDS * pilot.rate / period), len(times) // 4)
    steps = np.diff(times)
    if longest < 4 or np.abs(steps[: 4 * longest] - period).max() > period / 2:
        return 1
    times = times[1 : 4 * longest]
    evenly = np.polyval(np.polyfit(np.arange(len(times)), times, 1), np.arange(len(times)))
    # Steps from slice to slice, in which slow changes vanish; each of unit size, so that no movement prevails.
    changes = np.diff(leftovers(pilot, evenly, period), axis=0)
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
