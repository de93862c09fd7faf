"""Open a MAT file of either kind, and tell whose it is."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eegkit import EegkitError
from eegkit_formats._files import DataFile, read_at
from eegkit_formats._hdf5 import SIGNATURE, open_hdf5
from eegkit_formats.matlab import v5, v73
from eegkit_formats.matlab.values import Struct

_BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}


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
                yield v73.read_struct(root, data)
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
