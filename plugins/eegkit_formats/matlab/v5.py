"""The MAT container of versions 5 to 7.

It has its own parser because scipy's loads all samples at once, and allocates whatever a damaged header claims.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import cache
from io import FileIO
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegkit.plugin import decode_text
from eegkit_formats._files import DataFile, read_at, read_into
from eegkit_formats.matlab.values import DEEPEST_CELL, Array, Struct, Value, damaged, from_characters

HEADER_BYTES = 128
MATRIX, COMPRESSED, UTF8 = 14, 15, 16
CELL, STRUCT, OBJECT, CHAR, DOUBLE, SINGLE = 1, 2, 3, 4, 6, 7
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMERIC_CLASSES, _OPAQUE, _COMPLEX = range(6, 16), 17, 0x800
_SMALL_BYTES = 1 << 12


class _Stored:
    """The file's own bytes. `at` serves while the file is open, and `fill` at any time."""

    def __init__(self, data: DataFile, file: FileIO, order: str) -> None:
        self._data, self._file, self.order = data, file, order

    def at(self, offset: int, count: int) -> bytes:
        if offset + count > self._data.size:
            raise damaged("a variable ends early")
        return read_at(self._file, offset, count)

    def fill(self, offsets: range, target: NDArray[Any]) -> None:
        with self._data.open() as file:
            for offset, line in zip(offsets, target, strict=True):
                read_into(file, offset, line)


class _Inflated:
    """A compressed variable. It is unpacked as far as it is asked for, and then stays in memory."""

    def __init__(self, stored: _Stored, start: int, stop: int) -> None:
        self._stored, self._next, self._stop, self.order = stored, start, stop, stored.order
        self._unpacker, self._bytes = zlib.decompressobj(), bytearray()

    def at(self, offset: int, count: int) -> bytes:
        while len(self._bytes) < offset + count:
            if self._next == self._stop:
                raise damaged("a compressed variable ends early")
            self._unpack()
        return bytes(self._bytes[offset : offset + count])

    def verify(self) -> None:
        """Only the checksum at the very end shows that the samples are sound."""
        while self._next < self._stop:
            self._unpack()
        if not self._unpacker.eof:
            raise damaged("a compressed variable ends early")

    def _unpack(self) -> None:
        size = min(self._stop - self._next, 1 << 14)
        try:
            self._bytes += self._unpacker.decompress(self._stored.at(self._next, size))
        except zlib.error as error:
            raise damaged(f"a variable cannot be unpacked ({error})") from None
        self._next += size

    def fill(self, offsets: range, target: NDArray[Any]) -> None:
        for offset, line in zip(offsets, target, strict=True):
            line[:] = np.frombuffer(self._bytes, line.dtype, len(line), offset)


class _Element(NamedTuple):
    source: _Stored | _Inflated
    kind: int
    start: int
    size: int

    def content(self) -> bytes:
        return self.source.at(self.start, self.size)

    def integers(self) -> list[int]:
        numbers: list[int] = np.frombuffer(self.content(), self.source.order + "u4", self.size // 4).tolist()
        return numbers


def _elements(source: _Stored | _Inflated, at: int, stop: int) -> Iterator[_Element]:
    while at + 8 <= stop:
        kind, size = struct.unpack(source.order + "II", source.at(at, 8))
        if kind >> 16:  # Up to four bytes share the tag.
            yield _Element(source, kind & 0xFFFF, at + 4, min(4, kind >> 16))
            at += 8
        elif not kind or at + 8 + size > stop:
            raise damaged(f"a part claims {size} bytes, where {stop - at - 8} are left")
        else:
            yield _Element(source, kind, at + 8, size)
            at += 8 + size + (-size % 8 if kind != COMPRESSED else 0)


def _next(parts: Iterator[_Element]) -> _Element:
    if (part := next(parts, None)) is None:
        raise damaged("a variable lacks a part")
    return part


def _head(element: _Element) -> tuple[int, tuple[int, ...], str, Iterator[_Element]]:
    """A matrix's flags, shape and name, and its other parts."""
    parts = _elements(element.source, element.start, element.start + element.size)
    flags = [*_next(parts).integers(), 0][0]
    shape = (1, 1) if flags & 0xFF == _OPAQUE else tuple(_next(parts).integers())
    if not 2 <= len(shape) <= 32:
        raise damaged(f"a variable claims {len(shape)} dimensions")
    return flags, shape, _next(parts).content().decode("latin-1"), parts


def read_variables(data: DataFile, file: FileIO, order: str) -> Struct:
    stored, found = _Stored(data, file, order), {}
    for element in _elements(stored, HEADER_BYTES, data.size):
        if element.kind == COMPRESSED:
            element = _next(_elements(_Inflated(stored, element.start, element.start + element.size), 0, 1 << 33))
        if element.kind == MATRIX and element.size:
            found[_head(element)[2]] = element
    return Struct(
        [name for name in found if name],
        lambda name: [_value(found[name])],
        lambda name: _head(found[name])[0] & 0xFF in (STRUCT, OBJECT),
    )


def _value(element: _Element, depth: int = 0) -> Value:
    if element.kind != MATRIX or not element.size:
        return None
    flags, shape, _, parts = _head(element)
    kind = flags & 0xFF
    if kind == CELL and depth < DEEPEST_CELL:
        return [_value(part, depth + 1) for part in parts]
    if kind in (STRUCT, OBJECT):
        if kind == OBJECT:
            _next(parts)
        return _struct(parts)
    if kind == CHAR and all(shape):
        return from_characters(_characters(_next(parts)), shape)
    if kind in _NUMERIC_CLASSES and not flags & _COMPLEX and all(shape):
        return _array(_next(parts), shape, is_double=kind == DOUBLE)
    return None


def _struct(parts: Iterator[_Element]) -> Struct:
    width, raw = max([1, *_next(parts).integers()]), _next(parts).content()
    names = [raw[at : at + width].partition(b"\0")[0].decode("latin-1") for at in range(0, len(raw), width)]
    fields = cache(lambda: list(parts))
    return Struct(names, lambda name: [_value(field) for field in fields()[names.index(name) :: len(names)]])


def _characters(part: _Element) -> str:
    if bits := {4: 16, 17: 16, 18: 32}.get(part.kind):
        return part.content().decode(f"utf-{bits}-{'le' if part.source.order == '<' else 'be'}", errors="replace")
    return decode_text(part.content())


def _array(part: _Element, shape: tuple[int, ...], *, is_double: bool) -> Array:
    source = part.source
    dtype = np.dtype(source.order + _NUMBERS.get(part.kind, "u1"))
    if part.kind not in _NUMBERS or math.prod(shape) * dtype.itemsize != part.size:
        raise damaged(f"a matrix claims {' x '.join(map(str, shape))} numbers in {part.size} bytes")
    if isinstance(source, _Inflated):
        source.verify()
    if part.size <= _SMALL_BYTES:
        whole = np.frombuffer(part.content(), dtype).reshape((*shape[:2], -1), order="F")
        return Array(shape, is_double, lambda page, rows, columns: whole[rows, columns, page])

    def read(page: int, rows: slice, columns: slice) -> NDArray[Any]:
        out = np.empty((columns.stop - columns.start, rows.stop - rows.start), dtype)
        stride = shape[0] * dtype.itemsize
        first = part.start + (page * shape[1] + columns.start) * stride + rows.start * dtype.itemsize
        lines = out.reshape(1, -1) if out.shape[1] == shape[0] else out
        source.fill(range(first, first + len(lines) * stride, stride), lines)
        return out.T

    return Array(shape, is_double, read)
