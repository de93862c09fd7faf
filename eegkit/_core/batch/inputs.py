"""The recordings in a folder, a BIDS tree or a pattern, and where each one's result goes."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from eegkit._core.batch.ledger import Ledger, absolute
from eegkit._core.components import Reader
from eegkit._core.errors import EegkitError, abridge, blame, emit, warnings_to
from eegkit._core.files import fitting_readers, open_recording
from eegkit._core.registry import Registry

_WILDCARD = re.compile(r"[*?[]")
_BIDS_RECORDING = re.compile(r"_i?eeg\.", re.IGNORECASE)
_BIDS_ASIDE = ("derivatives", "sourcedata", "code", "stimuli", "phenotype")


@dataclass(frozen=True)
class Found:
    path: Path
    root: Path | None
    """The folder whose layout the results mirror; None for a file that was named."""
    fault: str | None = None


class Search:
    def __init__(self, options: Mapping[str, Any], registry: Registry, output: Path) -> None:
        self.passed_over: list[Path] = []
        self._options, self._registry, self._output = options, registry, output.resolve()
        self._format = options.get("format")
        names = [str(self._format)] if self._format else registry.names("reader")
        self._readers: list[type[Reader]] = [registry.get("reader", name) for name in names]
        self._visited: set[Path] = set()
        self._misnamed: list[Path] = []
        self._written = cache(lambda folder: Ledger(folder).written())
        self._is_bids_root = cache(_is_bids_root)

    def find(self, inputs: list[Path]) -> list[Found]:
        unique: dict[Path, Found] = {}
        for given in inputs:
            with blame(given):
                for found in self._expand(given):
                    unique.setdefault(absolute(found.path), found)
        companions = self._companions([found.path for found in unique.values()])
        self.passed_over = [path for path in dict.fromkeys(self.passed_over) if path not in companions]
        if misnamed := abridge(map(str, dict.fromkeys(self._misnamed)), 5):
            emit([f"left out of the BIDS tree, which wants sub-*/.../*_eeg.* or *_ieeg.*: {misnamed}. Name them too."])
        return [found for found in unique.values() if found.path not in companions]

    def _expand(self, given: Path) -> list[Found]:
        if os.path.isdir(given) and not self._takes(given):  # noqa: PTH112 - Path.is_dir may raise
            known, root, paths = given.resolve() in self._visited, given, list(self._walk(given, given))
            if not (paths or known) and self._format:
                return [Found(given, None)]  # The named reader may take a whole folder for one recording.
        elif not os.path.lexists(given) and _WILDCARD.search(str(given)):
            root = next(part for part in given.parents if os.path.lexists(part) or not _WILDCARD.search(str(part)))
            known, paths = False, list(self._match(root, given.relative_to(root)))
        else:
            return [Found(given, None)]
        if paths and self._output == root.resolve():
            raise EegkitError("the results would lie among the recordings. Give -o a folder of its own.")
        if not (paths or known):
            return [Found(given, None, "no recording was found. Check the path; `eegkit methods` lists the formats.")]
        return [Found(path, root) for path in paths]

    def _match(self, root: Path, pattern: Path) -> Iterator[Path]:
        suffix_given = bool(pattern.suffix) and not _WILDCARD.search(pattern.suffix)
        for name in sorted(glob.glob(str(pattern), root_dir=root, recursive=True)):  # noqa: PTH207 - skips hidden files
            if not (suffix_given and (root / name).is_file()):
                yield from self._consider(root / name, root)
            elif not self._is_result(root / name, root):
                yield root / name

    def _walk(self, folder: Path, root: Path) -> Iterator[Path]:
        if folder.resolve() in self._visited:  # Links may lead in a circle.
            return
        self._visited.add(folder.resolve())
        try:
            entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
        except OSError:
            yield folder  # Opening it fails, and so it is reported like any recording.
            return
        for path in entries:
            if not (path.name in _BIDS_ASIDE and self._is_bids_root(absolute(folder))):
                yield from self._consider(path, root)

    def _consider(self, path: Path, root: Path) -> Iterator[Path]:
        if self._is_result(path, root):
            return
        tree = next(filter(self._is_bids_root, absolute(path).parents), None)
        top = absolute(path).relative_to(tree).parts[0] if tree else ""
        in_bids = bool(tree) and top not in _BIDS_ASIDE
        if not (path.exists() or path.suffix):
            yield path  # A link to a folder that is gone, which is to be reported.
        elif self._takes(path):
            if in_bids and not (top.startswith("sub-") and _BIDS_RECORDING.search(path.name)):
                self._misnamed.append(path)
            else:
                yield path
        elif path.is_dir():
            yield from self._walk(path, root)
        elif not in_bids:
            self.passed_over.append(path)

    def _is_result(self, path: Path, root: Path) -> bool:
        """Whether a batch wrote it; unless the search began in another batch's folder, and so is meant for those."""
        place, start = path.parent.resolve() / path.name, root.resolve()
        folders = (folder for folder in place.parents if folder == self._output or not start.is_relative_to(folder))
        return any(place in self._written(folder) for folder in folders)

    def _takes(self, path: Path) -> bool:
        if path.exists() and not (path.is_file() or path.is_dir()):
            return False  # Reading a pipe would never end.
        with warnings_to(lambda repeated_on_opening: None):
            readers = fitting_readers(path, self._readers)
        try:
            return any(reader.is_recording(path) for reader in readers)
        except Exception:  # In doubt it is taken, so that a fault is reported and no recording is lost.
            return True

    def _companions(self, paths: list[Path]) -> set[Path]:
        """The files that are parts of a recording of the same name, such as a header's data file."""
        by_stem, taken = defaultdict(list), set(paths)
        for path in [*paths, *self.passed_over]:
            by_stem[path.parent, path.stem.casefold()].append(path)
        companions: set[Path] = set()
        for group in (group for group in by_stem.values() if len(group) > 1):
            for path in sorted(filter(taken.__contains__, group), key=lambda path: not self._takes(path)):
                if path not in companions:
                    with suppress(Exception), warnings_to(lambda repeated_on_opening: None):
                        parts = {file.resolve() for file in open_recording(path, self._options, self._registry).files}
                        companions |= {other for other in group if other != path and other.resolve() in parts}
        return companions


