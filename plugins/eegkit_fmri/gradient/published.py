"""The published stages that the defaults leave out, from Allen et al. (2000) and Niazy et al. (2005).

- The template of an epoch is the mean of the aligned epochs around it, times a least-squares factor.
- The optimal basis set is the first principal components of the residual above 70 Hz, fitted to each epoch.
- Adaptive noise cancellation is a least-mean-squares filter of the subtracted artifact: w += 2 mu e x.

Fractional-delay filters replace the tenfold upsampling, and the filters are windowed sincs.
"""

import numpy as np

from eegkit.dsp.arrays import Floats, as_float32
from eegkit.dsp.convolution import filter_centred
from eegkit.dsp.fir import SHIFT_REACH, short_lowpass
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import Epochs

_BASIS_HZ = 70.0
_LOWPASS_HZ = 70.0
_LONGEST_SLICE_SECONDS = 0.5
_STEP_SIZE = 0.05


def subtract_sliding(signal: Floats, epochs: Epochs, window: int, *, alternate: bool, scale: bool) -> None:
    """Subtract from each epoch the mean of the `window` aligned epochs around it."""
    aligned = epochs.cut_aligned(signal)
    templates = np.empty_like(aligned)
    stride = 2 if alternate and epochs.whole.sum() >= 4 else 1
    for first in range(stride):
        members = np.arange(first, len(epochs), stride)
        whole = members[epochs.whole[members]]
        means = _kernels.sliding_mean(aligned[whole], min(window, len(whole)))
        # An epoch that is cut short borrows its neighbour's.
        templates[members] = means[np.minimum(np.searchsorted(whole, members), len(whole) - 1)]
    core = slice(SHIFT_REACH, -SHIFT_REACH)
    share = np.mean(epochs.lengths[:, None] > np.arange(epochs.length), axis=0, dtype=np.float32)
    templates -= (templates[:, core] @ share / share.sum())[:, None]
    if scale:
        fit = np.einsum("ij,ij->i", aligned[:, core], templates[:, core])
        size = np.einsum("ij,ij->i", templates[:, core], templates[:, core])
        templates *= np.where(epochs.whole & (size > 0), fit / (size + 1e-20), 1)[:, None]
    epochs.subtract_aligned(signal, templates)


def subtract_basis(signal: Floats, epochs: Epochs, rate: float, size: int) -> int:
    """Fit the first principal components of the high-passed epochs to each one. Returns how many there were."""
    high = epochs.cut_aligned(signal - filter_centred(signal, short_lowpass(min(_BASIS_HZ, rate / 4), rate, 6)))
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


def finish(cleaned: Floats, artifact: Floats, length: int, rate: float, lowpass: float | None, *, anc: bool) -> bool:
    """Low-pass and cancel noise in place, for epochs of `length`. Returns whether the cancellation diverged."""
    cutoff, level = lowpass or min(_LOWPASS_HZ, rate / 3), cleaned[0]
    smooth = _lowpass(cleaned - level, cutoff, rate)
    if lowpass:
        cleaned[:] = smooth + level
    if not anc:
        return False
    lowest = 0.75 * np.ceil(rate / length) if length < _LONGEST_SLICE_SECONDS * rate else 2.0
    noise = _cancel_noise(smooth, _lowpass(artifact, cutoff, rate), rate, length, lowest)
    with np.errstate(over="ignore", invalid="ignore"):
        sound = bool(noise.std() <= smooth.std())
    if sound:
        cleaned -= noise
    return not sound


def _lowpass(signal: Floats, cutoff: float, rate: float) -> Floats:
    """Pass up to `cutoff`, and stop from 1.15 times that."""
    return filter_centred(signal, short_lowpass(min(1.075 * cutoff, rate / 2), rate, 14))


def _cancel_noise(cleaned: Floats, artifact: Floats, rate: float, order: int, lowest: float) -> Floats:
    """What an adaptive filter of the subtracted artifact still finds in the cleaned signal, above `lowest` Hz."""
    desired = cleaned - filter_centred(cleaned, short_lowpass(0.925 * lowest, rate, 6))
    match = float(desired @ artifact.astype(np.float64)) / (float(artifact @ artifact.astype(np.float64)) + 1e-30)
    reference = as_float32(artifact * match)
    variance = float(reference.var())
    if variance < 1e-30:
        return np.zeros_like(cleaned)
    return _kernels.cancel_noise(as_float32(desired), reference, order, _STEP_SIZE / (order * variance))
