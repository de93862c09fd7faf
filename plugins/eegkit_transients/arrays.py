"""Array types, and the numerical rank that every method here starts from."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

# As a share of power: well above the rounding of float32, and far below an amplifier's noise.
_EMPTY_DIRECTION = 1e-10
_EMPTY_CHANNEL = 1e-20


def whitener(covariance: Floats) -> Floats:
    """(rank, channels) weights whose outputs are uncorrelated and of unit power. The channels' units do not matter."""
    power = covariance.diagonal()
    gains = 1 / np.sqrt(np.where(power > _EMPTY_CHANNEL * power.max(), power, np.inf))
    values, vectors = np.linalg.eigh(covariance * gains * gains[:, None])
    kept = values > _EMPTY_DIRECTION * values[-1]
    weights: Floats = (vectors[:, kept] / np.sqrt(values[kept])).T * gains
    return weights
