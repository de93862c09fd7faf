"""How each beat's artifact differs from the template: in delay, and in the mix of a few waveforms.

All is fitted on a few source signals, read from all channels so that the EEG cancels as far as it can. The same
measurements at times that have nothing to do with the heart show what the EEG alone gives; only the excess is used.
"""

from dataclasses import dataclass

import numpy as np

from eegkit.dsp.arrays import Floats, Mask, as_float32
from eegkit_fmri.pulse.train import Train

_SHAMS_A_BEAT = 4
_BEATS_A_FEATURE = 1.6
_LARGEST_SHIFT_SECONDS = 0.03


@dataclass(frozen=True)
class Variation:
    waves: Floats
    """(sources, beats, length), to add to the template."""
    components: int
    disturbance: Floats
    """Each beat's background power, in units of the usual."""


def sham_train(train: Train, usable: Mask) -> Train:
    """Windows spread evenly between the usable beats."""
    pairs = usable[:-1] & usable[1:]
    steps = (np.arange(pairs.sum() * _SHAMS_A_BEAT) * 0.618033988749895 % 1).reshape(-1, _SHAMS_A_BEAT)
    onsets = train.onsets[:-1][pairs, None] + np.diff(train.onsets)[pairs, None] * steps
    return Train(onsets.ravel(), train.length, train.n)


def temporal_precision(shams: Floats) -> Floats:
    """The inverse covariance of the background within a window, from (sources, shams, length)."""
    length = shams.shape[2]
    size = 64 * -(-length // 32)  # At least twice the length, and without large prime factors.
    spectrum = np.mean(np.abs(np.fft.rfft(shams[:, ::_SHAMS_A_BEAT], size)) ** 2, axis=(0, 1))
    # The floor keeps the fit from leaning on high frequencies, where the template is the least certain.
    lags = np.fft.irfft(spectrum + 0.1 * spectrum.mean() + 1e-20)
    return as_float32(np.linalg.inv(lags[np.abs(np.subtract.outer(np.arange(length), np.arange(length)))]))


def sizes_and_shifts(
    residual: Floats, template: Floats, train: Train, usable: Mask, rate: float
) -> tuple[Floats, float, Floats]:
    """Each beat's size against the template, the error of that, and its delay in samples."""
    epochs, shams = train.cut(residual), sham_train(train, usable).cut(residual)
    shapes = np.array([template, -np.gradient(template, axis=1)])
    filters = shapes @ temporal_precision(shams)
    unmix = np.linalg.pinv(np.einsum("isl,jsl->ij", filters, shapes))
    (sizes, shifts), by_chance = (unmix @ np.einsum("isl,sbl->ib", filters, rows) for rows in (epochs, shams))
    # By medians, since a sham that falls on a beat measures that beat too.
    size_error, shift_error = 1.48 * np.median(np.abs(by_chance), axis=1)
    spread = 1.48 * np.median(np.abs(shifts[usable]))
    shifts *= max(0.0, 1 - (shift_error / (spread + 1e-20)) ** 2) * usable
    return 1 + sizes, float(size_error), np.clip(shifts, -_LARGEST_SHIFT_SECONDS * rate, _LARGEST_SHIFT_SECONDS * rate)


def fit_variation(residual: Floats, template: Floats, train: Train, usable: Mask) -> Variation:
    """Each source may change by any mix of the template's waveforms and of their slopes."""
    shams = sham_train(train, usable)
    shapes = _shapes(template, int(usable.sum() / _BEATS_A_FEATURE / len(template)))
    coefficients: Floats = np.zeros((len(train.onsets), len(template) * len(shapes)))
    # At first the background still holds the variation itself, so it is measured again without.
    left = residual
    for _ in range(3):
        background = shams.cut(left)
        filters: Floats = shapes @ temporal_precision(background)
        filters = as_float32(np.linalg.solve(filters @ shapes.T, filters))
        chance = _features(background, filters)
        own = train.cut(left)
        observed = _features(own, filters) + coefficients
        power = np.mean(own**2, axis=(0, 2))
        disturbance = np.maximum(1, power / (2 * np.median(power[usable]) + 1e-20))
        coefficients, count = _shrink(observed, chance, disturbance, usable)
        waves = as_float32(coefficients.reshape(len(observed), len(template), -1).transpose(1, 0, 2)) @ shapes
        if not count:
            break
        left = residual - train.join(waves)
    return Variation(waves, count, 2 * disturbance)


def _shapes(template: Floats, most: int) -> Floats:
    """Orthonormal waveforms: the template's own, then what their slopes add."""
    waves = np.linalg.svd(template, full_matrices=False)[2]
    slopes = np.gradient(template, axis=1)
    added = np.linalg.svd(slopes - slopes @ waves.T @ waves, full_matrices=False)[2]
    return as_float32(np.vstack([waves, added])[: max(2, most)])


def _features(epochs: Floats, filters: Floats) -> Floats:
    return np.asarray((epochs @ filters.T).transpose(1, 0, 2).reshape(epochs.shape[1], -1), np.float64)


def _shrink(observed: Floats, chance: Floats, disturbance: Floats, usable: Mask) -> tuple[Floats, int]:
    """The Wiener estimate of what (beats, features) hold beyond chance, and the number of its components."""
    noise = chance.T @ chance / len(chance)
    root = np.linalg.cholesky(noise + np.eye(len(noise)) * (1e-6 * noise.diagonal().mean() + 1e-20))
    white = np.linalg.solve(root, observed.T).T
    # One odd beat, perhaps with a spike of the brain's, must not make a component of its own.
    energy = np.sum(white**2, axis=1)
    weights = usable / disturbance * np.minimum(1, 3 * np.median(energy[usable]) / (energy + 1e-20))
    variances, vectors = np.linalg.eigh((white.T * weights) @ white / usable.sum())
    # Chance spreads the variances, on both sides of the comparison; overlapping shams count as half.
    edge = (1 + np.sqrt(len(noise) / usable.sum())) ** 2 / (1 - np.sqrt(min(0.25, len(noise) / len(chance)))) ** 1.5
    kept = variances > edge
    signal = variances[kept] - edge + 0.5 * (edge - 1)
    gains = signal / (signal + np.sqrt(edge) * disturbance[:, None])
    return (white @ vectors[:, kept] * gains * usable[:, None]) @ (root @ vectors[:, kept]).T, int(kept.sum())
