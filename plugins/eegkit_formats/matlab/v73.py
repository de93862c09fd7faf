"""The MAT container of version 7.3, which is HDF5 with every shape reversed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegkit_formats._files import DataFile
from eegkit_formats._hdf5 import check_dataset, member, open_hdf5
from eegkit_formats.matlab.values import DEEPEST_CELL, Array, Struct, Value, from_characters

_SMALL_VALUES = 1 << 9


def read_struct(group: Any, data: DataFile) -> Struct:
    def load(name: str) -> list[Value]:
        node = member(group, name)
        # A field of a struct array is like a cell, but has no class.
        if getattr(node, "dtype", None) == np.dtype(object) and not _class(node):
            return _referred(node, data, 0)
        return [_value(node, data, 0)]

    return Struct([name for name in map(str, group) if not name.startswith("#")], load)


def _class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _referred(node: Any, data: DataFile, depth: int) -> list[Value]:
    check_dataset(node, data)
    file = node.file
    return [_value(file[reference], data, depth) for reference in np.ravel(node[()])]


def _value(node: Any, data: DataFile, depth: int) -> Value:
    if node is None or "MATLAB_empty" in node.attrs:
        return None
    if hasattr(node, "keys"):
        return read_struct(node, data)
    check_dataset(node, data)
    kind, shape = _class(node), (*node.shape[::-1], 1, 1)[: max(2, node.ndim)]
    if node.dtype == np.dtype(object):
        return _referred(node, data, depth + 1) if depth < DEEPEST_CELL else None
    if node.dtype.kind not in "fiu" or "MATLAB_object_decode" in node.attrs or not node.size:
        return None
    if kind == "char":
        return from_characters(np.asarray(node[()], "<u2").tobytes().decode("utf-16-le", errors="replace"), shape)
    is_double = node.dtype.itemsize == 8
    if node.size <= _SMALL_VALUES or node.ndim < 2:
        whole = np.asarray(node[()]).T.reshape((*shape[:2], -1), order="F")
        return Array(shape, is_double, lambda page, rows, columns: whole[rows, columns, page])
    where = node.ref

    def read(page: int, rows: slice, columns: slice) -> NDArray[Any]:
        with open_hdf5(data) as file:
            leading = np.unravel_index(page, shape[:1:-1]) if len(shape) > 2 else ()
            return np.asarray(file[where][(*leading, columns, rows)]).T

    return Array(shape, is_double, read)
