"""A quick high-pass for the copy that is fitted."""

import numpy as np

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, bridge_missing
from eegkit.dsp.convolution import correlate
from eegkit.dsp.fir import short_lowpass

_KNOTS_A_CYCLE = 24


def without_drift(samples: Floats, cutoff: float, rate: float) -> Floats:
    """One channel without what is slower than `cutoff`, which is found from the means of short blocks."""
    finite = bridge_missing(samples)
    signal: Floats = np.subtract(finite, finite[0]).astype(np.float32, copy=False)
    block = max(1, min(len(signal), int(rate / (_KNOTS_A_CYCLE * cutoff))))
    count = len(signal) // block
    means = signal[: count * block].reshape(count, block) @ np.full(block, 1 / block, np.float32)
    taps = short_lowpass(cutoff, rate / block, 2)
    drift = correlate(np.pad(means, len(taps) // 2, "reflect"), taps).astype(np.float64)
    knots = np.concatenate([[0], block // 2 + block * np.arange(count), [len(signal)]])
    kernels.subtract_polyline(signal, knots, np.concatenate([drift[:1], drift, drift[-1:]]))
    return signal
