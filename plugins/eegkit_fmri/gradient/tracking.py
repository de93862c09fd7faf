"""The part of the artifact that changes: with movement, with breathing, from slice to slice.

Like the published optimal basis set, this finds a few waveforms in the residual's high band, where there is little EEG.
But their weights then serve as terms of a regression, which gives each waveform its low band too, at the cost of one
template's share of the EEG. A waveform is used only if it behaves like the artifact, and not like the brain.
"""

from functools import lru_cache

import numpy as np

from eegkit.dsp.arrays import Floats, as_float32, even_sample
from eegkit.dsp.fir import SHIFT_REACH
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import Epochs
from eegkit_fmri.gradient.regression import cosines, explain, rows_of
from eegkit_fmri.gradient.tones import components_without_tones

_BAND_HZ = (60.0, 380.0)
_BRAIN_HZ = 40.0
_MOST_COMPONENTS = 16
_FEWEST_FEATURES = 6
_EPOCHS_A_FEATURE = 3
_ENOUGH_A_FEATURE = 28
_REACHES = np.array([256, 64, 16, 4, 1, 0], np.int64)
_BAR = 7.0
# Of the noise of the lowest features.
_LEAST_NOISE = 0.02
# Variance, in units of the noise's, from which a component counts although it is new in each epoch.
_STRONG = 10.0
_MOST_KURTOSIS = 8.0
_LEAST_PERSISTENCE = 0.4
_TONE_EPOCHS = 400
# A change of the artifact may be so much richer in low frequencies than the artifact itself.
_LOW_BAND_ALLOWANCE = 6.0


def subtract_changes(signal: Floats, epochs: Epochs, template: Floats, rate: float, cycle: int) -> int:
    """Subtract what differs from `template` between epochs, and return the number of waveforms that took.

    `cycle` is the number of epochs in a volume.
    """
    analysis, tones = _high_band(epochs.length, rate)
    affordable = len(epochs.whole_rows) // _EPOCHS_A_FEATURE
    if min(analysis.shape[1], affordable) < _FEWEST_FEATURES:
        return 0
    if affordable < analysis.shape[1]:
        loudest = np.sort(np.argsort(-np.abs(template @ analysis))[:affordable])
        analysis, tones = as_float32(analysis[:, loudest]), tones[:, :, loudest]
    aligned = epochs.cut_aligned(signal)
    features = aligned[:, SHIFT_REACH:-SHIFT_REACH] @ analysis
    low_band = _kernels.energies(*rows_of(aligned, SHIFT_REACH)) - _kernels.energies(*rows_of(features))
    if (found := _find_scores(features, epochs, tones, cycle)) is None:
        return 0
    scores, noise = found
    weights = np.minimum(_kernels.robust_weights(low_band, epochs.whole), 1 / noise)
    scores = _kernels.denoise_scores(scores, noise, epochs.whole, cycle, _REACHES, _BAR)
    high = float(np.square(template @ analysis).sum())
    allowed = _LOW_BAND_ALLOWANCE**2 * max(0.03, (float(template @ template) - high) / (high + 1e-20))
    while len(scores):
        basis, waves = explain(rows_of(aligned), np.concatenate([epochs.alias_terms, scores]), weights, rate)
        plausible = _kernels.low_to_high(scores, basis, waves[:, SHIFT_REACH:-SHIFT_REACH], analysis) <= allowed
        if plausible.all():
            epochs.level(waves, basis)
            epochs.subtract_aligned(signal, waves, basis)
            break
        scores = scores[plausible]
    return len(scores)


@lru_cache(maxsize=16)
def _high_band(length: int, rate: float) -> tuple[Floats, Floats]:
    """Cosines of the high band, made blind to slow waves; and (frequency, 2, feature): how pure tones look in them."""
    lags = np.subtract.outer(np.arange(length), np.arange(length))
    shares, waves = np.linalg.eigh(np.sinc(2 * min(_BRAIN_HZ, rate / 8) / rate * lags))
    slow = waves[:, shares > 1e-5 * shares[-1]]
    hertz = np.arange(length) * rate / (2 * length)
    band = cosines(length)[:, (hertz >= min(_BAND_HZ[0], rate / 5)) & (hertz <= _BAND_HZ[1])]
    # From the top down, since only the lowest cosines overlap the slow waves.
    orthogonal, triangle = np.linalg.qr(np.column_stack([slow, band[:, ::-1]])[:, :length])
    analysis = orthogonal[:, slow.shape[1] :][:, np.abs(np.diag(triangle))[slow.shape[1] :] > 0.1][:, ::-1]
    frequencies = np.arange(min(_BAND_HZ[0], rate / 5), min(_BAND_HZ[1], rate / 2), rate / (5 * length))
    angles = 2 * np.pi / rate * np.outer(frequencies, np.arange(length))
    return as_float32(analysis), as_float32(np.stack([np.cos(angles), np.sin(angles)], axis=1) @ analysis)


def _find_scores(features: Floats, epochs: Epochs, tones: Floats, cycle: int) -> tuple[Floats, Floats] | None:
    """The weights (components, epochs) of the waveforms that behave like the artifact, and each epoch's noise."""
    # The artifact changes little from one epoch to the next but one, so what does change is disturbance.
    weights = _kernels.calm_weights(features, epochs.whole)
    rows = even_sample(epochs.whole_rows, _ENOUGH_A_FEATURE * features.shape[1])
    weighted, n_epochs = _kernels.weighted_rows(features, rows, weights)
    covariance, crowding = weighted.T @ weighted, features.shape[1] / n_epochs
    scale = _kernels.whiten(covariance, features, max(0.2, 1 - crowding), _LEAST_NOISE)
    chance = 1.2 * (1 + crowding**0.5) ** 2  # The edge of Marchenko and Pastur's law.

    def pairs(vectors: Floats) -> Floats:
        few = even_sample(rows[rows < len(features) - 1], _TONE_EPOCHS) + np.array([[0], [1]])
        return np.asarray(features[few] @ vectors * weights[few].min(axis=0)[:, None], np.float64)

    variances, vectors = components_without_tones(covariance, chance, _MOST_COMPONENTS, tones * scale, pairs)
    waves = as_float32(vectors.T)
    scores = waves @ features.T
    # The artifact's changes last, or return with each volume, or touch all epochs. A spike or a twitch does not.
    persistence, kurtosis = _kernels.score_statistics(scores, epochs.whole, cycle)
    chosen = (persistence > _LEAST_PERSISTENCE) | ((kurtosis < _MOST_KURTOSIS) & (variances > _STRONG))
    if not chosen.any():
        return None
    return scores[chosen], _kernels.excess_noise(features, scores[chosen], waves[chosen], epochs.whole, 1.5)
