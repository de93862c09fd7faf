"""Write a MAT file of version 5. Unlike scipy's writer, this one streams the samples."""

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit_formats.matlab import v5

_LARGEST_VARIABLE = 2**31 - 1
_INT8, _INT32, _UINT32, _FLOAT32, _FLOAT64 = 1, 5, 6, 7, 9
_NAME_BYTES = 32


@dataclass(frozen=True)
class Stream:
    """A matrix that takes its numbers, column by column, from the next of `tiles`."""

    shape: tuple[int, int]
    double: bool
    tiles: Iterator[NDArray[Any]]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] * (8 if self.double else 4)


@dataclass(frozen=True)
class Table:
    """A struct array."""

    names: Sequence[str]
    rows: Sequence[Sequence[object]]


_Parts: TypeAlias = list[bytes | Stream]


def write_mat(path: Path, variables: Mapping[str, object]) -> None:
    """A dict becomes a struct, a list a row of cells, a tuple a column of cells, and any number a double."""
    parts = [part for name, value in variables.items() for part in _matrix(value, name)]
    with path.open("wb") as file:
        file.write(b"MATLAB 5.0 MAT-file, written by eegkit".ljust(116) + bytes(8) + b"\0\1IM")
        for part in parts:
            if isinstance(part, bytes):
                file.write(part)
                continue
            left = part.size
            while left > 0:
                left -= file.write(next(part.tiles).data)


def _element(kind: int, parts: _Parts) -> _Parts:
    size = sum(len(part) if isinstance(part, bytes) else part.size for part in parts)
    if size > _LARGEST_VARIABLE:
        raise EegkitError(
            f"a variable would take {size / 1e9:.1f} GB or more, but such a MAT file holds 2 GB. "
            "Write BrainVision (.vhdr) or EEGLAB (.set), which FieldTrip reads too."
        )
    parts = [struct.pack("<II", kind, size), *parts, bytes(-size % 8)]
    plain = [part for part in parts if isinstance(part, bytes)]
    return [b"".join(plain)] if len(plain) == len(parts) else parts


def _matrix(value: object, name: str = "") -> _Parts:
    shape: tuple[int, ...]
    if isinstance(value, str):
        kind, shape = v5.CHAR, (min(1, len(value)), len(value))
        body = _element(v5.UTF8, [value.encode(errors="replace")])
    elif isinstance(value, list | tuple):
        kind, shape, body = v5.CELL, (1, len(value)) if isinstance(value, list) else (len(value), 1), _all(value)
    elif isinstance(value, Table | dict):
        table = value if isinstance(value, Table) else Table(list(value), [list(value.values())])
        kind, shape = v5.STRUCT, (min(1, len(table.rows)), len(table.rows))
        names = b"".join(field.encode().ljust(_NAME_BYTES, b"\0") for field in table.names)
        body = [struct.pack("<HHI", _INT32, 4, _NAME_BYTES), *_element(_INT8, [names])]
        body += _all(field for row in table.rows for field in row)
    elif isinstance(value, Stream):
        kind, shape = v5.DOUBLE if value.double else v5.SINGLE, value.shape
        body = _element(_FLOAT64 if value.double else _FLOAT32, [value])
    else:
        numbers = np.empty((0, 0)) if value is None else np.atleast_2d(np.asarray(value, "<f8"))
        kind, shape, body = v5.DOUBLE, numbers.shape, _element(_FLOAT64, [numbers.tobytes("F")])
    head = struct.pack("<8I", _UINT32, 8, kind, 0, _INT32, 8, *shape)
    return _element(v5.MATRIX, [head, *_element(_INT8, [name.encode()]), *body])


def _all(values: Iterable[object]) -> _Parts:
    return [part for value in values for part in _matrix(value)]
