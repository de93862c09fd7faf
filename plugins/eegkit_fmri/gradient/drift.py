"""The part of the artifact that changes over minutes, in every slice harmonic on its own.

In real recordings the lowest harmonics, which lie among the brain's rhythms, wander by a tenth while the high ones
stay. So each harmonic's amplitude is measured in each slice, and is modelled as a random walk in white noise: the EEG.
The Wiener filter for that has the gain 1 / (1 + (v / corner)^2) at v Hz from the harmonic (Whittaker 1922). The noise
is measured further from the harmonic, and the corner is that of maximum likelihood. Without evidence of a walk, nothing
is removed.

Channels share two things. The harmonics change together in a few waveforms, which all channels help to find. And the
EEG and the pulse artifact have a spatial covariance, so some mixtures of channels show the walk far more clearly than
any single channel does. The filter works on those mixtures.
"""

import numpy as np
import scipy

from eegkit.dsp.arrays import Floats, as_float32
from eegkit.dsp.fir import SHIFT_REACH
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import Epochs
from eegkit_fmri.gradient.motion import Motion

SHORTEST_SECONDS = 8.0
_HIGHEST_HZ = 380.0
_BLOCK_SECONDS, _NEARBY_BLOCKS = 0.25, 6
# Distances from a harmonic. The corner is fitted within the first, which leaves out the breath. The filter acts within
# the second, and the noise is measured from there to the third.
_FITTED_HZ, _FILTERED_HZ, _NOISE_HZ = 0.08, 0.3, 1.3
_SLOWEST_HZ = 0.02
_MIN_LOG_LIKELIHOOD_RATIO = 8.0
_MOST_WAVEFORMS = 10
# A slice with more than this many times the usual energy, in so many harmonics, counts less.
_OUTLIER_RATIO, _JUDGED_HARMONICS = 4.0, 4
_MEDIAN_CHI2 = 0.455


class Harmonics:
    """Measures the slice harmonics in the aligned epochs of one section.

    `spacing` is the mean time from slice to slice in seconds, dead times included.
    """

    def __init__(self, epochs: Epochs, period: float, rate: float, spacing: float) -> None:
        lags = np.arange(-SHIFT_REACH, epochs.length + SHIFT_REACH)
        numbers = np.arange(1, max(1, int(min(_HIGHEST_HZ, 0.42 * rate) * period / rate)) + 1)
        angles = 2 * np.pi / period * np.outer(numbers, lags)
        waves = np.vstack([np.cos(angles), np.sin(angles)])
        # Fitted to the slopes, or slow waves would leak into every harmonic from the epoch's ends.
        model = np.vstack([np.diff(waves, append=0), np.ones(len(lags))])
        weighted = model * np.clip(period - lags, 0, 1) * (lags >= 0)
        self._analysis = as_float32(-np.diff(np.linalg.solve(weighted @ model.T, weighted)[:-1], prepend=0).T)
        self._lowest = as_float32(self._analysis[:, np.tile(numbers, 2) <= _JUDGED_HARMONICS])
        spacing = min(spacing, 1 / (2 * _NOISE_HZ))
        self.waves, self._epochs, self._size = as_float32(waves), epochs, max(1, round(_BLOCK_SECONDS / spacing))
        self._bounds = np.append(np.arange(0, len(epochs), self._size), len(epochs))
        self._padded = scipy.fft.next_fast_len(len(self._bounds), real=True)
        blocks = np.arange(len(self._bounds) - 1)
        self._mirrored = np.pad(blocks, (0, self._padded - len(blocks)), "reflect")[len(blocks) :]
        share, before = np.modf(np.maximum(0, (np.arange(len(epochs)) + 0.5) / self._size - 0.5))
        self._between = before.astype(np.int64), as_float32(share)
        hertz = np.arange(self._padded) / (2 * self._padded * self._size * spacing)
        self.hertz = np.maximum(hertz[hertz < _NOISE_HZ], hertz[1])

    def measure(self, aligned: Floats, motion: Motion) -> Floats:
        """(distances, 2 * harmonics): the cosine transform over time of the amplitudes that the motion leaves."""
        explained = motion.waves @ self._analysis
        lowest = self._lowest.T @ aligned.T - (motion.waves @ self._lowest).T @ motion.regressors
        energies = np.einsum("ij,ij->j", lowest, lowest)
        weights = np.minimum(1, _OUTLIER_RATIO * _kernels.robust_weights(energies, self._epochs.settled))
        counts = np.add.reduceat(weights, self._bounds[:-1])[:, None]
        sums = _kernels.block_sums(aligned, weights, self._size) @ self._analysis
        sums -= _kernels.block_sums(as_float32(motion.regressors.T), weights, self._size) @ explained
        # The weight that a block lacks is made up by the mean around it.
        means = np.empty((self._padded, sums.shape[1]), np.float32)
        local = _sums_around(sums) * ((self._size - counts) / (_sums_around(counts) + 0.01))
        np.add(sums, local, out=means[: len(sums)])
        means[len(sums) :] = means[self._mirrored]
        return np.asarray(scipy.fft.dct(means, axis=0, norm="ortho", overwrite_x=True)[: len(self.hertz)] / self._size)

    def courses(self, transform: Floats) -> Floats:
        """The reverse: (waveforms, epochs) from (distances, waveforms)."""
        means = scipy.fft.idct(as_float32(transform.T), n=self._padded, norm="ortho")
        before, share = self._between
        courses = np.diff(means).take(before, axis=1)
        courses *= share
        courses += means.take(before, axis=1)
        return as_float32(courses)


