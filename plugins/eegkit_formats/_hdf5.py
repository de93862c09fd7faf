"""HDF5 files, whose faults become clear errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eegkit import EegkitError
from eegkit_formats._files import DataFile

SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Deflate shrinks by 1032 at most.
_MOST_COMPRESSION = 1100


@contextmanager
def open_hdf5(data: DataFile) -> Iterator[Any]:
    import h5py

    with data.open():
        try:
            with h5py.File(data.path, "r", locking=False) as file:
                yield file
        except (OSError, LookupError, RuntimeError, ValueError, TypeError, OverflowError) as error:
            raise EegkitError(f"its HDF5 content is damaged or cut off ({error}). Copy or export it again.") from error


def member(group: Any, name: str) -> Any:
    """The dataset or group of this name, or None. Links are not followed, since they may lead to other files."""
    import h5py

    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def check_dataset(dataset: Any, data: DataFile) -> None:
    """Refuse one that the file cannot hold, before anything of its size is allocated."""
    if not hasattr(dataset, "shape") or dataset.shape is None or dataset.external or dataset.is_virtual:
        raise EegkitError(f"the values of '{dataset.name}' are not in this file. Export it again as one file.")
    if dataset.nbytes > _MOST_COMPRESSION * data.size:
        raise EegkitError(
            f"'{dataset.name}' claims {dataset.nbytes} bytes, in a file of {data.size}. Copy or export it again."
        )
