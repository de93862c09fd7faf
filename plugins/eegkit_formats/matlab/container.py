"""Open a MAT file of either kind, and tell whose it is. Version 7.3 is HDF5 with every shape reversed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit_formats._files import SIGNATURE, DataFile, check_dataset, member, open_hdf5, read_at
from eegkit_formats.matlab import v5
from eegkit_formats.matlab.values import DEEPEST_CELL, Array, Struct, Value, from_characters

_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}

_SMALL_VALUES = 1 << 9


def _is_v73(head: bytes) -> bool:
    return head.startswith(b"MATLAB") and head[512:].startswith(SIGNATURE)


@contextmanager
def open_mat(path: Path) -> Iterator[Struct]:
    """The variables. Structs serve only within the block; arrays serve for good."""
    data = DataFile(path)
    with data.open() as file:
        head = read_at(file, 0, 1024)
        if _is_v73(head):
            with open_hdf5(data) as root:
                yield _v73_struct(root, data)
        elif order := _BYTE_ORDERS.get(head[124:128]):
            yield v5.read_variables(data, file, order)
        else:
            raise EegkitError("it is no MAT file of version 5 to 7.3. Copy it again, or save it with -v7.")


def find_structs(variables: Struct, *fields: str) -> dict[str, Struct]:
    """The structs that have these fields, by name. The variables themselves may be one, without a name."""
    if variables.has(*fields):
        return {"": variables}
    return {name: child for name in variables.names if (child := variables.child(name)).has(*fields)}


EEGLAB_FIELDS, FIELDTRIP_FIELDS = ("data", "srate", "nbchan", "pnts"), ("trial", "label")


def owner(path: Path, head: bytes) -> str | None:
    """The name of the one reader that this file is for."""
    if not (_is_v73(head) or (head.startswith(b"MATLAB") and head[124:128] in _BYTE_ORDERS)):
        return None
    try:
        with open_mat(path) as variables:
            if find_structs(variables, *EEGLAB_FIELDS):
                return "eeglab"
            if find_structs(variables, *FIELDTRIP_FIELDS):
                return "fieldtrip"
    except EegkitError:
        pass  # The reader will name the damage.
    return "eeglab" if path.suffix.lower() == ".set" else "mat"


def choose(found: list[str], wanted: str | None, what: str) -> str:
    """The variable that the user named, or the only one."""
    if wanted is None and len(found) == 1:
        return found[0]
    alike = [name for name in found if name.casefold() == (wanted or "").casefold()]
    if wanted in found or (wanted and len(alike) == 1):
        return wanted if wanted in found else alike[0]
    if not found:
        raise EegkitError(f"it holds no {what}. Check the file, or name another reader with --format (format=).")
    cause = f"it has no {what} named '{wanted}'" if wanted else f"it holds more than one {what}"
    raise EegkitError(f"{cause}. Choose from {', '.join(found[:24])}, as in --option variable={found[0]} (variable=).")


def _v73_struct(group: Any, data: DataFile) -> Struct:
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
        return _v73_struct(node, data)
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
