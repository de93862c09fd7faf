"""To and from the low rate at which the pulse artifact is fitted."""

import numpy as np

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, as_float32
from eegkit.dsp.convolution import polyphase
from eegkit.dsp.fir import short_lowpass

# This keeps 40 Hz, above which the pulse artifact has nothing.
_LEAST_RATE = 110.0
REACH = 8
"""Coarse samples to either side that a conversion looks at."""


class Coarse:
    """Coarse sample m stands at sample m * factor."""

    def __init__(self, rate: float) -> None:
        self.factor = max(1, int(rate / _LEAST_RATE))
        self.rate = rate / self.factor
        self._down = polyphase(short_lowpass(0.5, self.factor, REACH / 2), self.factor)
        self._up = as_float32(self._down[:, ::-1].astype(np.float64) * self.factor)

    def down(self, samples: Floats) -> Floats:
        count = -(-len(samples) // self.factor)
        padding = REACH * self.factor, (count + REACH) * self.factor - len(samples)
        return kernels.decimate(np.pad(as_float32(samples), padding, "reflect"), self._down, 0, count, 0)

    def subtract(self, samples: Floats, coarse: Floats, skip: int) -> None:
        """From each row its row of `coarse`, which has REACH more at either end, and begins `skip` samples earlier."""
        kernels.subtract_interpolated(samples, as_float32(coarse), self._up, skip)
