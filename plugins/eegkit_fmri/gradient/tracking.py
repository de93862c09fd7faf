"""The part of the artifact that changes: with movement, with breathing, from slice to slice.

Like the published optimal basis set, this finds a few waveforms in the residual's high band, where there is little EEG.
But their weights then serve as terms of a regression, which gives each waveform its low band too, at the cost of one
template's share of the EEG. A waveform is used only if it behaves like the artifact, and not like the brain.
"""

from functools import lru_cache

import numpy as np

from eegkit_fmri.arrays import Floats, Mask, middle, single, some_of
from eegkit_fmri.fir import SHIFT_REACH
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import Epochs
from eegkit_fmri.gradient.regression import cosines, explain, robust_weights
from eegkit_fmri.gradient.tones import components_without_tones

_BAND_HZ = (60.0, 380.0)
_BRAIN_HZ = 40.0
_MOST_COMPONENTS = 16
_FEWEST_FEATURES = 6
_EPOCHS_A_FEATURE = 3
_ENOUGH_A_FEATURE = 28
_REACHES = np.array([256, 64, 16, 4, 1, 0], np.int64)
_BAR = 7.0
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
    affordable = int(epochs.whole.sum()) // _EPOCHS_A_FEATURE
    if min(analysis.shape[1], affordable) < _FEWEST_FEATURES:
        return 0
    if affordable < analysis.shape[1]:
        loudest = np.sort(np.argsort(-np.abs(template @ analysis))[:affordable])
        analysis, tones = single(analysis[:, loudest]), tones[:, :, loudest]
    aligned = epochs.cut_aligned(signal)
    core = aligned[:, SHIFT_REACH:-SHIFT_REACH]
    features = core @ analysis
    low_band = np.einsum("ij,ij->i", core, core) - np.einsum("ij,ij->i", features, features)
    scores, noise = _find_scores(features, epochs.whole, tones, cycle)
    weights = np.minimum(robust_weights(low_band, epochs.whole), single(1 / noise))
    while len(scores):
        terms = np.vstack([epochs.alias_terms, _denoise(scores, noise, epochs.whole, cycle)], dtype=np.float32)
        basis, waves = explain(aligned, terms, weights, rate)
        plausible = _like_the_artifact(terms, basis, waves, template, analysis)[-len(scores) :]
        if plausible.all():
            epochs.level(waves, basis.T)
            epochs.subtract_aligned(signal, waves, basis.T)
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
    return single(analysis), single(np.stack([np.cos(angles), np.sin(angles)], axis=1) @ analysis)


def _find_scores(features: Floats, whole: Mask, tones: Floats, cycle: int) -> tuple[Floats, Floats]:
    """The weights (components, epochs) of the waveforms that behave like the artifact, and each epoch's noise."""
    # The artifact changes little from one epoch to the next but one, so what does change is disturbance.
    steps = _kernels.distances(features[2:], features[:-2])
    all_weights = robust_weights(np.minimum(np.append(steps[:2], steps), np.append(steps, steps[-2:])), whole)
    # In double precision, since a movement can be a thousand times the noise.
    rows = some_of(np.flatnonzero(whole), _ENOUGH_A_FEATURE * features.shape[1])
    weights = all_weights[rows]
    weighted = np.multiply(features[rows], np.sqrt(weights)[:, None], dtype=np.float64)
    covariance = weighted.T @ weighted / weights.sum()
    n_features, n_epochs = len(covariance), weights.sum() ** 2 / (weights @ weights)
    covariance += np.eye(n_features) * (1e-10 * np.trace(covariance) + 1e-20)
    # A feature's noise is what the others do not predict of it.
    own = 1 / np.diag(np.linalg.inv(covariance)) / max(0.2, 1 - n_features / n_epochs)
    scale = 1 / np.sqrt(np.maximum(own, 0.02 * own[:3].max()))
    covariance *= np.outer(scale, scale)
    chance = 1.2 * (1 + np.sqrt(n_features / n_epochs)) ** 2  # The edge of Marchenko and Pastur's law.
    white = np.multiply(features, single(scale), out=features)
    few = some_of(rows[rows < len(white) - 1], _TONE_EPOCHS)
    calm = np.minimum(all_weights[few], all_weights[few + 1])[:, None]
    pairs = white[few] * calm, white[few + 1] * calm
    variances, vectors = components_without_tones(covariance, chance, _MOST_COMPONENTS, tones * single(scale), pairs)
    if not len(variances):
        return np.empty((0, len(features))), np.ones(len(features))

    scores = (single(vectors).T @ white.T).astype(np.float64)
    chosen = _behaves(scores[:, whole], variances, cycle)
    scores, vectors = scores[chosen], single(vectors[:, chosen])
    if not len(scores):
        return scores, np.ones(len(features))
    left = _kernels.misfits(white, single(scores.T), single(vectors.T)).astype(np.float64)
    return scores, np.maximum(1, left / (1.5 * middle(left[whole]) + 1e-20))


def _behaves(scores: Floats, variances: Floats, cycle: int) -> Mask:
    """The artifact's changes last, or return with each volume, or touch all epochs. A spike or a twitch does not."""
    centred = scores - scores.mean(axis=1, keepdims=True)
    squares = centred**2
    energy = squares.sum(axis=1) + 1e-20
    lags = [2, cycle] if 1 < cycle < scores.shape[1] // 3 else [2]
    persistence = np.max([np.einsum("ij,ij->i", centred[:, lag:], centred[:, :-lag]) for lag in lags], axis=0) / energy
    kurtosis = scores.shape[1] * np.einsum("ij,ij->i", squares, squares) / energy**2
    return np.asarray((persistence > _LEAST_PERSISTENCE) | ((kurtosis < _MOST_KURTOSIS) & (variances > _STRONG)))


def _denoise(scores: Floats, noise: Floats, whole: Mask, cycle: int) -> Floats:
    """Each row as what returns with each volume, plus what stands above the noise at any time scale."""
    precision = np.where(whole, 1 / noise, 0)
    periodic = np.zeros_like(scores)
    if 1 < cycle < scores.shape[1] // 3:
        place = np.arange(scores.shape[1]) % cycle
        totals = np.bincount(place, precision) + 1e-20
        means = np.array([np.bincount(place, row * precision) for row in scores]) / totals
        periodic = (means * np.clip(1 - _BAR / (means**2 * totals + 1e-20), 0, 1))[:, place]
    rest = scores - periodic
    jitter = np.array([[middle(np.abs(np.diff(row[::3])))] for row in rest])
    variance = np.clip((jitter / 0.954) ** 2, 1, 4)
    return periodic + _kernels.refine_scores(rest, precision / variance, _REACHES, _BAR)


def _like_the_artifact(terms: Floats, basis: Floats, waves: Floats, template: Floats, analysis: Floats) -> Mask:
    """Whether each term's waveform has no more of a low band than a change of this artifact could have."""
    centred = terms - terms.mean(axis=1, keepdims=True)
    own = (single(centred) @ basis.T) @ waves[:, SHIFT_REACH:-SHIFT_REACH]

    def low_to_high(rows: Floats) -> Floats:
        high = np.sum((rows @ analysis) ** 2, axis=-1)
        return np.asarray((np.sum(rows**2, axis=-1) - high) / (high + 1e-20))

    return np.asarray(low_to_high(own) <= _LOW_BAND_ALLOWANCE**2 * max(0.03, float(low_to_high(template))))
