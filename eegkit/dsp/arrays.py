"""Array types; ranges, runs and even samples of values; and straight lines across missing samples."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eegkit.dsp import kernels

Floats: TypeAlias = NDArray[np.floating[Any]]
Doubles: TypeAlias = NDArray[np.float64]
Spectra: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

FLAT_MICROVOLTS = 1e-9
"""The range of a flat channel: far below any amplifier's step, and above the rounding that a filter leaves."""


def as_float32(values: Floats | Mask) -> Floats:
    """Contiguous, as the kernels take them."""
    return np.ascontiguousarray(values, np.float32)


def finite_range(values: Floats) -> tuple[float, float]:
    """The least and greatest finite value; zeros if there is none."""
    if values.dtype == np.float32:
        return kernels.finite_range(as_float32(values))
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)


def is_flat(line: Floats) -> bool:
    """Whether it never changes, or holds no finite sample."""
    low, high = finite_range(line)
    return high - low <= FLAT_MICROVOLTS


def true_runs(mask: Mask) -> Indices:
    """A row (start, stop) for each run of true values."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def merged_spans(spans: Iterable[Sequence[int]], gap: int = 0) -> Indices:
    """The (start, stop) spans in order, with those joined that lie within `gap` of each other."""
    merged: list[list[int]] = []
    for start, stop in sorted(spans, key=lambda span: span[0]):
        if merged and start <= merged[-1][1] + gap:
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
    return np.array(merged, np.int64).reshape(-1, 2)


def overlaps(spans: Indices, starts: Indices, stops: Indices) -> Mask:
    """Which of the ranges share a sample with one of the `merged_spans`."""
    return np.asarray(np.searchsorted(spans[:, 1], starts, "right") < np.searchsorted(spans[:, 0], stops))


def covered_length(spans: Iterable[tuple[int, int]]) -> int:
    """How many samples lie in any of the (start, stop) spans."""
    return int(np.diff(merged_spans(span for span in spans if span[0] < span[1])).sum())


@lru_cache(maxsize=32)
def golden_steps(count: int) -> Floats:
    """Sorted multiples of the golden ratio modulo 1: even, and in step with no period."""
    return np.sort(np.arange(count) * 0.618033988749895 % 1)


def even_sample(rows: Indices, enough: int) -> Indices:
    return rows if len(rows) <= enough else rows[(golden_steps(enough) * len(rows)).astype(int)]


def bridge_missing(line: Floats, *, reach: float = math.inf, longest: float = math.inf, fill: float = 0.0) -> Floats:
    """One channel with its NaN and infinite samples replaced, so that they cannot spread; itself if there is none.

    A missing sample lies on the straight line between its finite neighbours, or level with the only one. Neighbours
    beyond `reach` samples do not count. Where none does, and in a run of more than `longest`, it becomes `fill`.
    """
    finite = np.isfinite(line)
    if finite.all():
        return line
    missing = np.flatnonzero(~finite)
    known, values = np.concatenate([[-1], np.flatnonzero(finite), [len(line)]]), np.pad(line[finite], 1)
    right = np.searchsorted(known, missing)
    back, ahead = missing - known[right - 1], known[right] - missing
    left_weight = ahead * ((back <= reach) & (right > 1))
    right_weight = back * ((ahead <= reach) & (right < len(known) - 1))
    total, bridged = left_weight + right_weight, line.copy()
    between = (left_weight * values[right - 1] + right_weight * values[right]) / np.maximum(1, total)
    bridged[missing] = np.where((total > 0) & (back + ahead - 1 <= longest), between, fill)
    return bridged