def _is_bids_root(folder: Path) -> bool:
    return os.path.isfile(folder / "dataset_description.json") and any(folder.glob("sub-*"))  # noqa: PTH113


@dataclass(frozen=True)
class BatchJob:
    source: Path
    target: Path
    folder: Path | None = None
    """The folder of results, which keeps the ledger; None where the output was named as a file."""
    mirrored: bool = False
    """It was found in a folder or by a pattern, so its result is kept up to date."""
    fault: str | None = None
    """Why it cannot even begin."""


def names_folder(output: str | os.PathLike[str]) -> bool:
    path = Path(output).expanduser()
    return path.is_dir() or os.fspath(output).endswith(("/", os.sep)) or not path.suffix


def lay_out(recordings: Sequence[Found], folder: Path, suffix: str) -> list[BatchJob]:
    root = _common([found.root for found in recordings if found.root])
    places = [
        absolute(found.path).relative_to(root) if found.root else Path(absolute(found.path).name)
        for found in recordings
    ]
    # Named files lie side by side, unless two in different folders have one name.
    homes: dict[str, set[Path]] = {}
    for found, place in zip(recordings, places, strict=True):
        homes.setdefault(_folded(place.with_suffix("")), set()).add(absolute(found.path).parent)
    if any(len(parents) > 1 for parents in homes.values()):
        root = _common([found.root or absolute(found.path).parent for found in recordings])
        places = [absolute(found.path).relative_to(root) for found in recordings]
    stems = Counter(_folded(place.with_suffix("")) for place in places)
    targets = [
        folder / place.parent / ((place.stem if stems[_folded(place.with_suffix(""))] == 1 else place.name) + suffix)
        for place in places
    ]
    # A recording keeps its result, however it is named this time and whatever namesakes come or go.
    ledger, planned, earlier = Ledger(folder), set(map(_folded, targets)), defaultdict(set)
    for entry in [*ledger.entries("failure"), *ledger.entries("result")]:
        if entry["output"].endswith(suffix) and not entry.get("bids"):
            earlier[entry["source"]].add(folder / entry["output"])
    jobs = []
    for found, usual in zip(recordings, targets, strict=True):
        own = earlier[str(absolute(found.path))]
        target = (
            usual if usual in own else min((other for other in own if _folded(other) not in planned), default=usual)
        )
        mirrored = found.root is not None or target.parent != usual.parent
        jobs.append(BatchJob(found.path, target, folder, mirrored, found.fault))
    return distinct(jobs, "Rename one of them.")


def distinct(jobs: list[BatchJob], remedy: str) -> list[BatchJob]:
    name, count = Counter(_folded(job.target) for job in jobs).most_common(1)[0]
    if count > 1:
        raise EegkitError(f"{jobs[0].folder}: {count} inputs would all become '{Path(name).name}'. {remedy}")
    return jobs


def _common(folders: list[Path]) -> Path:
    try:
        return Path(os.path.commonpath([absolute(folder) for folder in folders])) if folders else Path()
    except ValueError:
        raise EegkitError("the inputs lie on different drives. Run each drive into a folder of its own.") from None


def _folded(path: Path) -> str:
    """Names that differ in letter case alone are one name on many file systems."""
    return str(path).casefold()
