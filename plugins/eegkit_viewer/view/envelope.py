"""A stretch of any length, reduced to what a screen can show."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegkit import Recording

_BLOCK_VALUES = 1 << 22
_TALLEST_PEAK = 6


@dataclass(frozen=True)
class Envelope:
    """Column k covers samples `edges[k]` to `edges[k + 1]`. It is NaN only if none of them is finite."""

    edges: NDArray[np.int64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


def envelope(
    recording: Recording,
    start: int,
    stop: int,
    rows: list[int],
    columns: int,
    checkpoint: Callable[[], None] = lambda: None,
    block_values: int = _BLOCK_VALUES,
) -> Envelope:
    """Each column's least and greatest sample, so that no spike is lost. `checkpoint` may raise to end the work."""
    columns = min(columns, stop - start)
    edges = start + np.arange(columns + 1, dtype=np.int64) * (stop - start) // max(1, columns)
    low, high = np.full((2, len(rows), columns), np.nan)
    length = max(1, block_values // max(1, len(rows)))
    for at in range(start, stop, length):
        checkpoint()
        end = min(at + length, stop)
        samples = recording.get(at, end, rows)
        np.copyto(samples, np.nan, where=np.isinf(samples))
        touched = slice(np.searchsorted(edges, at, "right") - 1, np.searchsorted(edges, end))
        cuts = np.maximum(edges[touched], at) - at
        for extreme, out in ((np.fmin, low), (np.fmax, high)):
            extreme(out[:, touched], extreme.reduceat(samples, cuts, axis=1), out=out[:, touched])
    return Envelope(edges, low, high)


def level_and_spread(low: NDArray[np.float64], high: NDArray[np.float64]) -> tuple[float, float]:
    """Where to centre one trace, and the height that holds all but its rarest peaks."""
    known = np.isfinite(low)
    if not known.any():
        return 0.0, 0.0
    low, high = np.sort(low[known]), np.sort(high[known])
    full, wide, usual, level = (
        (high[-1 - skipped], low[skipped]) for skipped in (0, len(low) // 100, len(low) // 10, len(low) // 2)
    )
    # A brief jump must not flatten the rest, and a trigger channel may leave its level in one column only.
    heights = [top - bottom for top, bottom in (full, wide)] + [_TALLEST_PEAK * (usual[0] - usual[1])]
    return float(sum(level)) / 2, float(min(filter(None, heights), default=0))
