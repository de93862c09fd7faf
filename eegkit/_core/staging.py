"""Outputs appear whole or not at all, and never in place of an input."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from eegkit._core.errors import EegkitError, blame


def check_targets(targets: Iterable[Path], inputs: Sequence[Path], *, overwrite: bool) -> None:
    for target in targets:
        for source in filter(Path.exists, inputs):
            if any(place.exists() and place.samefile(source) for place in (target, *target.resolve().parents)):
                raise EegkitError(f"writing '{target.name}' would change the input {source}. Choose another output.")
        if target.is_dir():
            raise EegkitError(f"'{target.name}' is a folder. Name a file to write.")
        if os.path.lexists(target) and not overwrite:
            raise _exists(target)
        folder = next(parent for parent in target.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise EegkitError(f"{folder} is not a folder that you can write to. Choose another output.")


@contextmanager
def staged(target: Path, inputs: Sequence[Path], *, overwrite: bool) -> Iterator[Path]:
    """Yield a path in a hidden folder beside `target`; on success, move what that folder holds into place."""
    target.parent.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix=".eegkit-partial-", dir=target.parent.absolute()))
    try:
        main = folder / target.name
        yield main
        if not main.is_file():
            raise EegkitError("the exporter wrote no such file. Report this to its author.")
        # The named file comes last: while it is absent, nobody takes its companions for a recording.
        files = [*sorted(path for path in folder.iterdir() if path != main), main]
        check_targets((target.with_name(path.name) for path in files), inputs, overwrite=overwrite)
        for path in files:
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        if overwrite and len(files) > 1:
            target.unlink(missing_ok=True)
        for path in files:
            _place(path, target.with_name(path.name), overwrite)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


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
