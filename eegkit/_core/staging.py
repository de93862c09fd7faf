"""Outputs appear whole or not at all, and never in place of an input.

A run claims its output, so that two runs take turns and what a killed one left can go. A claim is a lock of the
operating system on a hidden file beside the output, so it ends with its process. filelock is not used, because the file
must be gone afterwards, and a file system without locks must still be writable.
"""

import errno
import glob
import hashlib
import os
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from eegkit._core.errors import EegkitError, blame
from eegkit._core.runtime import waiting_notice

_FLUSH_SECONDS = 0.15

PREFIX = ".eegkit-partial-"
_PAUSE = 0.1
_TRIES = 20
_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())
_temporaries: set[Path] = set()


def check_targets(targets: Iterable[Path], inputs: Sequence[Path], *, overwrite: bool) -> None:
    for target in targets:
        _spare_inputs(target, inputs)
        if target.is_dir():
            raise EegkitError(f"'{target.name}' is a folder. Name a file to write.")
        if os.path.lexists(target) and not overwrite:
            raise _exists(target)
        _require_writable(target.parent)


def check_folder(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder for outputs that cannot be made or written to, or that lies in a recording."""
    _spare_inputs(folder, inputs)
    _require_writable(folder)


def _require_writable(folder: Path) -> None:
    nearest = next(place for place in (folder.absolute(), *folder.absolute().parents) if os.path.exists(place))  # noqa: PTH110
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise EegkitError(f"{nearest} is not a folder that you can write to. Choose another output.")


def _spare_inputs(target: Path, inputs: Sequence[Path]) -> None:
    paths = [target.resolve(), *target.resolve().parents]
    # A file's number also finds it under another name, but some network drives give every file the number 0.
    places = [status for status in map(os.stat, filter(os.path.exists, paths)) if status.st_ino]
    for source in filter(os.path.exists, inputs):
        status = source.stat()
        if source.resolve() in paths or any(os.path.samestat(place, status) for place in places):
            raise EegkitError(f"writing '{target.name}' would change the input {source}. Choose another output.")


@contextmanager
def staged(
    target: Path, inputs: Sequence[Path], *, overwrite: bool, before_placing: Callable[[list[Path]], None] | None = None
) -> Iterator[Path]:
    """Yield a path in a hidden folder beside `target`; on success, move what that folder holds into place."""
    with claim(target, waiting_notice(target)), partial_folder(target) as folder:
        check_targets([target], inputs, overwrite=overwrite)  # Another run may have had its turn.
        main = folder / target.name
        with _flushing(folder):
            yield main
        if not main.is_file():
            raise EegkitError("the exporter wrote no such file. Report this to its author.")
        # The named file comes last: while it is absent, nobody takes its companions for a recording.
        files = [*sorted(path for path in folder.iterdir() if path != main), main]
        check_targets((target.with_name(path.name) for path in files), inputs, overwrite=overwrite)
        for path in files:
            _flush(path)
        if before_placing:
            before_placing(files)
        if len(files) == 1:
            _place(main, target, overwrite)
        else:
            _place_all(files, target, overwrite)


def _place_all(files: Sequence[Path], target: Path, overwrite: bool) -> None:
    """The old files step aside first, and come back if any cannot move, as an open one on Windows cannot."""
    aside = files[0].with_name(f"{PREFIX}old")
    aside.mkdir()
    places = [target.with_name(path.name) for path in files]
    with ExitStack() as undo:
        for place in filter(os.path.lexists, reversed(places) if overwrite else ()):
            place.replace(aside / place.name)
            undo.callback((aside / place.name).replace, place)
        for path, place in zip(files, places, strict=True):
            _place(path, place, overwrite)
            undo.callback(place.unlink, missing_ok=True)
        undo.pop_all()


@contextmanager
def _flushing(folder: Path) -> Iterator[None]:
    """Send the folder's files to the disk while they are written, so that little is left to wait for at the end."""
    written = threading.Event()

    def flush() -> None:
        while not written.wait(_FLUSH_SECONDS):
            for path in folder.iterdir():
                # The exporter may remove a file, or keep others from opening it.
                with suppress(FileNotFoundError, PermissionError, IsADirectoryError):
                    _flush(path)

    if sys.platform != "linux":  # Elsewhere closing or holding a file can get in the way of its writer.
        yield
        return
    with ThreadPoolExecutor(1, "eegkit-flush") as pool:
        flushed = pool.submit(flush)
        try:
            yield
        finally:
            written.set()
    flushed.result()  # The system reports a failed write only once.


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


@contextmanager
def output_file(path: str | os.PathLike[str], inputs: Sequence[Path] = (), overwrite: bool = False) -> Iterator[Path]:
    """For a command: yield a temporary path that becomes `path` on success. A refusal comes before the block runs."""
    target = Path(path).expanduser()
    with blame(target):
        check_targets([target], inputs, overwrite=overwrite)
    try:
        with staged(target, inputs, overwrite=overwrite) as temporary:
            yield temporary
    except OSError:
        with blame(target):
            raise


def _place(path: Path, target: Path, overwrite: bool) -> None:
    if overwrite:
        path.replace(target)
        return
    try:
        os.link(path, target)  # Unlike a rename, this fails if another run got there first.
    except FileExistsError:
        raise _exists(target) from None
    except OSError:  # A file system without hard links.
        path.rename(target)


def _exists(target: Path) -> EegkitError:
    return EegkitError(f"'{target.name}' exists already. Choose another name, or pass --overwrite (overwrite=True).")


@contextmanager
def claim(target: Path, waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Be the only writer of `target`. While another is, call `waiting` now and then. A thread may nest its claims."""
    lock = target.parent.resolve() / f"{_stem(target)}.lock"
    if lock in _held.get():
        yield
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    sweep(lock.parent)
    while (taken := _take(lock)) is None:
        waiting()
        time.sleep(_PAUSE)
    token = _held.set(_held.get() | {lock})
    _temporaries.add(lock)
    try:
        yield
    finally:
        _temporaries.discard(lock)
        _held.reset(token)
        _release(lock, *taken)


@contextmanager
def partial_folder(target: Path) -> Iterator[Path]:
    """A hidden folder beside a claimed `target`, for as long as the block lasts."""
    # Not mkdtemp: on Windows its folder is the owner's alone, and so would be the results that come from it.
    folder = target.parent.absolute() / f"{_stem(target)}-{uuid.uuid4().hex[:8]}"
    folder.mkdir()
    _temporaries.add(folder)
    try:
        yield folder
    finally:
        _remove(folder)
        _temporaries.discard(folder)


def is_unfinished(path: Path) -> bool:
    """Whether the file lies in a partial folder other than one of this process."""
    folder = path.absolute().parent
    return folder.name.startswith(PREFIX) and folder not in _temporaries


def sweep(folder: Path) -> None:
    """Remove what runs that no longer live have left in this folder."""
    for lock in folder.glob(f"{PREFIX}*.lock"):
        with suppress(OSError):
            if taken := _take(lock):
                _release(lock, *taken)


def abandon() -> None:
    """Remove this process's partial outputs, just before it exits without unwinding."""
    for path in sorted(_temporaries.copy(), key=Path.is_file):
        _remove(path)
        with suppress(OSError):
            path.unlink()


def _remove(folder: Path) -> None:
    """Not shutil.rmtree, which gives up on a drive whose files have no lasting numbers."""
    for parent, _, names in () if folder.is_symlink() else os.walk(folder, topdown=False):
        for name in names:
            with suppress(OSError):
                Path(parent, name).unlink()
        with suppress(OSError):
            Path(parent).rmdir()


def _stem(target: Path) -> str:
    return PREFIX + hashlib.sha256(os.fsencode(target.name.casefold())).hexdigest()[:12]


def _take(lock: Path) -> tuple[int, bool] | None:
    """The open lock file and whether it is really locked; None if another run holds it."""
    for tries_left in reversed(range(_TRIES)):
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE):
                return descriptor, False  # A file system without locks.
            os.close(descriptor)
            return None
        # Its last holder may have removed the file between our opening and locking it. If that seems so every time,
        # the drive gives its files no lasting numbers.
        with suppress(OSError):
            if not tries_left or os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor, True
        os.close(descriptor)
    return None


def _release(lock: Path, descriptor: int, locked: bool) -> None:
    for folder in lock.parent.glob(f"{glob.escape(lock.stem)}-*") if locked else ():
        _remove(folder)
    if sys.platform == "win32":  # There an open file cannot be removed, so nobody's is removed under them.
        os.close(descriptor)
    with suppress(OSError):
        lock.unlink()
    if sys.platform != "win32":
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
