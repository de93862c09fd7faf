"""Medians: of an array, of a sliding window, and of more samples than memory holds.

Kernels select theirs with `select_rank` of csrc/common.pxd. An upper median is the greater of two middle values.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Doubles, Floats, Indices

# A pass narrows the bracket by so many bits, until so few samples lie in it that they can be kept and sorted.
_BITS, _MOST_KEPT = 12, 1 << 14
_SIGN = np.uint64(1 << 63)


def upper_median(values: Floats) -> float:
    """At a fraction of np.median's overhead."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def running_median(values: Floats | Indices, reach: int) -> Floats:
    """The upper median of the 2 reach + 1 values around each; near the ends the window stops moving."""
    return kernels.running_median(np.ascontiguousarray(values, float), reach)


def finite_median(values: Floats, default: float = math.nan) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else default


class MedianSearch:
    """The exact median by radix selection: each pass counts the samples in 4096 parts of a bracket, and keeps one part.

    While `value` is None: `add` all the samples, in any blocks, and then call `narrow`.
    """

    def __init__(self, count: int, least: float, greatest: float) -> None:
        self.value: float | None = math.nan if count == 0 else least if least == greatest else None
        self._ranks = (count - 1) // 2, count // 2
        self._below = 0
        if self.value is None:
            low, high = _keys(np.array([least, greatest])).tolist()
            self._open(low, high, count)

    def _open(self, low: int, high: int, count: int) -> None:
        self._low, self._high, self._count = low, high, count
        self._shift = max(0, (high - low).bit_length() - _BITS)
        self._bins = np.zeros(1 << _BITS, np.int64)
        self._kept: list[NDArray[np.uint64]] = []
        self._seen: tuple[int, int] = high, low
        # The least key above the bracket: of an even count, the upper middle sample may lie there.
        self._next: int = (1 << 64) - 1

    def add(self, samples: Doubles) -> None:
        if self.value is not None:
            return
        keys = _keys(samples)
        above = keys > self._high
        inside = keys[(keys >= self._low) & ~above]
        self._next = min(self._next, int(keys[above].min(initial=self._next)))
        if len(inside):
            self._seen = min(self._seen[0], int(inside.min())), max(self._seen[1], int(inside.max()))
        if self._count <= _MOST_KEPT:
            self._kept.append(inside)
        else:
            self._bins += np.bincount(((inside - self._low) >> self._shift).astype(np.intp), minlength=1 << _BITS)

    def narrow(self) -> None:
        if self.value is not None:
            return
        ranks = [rank - self._below for rank in self._ranks]
        if self._count <= _MOST_KEPT:
            ordered = np.sort(np.concatenate(self._kept))
            self._settle([int(ordered[rank]) if rank < self._count else self._next for rank in ranks])
        elif self._seen[0] == self._seen[1]:
            self._settle([self._seen[0] if rank < self._count else self._next for rank in ranks])
        else:
            index = int(np.searchsorted(self._bins.cumsum(), ranks[0], "right"))
            self._below += int(self._bins[:index].sum())
            low = self._low + (index << self._shift)
            self._open(low, min(self._high, low + (1 << self._shift) - 1), int(self._bins[index]))

    def _settle(self, central: list[int]) -> None:
        keys = np.array(central, np.uint64)
        self.value = float(np.where(keys >= _SIGN, keys ^ _SIGN, ~keys).view(np.float64).mean())


def _keys(samples: Doubles) -> NDArray[np.uint64]:
    """Integers in the order of the numbers, so that brackets have exact edges. Adding 0 turns -0 into 0."""
    bits = (samples + 0.0).view(np.int64)
    keys: NDArray[np.uint64] = bits.view(np.uint64) ^ ((bits >> 63).view(np.uint64) | _SIGN)
    return keys
