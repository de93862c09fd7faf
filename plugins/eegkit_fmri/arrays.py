"""Names for array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def single(values: Floats | Mask) -> Floats:
    """The values as the kernels take them."""
    return np.ascontiguousarray(values, np.float32)


def stretches(mask: Mask) -> Indices:
    """A row (start, stop) for each stretch of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def bridged(values: Floats) -> Floats:
    """One channel with its NaN and infinite samples replaced by straight lines, so that they cannot spread."""
    finite = np.isfinite(values)
    if finite.all():
        return values
    if not finite.any():
        return np.zeros_like(values)
    filled = values.copy()
    filled[~finite] = np.interp(np.flatnonzero(~finite), np.flatnonzero(finite), values[finite])
    return filled
