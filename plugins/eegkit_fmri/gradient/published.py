"""The published stages that the defaults leave out: a fixed basis set, the low-pass and noise cancellation."""

import numpy as np

from eegkit.dsp.arrays import Floats, as_float32
from eegkit.dsp.convolution import filter_centred
from eegkit.dsp.fir import SHIFT_REACH, short_lowpass
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import Epochs

BASIS_HZ = 70.0
_STEP_SIZE = 0.05


def subtract_basis(signal: Floats, epochs: Epochs, rate: float, size: int) -> int:
    """Fit the first principal components of the high-passed epochs to each one. Returns how many there were."""
    high = epochs.cut_aligned(signal - filter_centred(signal, short_lowpass(min(BASIS_HZ, rate / 4), rate, 6)))
    core = high[:, SHIFT_REACH:-SHIFT_REACH]
    core = (core - core.mean(axis=1, keepdims=True)) * epochs.whole[:, None]
    # As many components as epochs would fit everything, the EEG too.
    size = min(size, int(epochs.whole.sum()) // 2, epochs.length // 2)
    if len(core) < core.shape[1]:
        scores = np.linalg.eigh((core @ core.T).astype(np.float64))[1][:, ::-1][:, :size]
    else:
        scores = core @ np.linalg.eigh((core.T @ core).astype(np.float64))[1][:, ::-1][:, :size]
        scores /= np.linalg.norm(scores, axis=0) + 1e-20
    epochs.subtract_aligned(signal, as_float32(scores).T @ high, scores.T)
    return size


def lowpass(signal: Floats, cutoff: float, rate: float) -> Floats:
    """Pass up to `cutoff`, and stop from 1.15 times that."""
    return filter_centred(signal, short_lowpass(min(1.075 * cutoff, rate / 2), rate, 14))


def cancel_noise(cleaned: Floats, artifact: Floats, rate: float, order: int, lowest: float) -> Floats:
    """What an adaptive filter of the subtracted artifact still finds in the cleaned signal, above `lowest` Hz."""
    desired = cleaned - filter_centred(cleaned, short_lowpass(0.925 * lowest, rate, 6))
    match = float(desired @ artifact.astype(np.float64)) / (float(artifact @ artifact.astype(np.float64)) + 1e-30)
    reference = as_float32(artifact * match)
    variance = float(reference.var())
    if variance < 1e-30:
        return np.zeros_like(cleaned)
    return _kernels.cancel_noise(as_float32(desired), reference, order, _STEP_SIZE / (order * variance))
