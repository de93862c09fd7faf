"""Opening a file for pynwb, which follows every link and trusts every size."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eegkit import EegkitError
from eegkit_formats._files import SIGNATURE, DataFile, check_dataset, open_hdf5, read_head


@contextmanager
def open_checked(data: DataFile) -> Iterator[Any]:
    import h5py

    # MATLAB may put a block of its own before the signature.
    if SIGNATURE not in read_head(data.path, 4096):
        raise EegkitError("it is no HDF5 file, and only NWB in HDF5 is read, not in Zarr. Export it again.")
    with open_hdf5(data) as file:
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
