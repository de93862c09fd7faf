"""The part of the artifact that is the same each time."""

import numpy as np

from eegkit.dsp.arrays import Floats
from eegkit.dsp.fir import SHIFT_REACH
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import Epochs
from eegkit_fmri.gradient.regression import explain, regress, rows_of
from eegkit_fmri.gradient.ringing import brief_part
from eegkit_fmri.gradient.tones import steady_tones

_RINGING_SECONDS = 0.1
_REMAINDER_TERMS = 5
_NEGLIGIBLE_MICROVOLTS = 0.5


def subtract_template(signal: Floats, epochs: Epochs, rate: float, source: Floats) -> Floats:
    """Subtract a template of all the epochs in `source`, and return its mean waveform.

    The template is a function of where the onset falls between two samples. So nothing is interpolated, and aliases,
    which no interpolation can align, go too.
    """
    rows, terms = epochs.rows(source), epochs.phase_terms
    # The weights keep a twitch or a jump of an electrode out of the template.
    basis, waves = explain(rows, terms, _kernels.disturbance_weights(*rows, terms, epochs.whole), rate)
    epochs.level(waves, basis)
    epochs.subtract(signal, waves, basis)
    return np.asarray(basis[0, 0] * waves[0])


def subtract_tones(signal: Floats, epochs: Epochs) -> Floats | None:
    """Take out the steady tones that keep step with the epochs. Returns their wave, if there are any."""
    tones = steady_tones(_kernels.project(*epochs.rows(signal), epochs.shares))
    if tones is None or tones.std() < _NEGLIGIBLE_MICROVOLTS:
        return None
    epochs.subtract(signal, tones[None], epochs.ones)
    return tones


def subtract_remainder(signal: Floats, epochs: Epochs, rate: float) -> None:
    """Like `subtract_template`, for a signal that is mostly EEG already. Steady tones stay."""
    rows = epochs.rows(signal)
    weights = _kernels.robust_weights(_kernels.energies(*rows), epochs.whole)
    if (tones := steady_tones(_kernels.project(*rows, weights / weights.sum()))) is not None:
        rows = rows_of(epochs.cut(signal) - tones)
    basis, waves = explain(rows, epochs.phase_terms[:_REMAINDER_TERMS], weights, rate)
    epochs.level(waves, basis)
    epochs.subtract(signal, waves, basis)


def subtract_ringing(signal: Floats, epochs: Epochs, rate: float, source: Floats) -> Floats:
    """Like `subtract_template`, for epochs that are mostly silent. They are few, so their mean holds much EEG."""
    rows, terms = epochs.rows(source), epochs.phase_terms
    weights = _kernels.disturbance_weights(*rows, terms, epochs.whole)
    basis, waves = regress(rows, terms, weights)
    freedom = max(1, int(epochs.whole.sum()) - len(terms)) / epochs.whole.sum()
    noise = ((epochs.cut(source) - basis.T @ waves) * np.sqrt(weights / freedom)[:, None])[epochs.whole]
    for part in np.array_split(np.arange(epochs.length), max(1, round(epochs.length / (_RINGING_SECONDS * rate)))):
        waves[:, part] = brief_part(waves[:, part], noise[:, part], rate)
    epochs.subtract(signal, waves, basis)
    return np.asarray(basis[0, 0] * waves[0])


def subtract_sliding(signal: Floats, epochs: Epochs, window: int, *, alternate: bool, scale: bool) -> Floats:
    """Subtract from each epoch the mean of the `window` aligned epochs around it, and return the mean of them all."""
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
    return np.asarray(aligned[epochs.whole, core].mean(axis=0))
