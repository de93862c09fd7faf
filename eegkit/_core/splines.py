"""Spherical splines (Perrin, Pernier, Bertrand and Echallier, 1989)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegkit._core.errors import EegkitError

_TERMS = 50


def spherical_spline(
    known: ArrayLike, wanted: ArrayLike, *, order: int = 4, smoothing: float = 1e-5
) -> NDArray[np.float64]:
    """The (wanted, known) matrix that takes values at the `known` places to values at the `wanted` ones.

    Places are (n, 3) directions from the sphere's centre. Each row sums to one, so the reference does not matter.
    A higher `order` is stiffer; with `smoothing` 0 the surface passes through the known values.
    """
    sources, targets = _directions(known), _directions(wanted)
    if order < 2 or smoothing < 0:
        raise EegkitError(f"a spline has order {order} and smoothing {smoothing}. Give at least 2 and at least 0.")
    degrees = np.arange(1.0, _TERMS + 1)
    series = np.concatenate([[0], (2 * degrees + 1) / (degrees * (degrees + 1)) ** order / (4 * np.pi)])
    count = len(sources)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = np.polynomial.legendre.legval(sources @ sources.T, series) + smoothing * np.eye(count)
    system[count, count] = 0
    reach = np.column_stack([np.polynomial.legendre.legval(targets @ sources.T, series), np.ones(len(targets))])
    # The pseudo-inverse also serves two electrodes in one place.
    matrix: NDArray[np.float64] = reach @ np.linalg.pinv(system, hermitian=True)[:, :count]
    return matrix


def _directions(places: ArrayLike) -> NDArray[np.float64]:
    points = np.atleast_2d(np.asarray(places, np.float64))
    if points.shape[1:] != (3,) or not (len(points) and np.isfinite(points).all() and points.any(1).all()):
        raise EegkitError("a spline's places are not directions. Give one or more rows of x, y and z, not all zero.")
    directions: NDArray[np.float64] = points / np.linalg.norm(points, axis=1, keepdims=True)
    return directions
