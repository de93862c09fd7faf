"""To and from the low rate at which the pulse artifact is fitted."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegkit_fmri.arrays import Floats, single
from eegkit_fmri.fir import lowpass_taps

# This keeps 40 Hz, above which the pulse artifact has nothing.
_LEAST_RATE = 110.0
REACH = 8
"""Coarse samples to either side that a conversion looks at."""


class Coarse:
    """Coarse sample m stands at sample m * factor."""

    def __init__(self, rate: float) -> None:
        self.factor = max(1, int(rate / _LEAST_RATE))
        self.rate = rate / self.factor
        taps = lowpass_taps(0.5, self.factor, REACH / 2)
        self._phases = single(np.append(taps, np.zeros(self.factor - 1)).reshape(2 * REACH + 1, self.factor))

    def down(self, samples: Floats) -> Floats:
        count = -(-len(samples) // self.factor)
        padding = REACH * self.factor, (count + REACH) * self.factor - len(samples)
        parts = self._phases @ np.pad(samples, padding, "reflect").reshape(-1, self.factor).T
        return np.asarray(sum(part[lag : lag + count] for lag, part in enumerate(parts)))

    def up(self, coarse: Floats) -> Floats:
        """From m samples and REACH more at either end, to m * factor."""
        lagged = single(sliding_window_view(coarse, len(coarse) - 2 * REACH))
        return (lagged.T @ single(self._phases[::-1] * self.factor)).ravel()
