"""What a MAT file holds, in either container. Arrays and fields are read when they are asked for."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit.plugin import Samples

# No reader looks into cells that lie deeper in one another.
DEEPEST_CELL = 2
_TILE_VALUES = 1 << 20

_METRES = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001}
_HEAD_RADIUS = 0.095
# Coordinate systems with x to the nose and y to the left ear.
NOSE_FIRST = ("ctf", "4d", "4dbti", "bti", "eeglab", "als")


@dataclass(frozen=True)
class Array:
    """Real numbers, in MATLAB's shape. `part(page, rows, columns)` reads from one of its matrices."""

    shape: tuple[int, ...]
    is_double: bool
    part: Callable[[int, slice, slice], NDArray[Any]]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def pages(self) -> int:
        return math.prod(self.shape[2:])


@dataclass(frozen=True)
class Struct:
    """A struct array, or the file's variables. `load(name)` gives a field of each element."""

    names: Sequence[str]
    load: Callable[[str], list["Value"]]
    may_be_struct: Callable[[str], bool] = lambda name: True
    """Spares unpacking a large matrix only to learn that it is one."""

    def column(self, name: str, length: int = 0) -> list["Value"]:
        """At least `length` values; None stands for what is absent."""
        values = self.load(name) if name in self.names else []
        return values + [None] * (length - len(values))

    def get(self, name: str) -> "Value":
        return self.column(name, 1)[0]

    def has(self, *names: str) -> bool:
        return set(names) <= set(self.names)

    def child(self, name: str) -> "Struct":
        value = self.get(name) if name in self.names and self.may_be_struct(name) else None
        return value if isinstance(value, Struct) else Struct((), self.load)


Value: TypeAlias = "str | Array | Struct | list[Value] | None"


def damaged(cause: str) -> EegkitError:
    return EegkitError(f"it is damaged or cut off: {cause}. Copy or export it again.")


def from_characters(codes: str, shape: Sequence[int]) -> Value:
    """A text, or a list of them for a matrix of several rows."""
    return codes if shape[0] <= 1 else [codes[row :: shape[0]].rstrip() for row in range(min(shape[0], len(codes)))]


def matrix(value: Value) -> NDArray[np.float64]:
    if not isinstance(value, Array) or not value.size:
        return np.empty((0, 0))
    with np.errstate(invalid="ignore"):
        return value.part(0, slice(0, value.shape[0]), slice(0, value.shape[1])).astype(np.float64)


def scalar(value: Value) -> float | None:
    """None unless it is one finite number of a sane size."""
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if isinstance(value, Array) and value.size == 1 and abs(number := float(matrix(value)[0, 0])) <= 1e15:
        return number
    return None


def text(value: Value) -> str:
    """A text, or a number spelled as one."""
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    return value if isinstance(value, str) else "" if (number := scalar(value)) is None else f"{number:.15g}"


def items(value: Value) -> list[Value]:
    return value if isinstance(value, list) else [] if value is None else [value]


class Trials:
    """Matrices, one after another in time. Each is (array, page), with a row a channel unless `transposed`."""

    def __init__(self, pages: Sequence[tuple[Array, int]], gains: NDArray[np.float64], transposed: bool = False):
        self._pages, self._gains, self._transposed = pages, gains, transposed
        self.bounds = [0, *accumulate(array.shape[not transposed] for array, _ in pages)]
        self.dtype = np.float64 if any(array.is_double for array, _ in pages) else np.float32

    def read(self, start: int, stop: int, rows: list[int]) -> Samples:
        out = np.empty((len(rows), stop - start), self.dtype)
        channels, at = slice(0, len(self._gains)), start
        while at < stop:
            index = bisect_right(self.bounds, at) - 1
            (array, page), first = self._pages[index], self.bounds[index]
            end = min(stop, self.bounds[index + 1], at + max(1, _TILE_VALUES // len(self._gains)))
            span = slice(at - first, end - first)
            tile = array.part(page, span, channels).T if self._transposed else array.part(page, channels, span)
            with np.errstate(over="ignore", invalid="ignore"):
                out[:, at - start : end - start] = tile[rows] * self._gains[rows, None]
            at = end
        return out


def from_nose_first(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """From one of NOSE_FIRST to x to the right ear and y to the nose."""
    return np.column_stack([-points[:, 1], points[:, 0], points[:, 2]])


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
