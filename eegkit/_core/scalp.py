"""The public forms of eegkit.dsp.electrodes: for channels, and with errors for users."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from eegkit._core.channels import Channel
from eegkit._core.errors import EegkitError
from eegkit._core.executor import serial_blas
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.electrodes import directions_on_sphere, electrode_labels, spline_matrix, standard_site


def scalp_positions(channels: Sequence[Channel]) -> dict[int, Doubles]:
    """Unit vectors (x to the right ear, y to the nose, z up) by row, for the eeg channels whose place is known.

    Positions from the file are seen from the centre of the sphere that fits them. Other channels are placed by their
    10-20, 10-10 or 10-5 names, provided that this places over half of all: depth contacts also bear names like F3.
    """
    scalp = {row: channel for row, channel in enumerate(channels) if channel.type == "eeg"}
    # Files fill in one and the same position, often the origin, where they know none.
    uses = Counter(channel.position for channel in scalp.values())
    given = {row: c.position for row, c in scalp.items() if c.position and any(c.position) and uses[c.position] < 3}
    measured = dict(zip(given, directions_on_sphere(np.array(list(given.values()))), strict=True)) if given else {}
    labels = electrode_labels([c.name for c in channels], [c.type == "eeg" for c in channels])
    placed = {row: np.array(site) for row in scalp if (site := standard_site(labels[row]))} | measured
    return dict(sorted(placed.items())) if 2 * len(placed) > len(scalp) else measured


# On a matrix this small, threads of BLAS mostly wait for each other.
@serial_blas()
def spherical_spline(known: ArrayLike, wanted: ArrayLike, *, order: int = 4, smoothing: float = 1e-5) -> Doubles:
    """The (wanted, known) matrix that takes values at the `known` places to values at the `wanted` ones.

    Places are (n, 3) directions from the sphere's centre. Each row sums to one, so the reference does not matter.
    A higher `order` is stiffer; with `smoothing` 0 the surface passes through the known values.
    """
    sources, targets = _directions(known), _directions(wanted)
    if order < 2 or smoothing < 0:
        raise EegkitError(f"a spline has order {order} and smoothing {smoothing}. Give at least 2 and at least 0.")
    return spline_matrix(sources, targets, order, smoothing)


def _directions(places: ArrayLike) -> Doubles:
    points = np.atleast_2d(np.asarray(places, np.float64))
    if points.shape[1:] != (3,) or not (len(points) and np.isfinite(points).all() and points.any(1).all()):
        raise EegkitError("a spline's places are not directions. Give one or more rows of x, y and z, not all zero.")
    directions: Doubles = points / np.linalg.norm(points, axis=1, keepdims=True)
    return directions
