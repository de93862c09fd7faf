"""A quick high-pass for the copy that is fitted."""

import numpy as np

from eegkit_fmri.arrays import Floats, bridged
from eegkit_fmri.fir import correlate, lowpass_taps
from eegkit_fmri.gradient import _kernels

_KNOTS_A_CYCLE = 24


def without_drift(samples: Floats, cutoff: float, rate: float) -> Floats:
    """One channel without what is slower than `cutoff`, which is found from the means of short blocks."""
    finite = bridged(samples)
    signal: Floats = np.subtract(finite, finite[0]).astype(np.float32, copy=False)
    block = max(1, min(len(signal), int(rate / (_KNOTS_A_CYCLE * cutoff))))
    count = len(signal) // block
    means = signal[: count * block].reshape(count, block) @ np.full(block, 1 / block, np.float32)
    taps = lowpass_taps(cutoff, rate / block, 2)
    drift = correlate(np.pad(means, len(taps) // 2, "reflect"), taps).astype(np.float64)
    knots = np.concatenate([[0], block // 2 + block * np.arange(count), [len(signal)]])
    _kernels.subtract_polyline(signal, knots, np.concatenate([drift[:1], drift, drift[-1:]]))
    return signal
