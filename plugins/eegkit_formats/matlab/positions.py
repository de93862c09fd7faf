"""Positions in files that may not name their unit."""

import numpy as np
from numpy.typing import NDArray

_METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001}
_HEAD_RADIUS = 0.095


def in_metres(points: NDArray[np.float64], unit: str) -> list[tuple[float, float, float] | None]:
    """Without a unit, take the one that makes the head's size plausible; a radius of 1 is an idealised head."""
    placed = (np.abs(points) < 1e6).all(axis=1) & (np.abs(points) > 1e-9).any(axis=1)
    factor = _METRES.get(unit.strip().casefold(), 1.0)
    if placed.any() and unit.strip().casefold() not in _METRES:
        radius = float(np.median(np.linalg.norm(points[placed], axis=1)))
        factor = 1.0 if radius < 0.3 else _HEAD_RADIUS if radius < 3 else 0.01 if radius < 30 else 0.001
    return [
        (x * factor, y * factor, z * factor) if is_placed else None
        for (x, y, z), is_placed in zip(points.tolist(), np.ravel(placed), strict=True)
    ]
