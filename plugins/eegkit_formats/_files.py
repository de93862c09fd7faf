"""Files found in any letter case; positional reads, of a plain matrix of samples too; and HDF5 with clear errors."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit.plugin import Samples, counted
from eegkit_formats._fields import composed

# A tile stays in the processor's cache while it is transposed.
_TILE_BYTES = 1 << 18

SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Deflate shrinks by 1032 at most.
_MOST_COMPRESSION = 1100
# A global heap holds texts. It and each of its objects begin with 16 bytes, of which the last 8 are a size.
_HEAP, _HEADER = b"GCOL\1\0\0\0", struct.Struct("<H6xQ")


class DataFile:
    """A file of samples. Each read opens it anew, so threads share no position and nothing stays open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._first = path.stat()
        self.size = self._first.st_size

    @contextmanager
    def open(self) -> Iterator[FileIO]:
        with FileIO(self.path) as file:
            now = os.fstat(file.fileno())
            still_recording = now.st_ino == self._first.st_ino and now.st_size > self.size
            if (now.st_mtime_ns, now.st_size) != (self._first.st_mtime_ns, self.size) and not still_recording:
                raise _changed(self.path.name)
            yield file


def read_into(file: FileIO, offset: int, target: NDArray[Any]) -> None:
    """Fill a contiguous array with the bytes from `offset` on."""
    rest = target.data.cast("B")
    file.seek(offset)
    while rest.nbytes:
        if not (count := file.readinto(rest)):
            raise _changed(Path(str(file.name)).name)
        rest = rest[count:]


def read_at(file: FileIO, offset: int, count: int) -> bytes:
    """Up to `count` bytes; fewer at the end of the file."""
    file.seek(offset)
    return file.read(count)


def read_head(path: Path, count: int) -> bytes:
    """Up to `count` bytes from the start; none of a folder."""
    if path.is_dir():
        return b""
    with path.open("rb") as file:
        return file.read(count)


def find_file(folder: Path, name: str) -> Path | None:
    """The file of this name, or else of this name in another letter case or with its accents stored otherwise."""
    if os.path.isfile(folder / name):  # noqa: PTH113 (Path.is_file raises for a name that is too long)
        return folder / name
    wanted = composed(name).casefold()
    alike = (path for path in folder.iterdir() if composed(path.name).casefold() == wanted and path.is_file())
    return min(alike, default=None)


def _changed(name: str) -> EegkitError:
    return EegkitError(f"{name} has changed since it was opened. Read the recording again.")


class Binary:
    def __init__(
        self, data: DataFile, offset: int, dtype: np.dtype[Any], n_samples: int, gains: NDArray[np.float32]
    ) -> None:
        self._data, self._offset, self._dtype, self._n_samples, self._gains = data, offset, dtype, n_samples, gains

    def multiplexed(self, start: int, stop: int, rows: list[int]) -> Samples:
        width = len(self._gains)
        frame = width * self._dtype.itemsize
        out = np.empty((len(rows), stop - start), np.float32)
        buffer = np.empty((min(stop - start, max(64, _TILE_BYTES // frame)), width), self._dtype)
        in_a_run = rows == list(range(rows[0], rows[0] + len(rows)))
        columns = slice(rows[0], rows[-1] + 1) if in_a_run else np.array(rows)
        with self._data.open() as file:
            for at in range(start, stop, len(buffer)):
                tile = buffer[: stop - at]
                read_into(file, self._offset + at * frame, tile)
                out[:, at - start : at - start + len(tile)] = tile[:, columns].T
        return self._scaled(out, rows)

    def vectorized(self, start: int, stop: int, rows: list[int]) -> Samples:
        out = np.empty((len(rows), stop - start), np.float32)
        buffer = np.empty(stop - start, self._dtype)
        with self._data.open() as file:
            for line, row in zip(out, rows, strict=True):
                read_into(file, self._offset + (row * self._n_samples + start) * self._dtype.itemsize, buffer)
                line[:] = buffer
        return self._scaled(out, rows)

    def _scaled(self, out: NDArray[np.float32], rows: list[int]) -> Samples:
        gains = self._gains[rows, None]
        if (gains != 1).any():
            with np.errstate(over="ignore", invalid="ignore"):
                out *= gains
        return out


def whole_samples(data: DataFile, offset: int, frame_bytes: int, stated: int | None, warnings: list[str]) -> int:
    """How many instants a multiplexed file holds in full."""
    held, spare = divmod(max(0, data.size - offset), frame_bytes)
    if not held:
        raise EegkitError(f"{data.path.name} holds no samples. Copy or export it again.")
    if spare or stated not in (None, held):
        found = f"{data.path.name} holds {counted(held, 'sample')}" + (
            f" and {counted(spare, 'byte')} more" * bool(spare)
        )
        if stated is not None and (held, spare) > (stated, 0):
            raise EegkitError(
                f"{found}, but the header says {stated}, so they do not belong together. Copy both again."
            )
        claim = "" if stated is None else f", but the header says {stated}"
        warnings.append(f"{found}{claim}. It may be cut off; every whole sample is read.")
    return held


@contextmanager
def open_hdf5(data: DataFile) -> Iterator[Any]:
    """Through a file object of our own, which takes no lock, and so also opens what the user has open in h5py."""
    import h5py

    with data.open():
        try:
            with _HeapChecking(data.path) as source, h5py.File(source, "r") as file:
                yield file
        except (OSError, LookupError, RuntimeError, ValueError, TypeError, OverflowError) as error:
            raise EegkitError(f"its HDF5 content is damaged or cut off ({error}). Copy or export it again.") from error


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


class _Patient(FileIO):
    """Keeps a failed write from the HDF5 library, which would fail to close the file and crash the process."""

    error: OSError | None = None

    def write(self, content: Any, /) -> int:
        rest = memoryview(content).cast("B")
        size = rest.nbytes
        with self._noting():
            while rest.nbytes and not self.error:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None, /) -> int:
        with self._noting():
            super().truncate(size)
        return size or 0

    def check(self) -> None:
        if self.error:
            raise self.error

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error


@contextmanager
def create_hdf5(path: Path) -> Iterator[tuple[Any, Callable[[], None]]]:
    """Yield the file, and a function that raises if a write has failed so far. Leaving checks that too."""
    import h5py

    with _Patient(path, "w+") as sink:
        try:
            with h5py.File(sink, "w") as file:
                yield file, sink.check
        finally:
            sink.check()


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
