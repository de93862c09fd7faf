"""The fixed-point loop of symmetric FastICA (Hyvärinen 1999), for methods that must see or steer its steps.

For white data z, each step moves every row w of a rotation to E[z g(w z)] - E[g'(w z)] w, and then takes the nearest
orthogonal matrix. The means are summed over parts of the samples, which threads may share. The plain algorithm, run to
its end, is scikit-learn's.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from eegkit.dsp.arrays import Doubles, Floats

Nonlinearity: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""From components u of unit variance, which it may overwrite, to g(u) and the mean of g'(u) along the last axis."""
Map: TypeAlias = Callable[[Callable[[Floats], Doubles], Sequence[Floats]], Iterator[Doubles]]
"""Python's `map`, or one that uses threads and reports progress."""

# 1 - |cos| of a row's last turn: the default of scikit-learn and of EFICA.
_TOLERANCE = 1e-4
# A part fits the cache. Below so many products a step, threads cost more than they save.
_PART_VALUES, _PRODUCTS_FOR_THREADS = 1 << 17, 1 << 24


def tanh(u: Floats) -> tuple[Floats, Floats]:
    np.tanh(u, out=u)
    return u, 1 - np.vecdot(u, u).astype(np.float64) / u.shape[-1]


def nearest_orthogonal(matrix: Floats) -> Doubles:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right, np.float64)


def fixed_point(rows: Floats, white: Floats, nonlinearity: Nonlinearity) -> Doubles:
    """The update of one row or of several, before it is made orthogonal."""
    g, slopes = nonlinearity(rows.astype(white.dtype) @ white)
    update: Doubles = np.asarray(g @ white.T, np.float64) / white.shape[1] - slopes[..., None] * rows
    return update


def fastica_steps(
    white: Floats, start: Floats, nonlinearity: Nonlinearity, most: int, each: Map = map
) -> Iterator[tuple[Doubles, Doubles]]:
    """Each step's rotation and the update that it came from, until it settles or after `most` steps."""
    parts = [part.copy() for part in np.array_split(white, max(1, white.size // _PART_VALUES), axis=1)]
    shares = [part.shape[1] / white.shape[1] for part in parts]
    rotation, worth_threads = nearest_orthogonal(start), white.size * len(white) >= _PRODUCTS_FOR_THREADS
    for step in range(most):
        work = partial(fixed_point, rotation, nonlinearity=nonlinearity)
        # The first step goes through `each` in any case, so that progress is reported.
        updates = each(work, parts) if worth_threads or not step else map(work, parts)
        update = sum((share * own for share, own in zip(shares, updates, strict=True)), np.zeros_like(rotation))
        previous, rotation = rotation, nearest_orthogonal(update)
        yield rotation, update
        if np.abs(np.vecdot(rotation, previous)).min() >= 1 - _TOLERANCE:
            return
