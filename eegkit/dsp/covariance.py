"""Covariances of channels, and whitening.

Moments add up over pieces of a recording by the pairwise update of Chan, Golub and LeVeque (1979), always in float64.
Whitening is by principal components: with C = V D V', the rows of D^(-1/2) V' give uncorrelated sums of unit variance.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Doubles, Floats

# Samples are widened in chunks that stay in the cache.
_CHUNK_VALUES, _LEAST_CHUNK = 1 << 18, 1024
# Shares of the greatest power. The first is well above the rounding of float32, and far below an amplifier's noise.
_EMPTY_DIRECTION, _EMPTY_CHANNEL = 1e-10, 1e-20


def weighted_sum(samples: Floats, weights: Floats) -> Floats:
    """weights @ samples in float64. Unlike BLAS, it rounds an instant alike in any piece."""
    in_rows = samples if samples.strides[1] == samples.itemsize else np.ascontiguousarray(samples)
    return kernels.weighted_sum(in_rows, weights)


def generalised_eigenvectors(signal: NDArray[Any], noise: NDArray[Any]) -> tuple[Doubles, NDArray[Any]]:
    """The rising ratios, and columns that give `noise` unit size. scipy.linalg.eigh would hold the interpreter lock."""
    whiten = np.linalg.inv(np.linalg.cholesky(noise)).conj().T
    ratios, axes = np.linalg.eigh(whiten.conj().T @ signal @ whiten)
    return ratios, whiten @ axes


@dataclass(frozen=True)
class Moments:
    """The channels' mean and covariance, over the `count` instants at which no channel is missing."""

    count: int
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, samples: Floats) -> Self:
        with np.errstate(invalid="ignore", over="ignore"):
            moments = cls._of_all(samples)
        # Gaps are rare, so they are looked for only once they have shown.
        if np.isfinite(moments.covariance).all():
            return moments
        return cls._of_all(samples[:, np.isfinite(samples).all(0)])

    @classmethod
    def _of_all(cls, samples: Floats) -> Self:
        size, count = samples.shape
        if not count:
            return cls(0, np.zeros(size), np.zeros((size, size)))
        # An offset of many millivolts would cost the products their precision. This leaves a flat channel at zero.
        shift = np.median(samples[:, :: max(1, count // 8)].astype(np.float64), axis=1)
        length = max(_LEAST_CHUNK, _CHUNK_VALUES // size)
        chunk, total, products = np.empty((size, min(length, count))), np.zeros(size), np.zeros((size, size))
        for start in range(0, count, length):
            part = chunk[:, : count - start]
            np.subtract(samples[:, start : start + length], shift[:, None], out=part)
            total += part.sum(1)
            products += part @ part.T
        mean = total / count
        return cls(count, mean + shift, products / count - np.outer(mean, mean))

    def __add__(self, other: Self) -> Self:
        if not (self.count and other.count):
            return self if self.count else other
        count = self.count + other.count
        share, step = other.count / count, other.mean - self.mean
        within = (1 - share) * self.covariance + share * other.covariance
        return type(self)(count, self.mean + share * step, within + share * (1 - share) * np.outer(step, step))

    def rms(self, weights: Floats) -> float:
        """Of that weighted sum of the channels, about its mean."""
        return math.sqrt(max(0.0, float(weights @ self.covariance @ weights)))

    @property
    def channel_rms(self) -> Floats:
        rms: Floats = np.sqrt(np.maximum(0, np.diag(self.covariance)))
        return rms


def whitening(
    covariance: Floats, gains: Floats, *, least_share: float = 0.0, least_variance: float = 0.0, ridge: float = 0.0
) -> Doubles:
    """The (rank, channels) matrix that whitens, the weakest direction first.

    Each channel is first multiplied by its gain. `ridge` is added to the variance of every direction, and those are
    kept that exceed both `least_variance` and `least_share` of the strongest.
    """
    variances, axes = np.linalg.eigh(covariance * gains * gains[:, None])
    variances = np.maximum(variances, 0) + ridge
    kept = variances > max(least_variance, least_share * variances.max(initial=0))
    white: Doubles = (axes[:, kept] / np.sqrt(variances[kept])).T * gains
    return white


def whitener(covariance: Floats) -> Doubles:
    """The whitening at the numerical rank. The channels' units do not matter."""
    power = covariance.diagonal()
    gains = 1 / np.sqrt(np.where(power > _EMPTY_CHANNEL * power.max(), power, np.inf))
    return whitening(covariance, gains, least_share=_EMPTY_DIRECTION)