def _sums_around(rows: Floats) -> Floats:
    """Of each row and the _NEARBY_BLOCKS on either side."""
    totals, places = np.zeros((len(rows) + 1, rows.shape[1]), np.float32), np.arange(len(rows))
    np.cumsum(rows, axis=0, out=totals[1:])
    return np.asarray(
        totals.take(places + _NEARBY_BLOCKS + 1, axis=0, mode="clip")
        - totals.take(places - _NEARBY_BLOCKS, axis=0, mode="clip")
    )


def separate_drift(measured: Floats, hertz: Floats) -> tuple[Floats, Floats]:
    """From (channels, distances, 2 * harmonics), the drift as (channels, distances, waveforms) and its waveforms."""
    n_filtered, n_fitted = int(np.sum(hertz < _FILTERED_HZ)), max(4, int(np.sum(hertz < _FITTED_HZ)))
    cosines, sines = np.split(measured[:, n_filtered:], 2, axis=2)
    noise = np.tile(np.median(cosines[:, ::3] ** 2 + sines[:, ::3] ** 2, axis=1).astype(np.float64), 2) + 1e-12
    spread = np.sqrt(np.median(noise, axis=0))
    levels = np.sqrt(np.mean(noise / spread**2, axis=1))[:, None, None]
    slow = measured[:, :n_fitted] / spread / levels * np.minimum(1, _SLOWEST_HZ / hertz[:n_fitted, None])
    slow = slow.reshape(-1, len(spread))
    directions = np.linalg.eigh(slow.T @ slow)[1][:, : -_MOST_WAVEFORMS - 1 : -1]
    amplitudes = measured @ as_float32(directions / spread[:, None])
    drifts = np.stack([_wiener(part.T, hertz, n_fitted, n_filtered) for part in amplitudes.T.astype(float)], axis=2)
    present = drifts.any(axis=(0, 1))
    return drifts[..., present], directions.T[present] * spread


def _wiener(values: Floats, hertz: Floats, n_fitted: int, n_filtered: int) -> Floats:
    """The random walk in (channels, distances), up to the distance `n_filtered`."""
    far, steps = values[:, n_filtered:], values[:, :n_fitted] * hertz[:n_fitted]
    noise, walk = far @ far.T / far.shape[1], steps @ steps.T
    # Both come from few measurements, and are shrunk towards their diagonals.
    root = np.linalg.cholesky(noise + np.diag(0.1 * noise.diagonal() * len(noise) / far.shape[1] + 1e-12))
    whiten = np.linalg.inv(root)
    mixtures = np.linalg.eigh(whiten @ (walk + np.diag(walk.diagonal())) @ whiten.T)[1]
    mixed = mixtures.T @ whiten @ values
    level = np.median(mixed[:, n_filtered:] ** 2, axis=1, keepdims=True) / _MEDIAN_CHI2 + 1e-3
    ratios = (np.geomspace(hertz[0] / 2, 2 * _FILTERED_HZ, 24)[:, None] / hertz[:n_filtered]) ** 2
    gains = ratios / (1 + ratios)
    likelihood = mixed[:, :n_fitted] ** 2 / level @ gains[:, :n_fitted].T - np.log1p(ratios[:, :n_fitted]).sum(axis=1)
    evident = likelihood.max(axis=1, keepdims=True) > _MIN_LOG_LIKELIHOOD_RATIO
    return np.asarray(root @ mixtures @ (mixed[:, :n_filtered] * gains[likelihood.argmax(axis=1)] * evident))
