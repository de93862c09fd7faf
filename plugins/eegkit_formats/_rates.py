"""Slow channels at the rate of the fastest, for formats in which each channel has its own."""

from fractions import Fraction

import numpy as np

from eegkit import Recording
from eegkit.dsp.convolution import Resampler
from eegkit.dsp.fir import windowed_sinc
from eegkit.plugin import Samples, with_margin

# The interpolating sinc: its reach in slow samples, and the shape of its Kaiser window.
_REACH, _BETA = 24, 9.0


def _sinc(lags: Samples) -> Samples:
    # Kaiser's window with its pedestal. Each row of taps sums to one, or a DC offset would come out as a tone.
    inside = 1 - (lags / _REACH) ** 2
    return windowed_sinc(lags, 0.5, np.i0(_BETA * np.sqrt(np.maximum(0, inside))) * (inside > 0))


def at_higher_rate(slow: Recording, ratio: Fraction) -> Recording:
    # Codes and readings such as SpO2 or body position would ring; they hold their value.
    smooth = [
        row
        for row, channel in enumerate(slow.channels)
        if channel.type != "stim" and (channel.type != "misc" or channel.unit == "uV")
    ]
    return with_margin(slow, Resampler(ratio, _REACH, _sinc), _REACH, rows=smooth, ratio=ratio)
