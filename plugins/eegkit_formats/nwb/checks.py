"""Opening a file for pynwb, which follows every link and trusts every size."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from typing import Any

from eegkit import EegkitError
from eegkit_formats._files import SIGNATURE, DataFile, check_dataset, read_at, read_head

# A global heap holds texts. It and each of its objects begin with 16 bytes, of which the last 8 are a size.
_HEAP, _HEADER = b"GCOL\1\0\0\0", struct.Struct("<H6xQ")


@contextmanager
def open_checked(data: DataFile) -> Iterator[Any]:
    import h5py

    # MATLAB may put a block of its own before the signature.
    if SIGNATURE not in read_head(data.path, 4096):
        raise EegkitError("it is no HDF5 file, and only NWB in HDF5 is read, not in Zarr. Export it again.")
    with _HeapChecking(data.path) as source, h5py.File(source, "r") as file:
        if "nwb_version" not in file.attrs:
            raise EegkitError("it is HDF5, but not NWB 2: it lacks the attribute nwb_version. Convert it.")
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        for name, link in links.items():
            if isinstance(link, h5py.ExternalLink):
                raise EegkitError(f"'{name}' is a link to another file, which is not followed. Export it as one file.")
            if isinstance(link, h5py.HardLink) and isinstance(item := file[name], h5py.Dataset):
                check_dataset(item, data)
        yield file


class _HeapChecking(FileIO):
    """The HDF5 library loops forever on a heap with free space of size zero, as a block of zeros leaves it."""

    def readinto(self, buffer: Any, /) -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        if count >= _HEADER.size and bytes(memoryview(buffer)[: len(_HEAP)]) == _HEAP:
            at, end = start + _HEADER.size, start + _HEADER.unpack_from(buffer)[1]
            while at + _HEADER.size <= end:
                index, size = _HEADER.unpack(read_at(self, at, _HEADER.size))
                # Object 0 is the free space, whose size includes its header. The others are padded to 8 bytes.
                at += _HEADER.size + (size + 7) // 8 * 8 if index else size
                if at > end or not (index or size):
                    raise OSError("a heap of texts is damaged")
            self.seek(start + count)
        return count
