"""The checks of a reader and of an exporter. They damage copies of the files, never the files themselves."""

import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegkit._core.components import Exporter, Reader
from eegkit._core.conformance.rules import check_range_read, checking, differences, may_refuse, require, same
from eegkit._core.conformance.specimens import awkward, holding, scalp_recording
from eegkit._core.context import ShortBlocks
from eegkit._core.errors import EegkitError, EegkitWarning, abridge
from eegkit._core.files import choose_reader, open_recording, read, write
from eegkit._core.recording import Recording
from eegkit._core.registry import Registry, default_registry

_HEADER_BYTES = 32
_SCATTERED_BYTES = 8
# A damaged header may claim any length.
_LONGEST_READ = 100

# Of a channel's largest sample: the step of a format with 16 bits.
_RESOLUTION = 2.0**-14


def check_reader(
    path: str | os.PathLike[str], *, format: str | None = None, registry: Registry | None = None, **options: Any
) -> Recording:
    """Check the reader of a small, sound file, and return the recording. The keywords are those of `eegkit.read`."""
    path, registry = Path(path).expanduser().absolute(), registry or default_registry()
    cls = choose_reader(path, format, registry)
    open_ = partial(open_recording, given={**options, "format": cls.name}, registry=registry)
    with checking("reader", cls), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        before = _stamps(path)
        recording = open_(path)
        check_range_read(recording)
        require(_stamps(path) == before, "it changes its input. Open files only for reading.")
        _check_detect(cls, Path(folder))
        copy, files = _copy(recording, Path(folder) / "copy")
        unlisted = "List every file that it reads in Recording(files=[...]), and keep no state between files."
        try:
            changed = differences(recording, open_(copy))
        except EegkitError as error:
            raise AssertionError(f"a copy of the files that it lists cannot be read ({error}). {unlisted}") from error
        require(not changed, f"a copy of the files that it lists gives other {changed}. {unlisted}")
        for file in files:
            _check_damage(partial(open_, copy), file, len(files))
    return recording


def _files_in(path: Path) -> list[Path]:
    return sorted(file for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file())


def _stamps(path: Path) -> list[tuple[Path, int, int]]:
    return [(file, file.stat().st_size, file.stat().st_mtime_ns) for file in _files_in(path)]


def _copy(recording: Recording, folder: Path) -> tuple[Path, list[Path]]:
    """The copy of the path that was opened, and those of all its files."""
    listed = [Path(os.path.normpath(file.absolute())) for file in recording.files]
    root = os.path.commonpath([file.parent for file in listed])
    copies = {file: folder / file.relative_to(root) for path in listed for file in _files_in(path)}
    for file, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
    return folder / listed[0].relative_to(root), list(copies.values())


def _check_detect(cls: type[Reader], folder: Path) -> None:
    foreign = {"zeros": bytes(4096), "noise": np.random.default_rng(0).bytes(4096), "prose": b"Dear all,\n", "x": b"x"}
    for name, content in foreign.items():
        (folder / name).write_bytes(content)
    (folder / "folder").mkdir()
    for name, head in {**foreign, "folder": b""}.items():
        given = "an empty folder" if name == "folder" else f"a file of {name}"
        try:
            claimed = cls.detect(folder / name, head)
        except Exception as error:
            raise AssertionError(f"`detect` raises {error!r} on {given}. It sees every file: return False.") from error
        require(not claimed, f"`detect` claims {given}. Test for a signature, or leave it to the suffix.")


def _check_damage(open_: Callable[[], Recording], file: Path, n_files: int) -> None:
    sound, opened = file.read_bytes(), open_()
    whole = opened.get()
    try:
        _renew(file, sound[: len(sound) // 2])
    except PermissionError:  # Windows, where the reader holds it open.
        return
    with may_refuse(f"'{file.name}' cut short after it was opened"):
        require(same(opened.get(), whole), "it gives wrong samples. Check how many bytes each read got.")
    for how, content in _damaged(sound, n_files):
        _renew(file, content)
        with may_refuse(f"'{file.name}' {how}"):
            recording = open_()
            recording.get(0, min(recording.n_samples, _LONGEST_READ))
            recording.get(recording.n_samples - 1)
    _renew(file, sound)


def _renew(file: Path, content: bytes) -> None:
    # Cutting it in place would crash a reader that maps it, and makes some file systems wait for the disk.
    file.unlink()
    file.write_bytes(content)


def _damaged(sound: bytes, n_files: int) -> Iterator[tuple[str, bytes]]:
    """The files of one recording share the overwritten places among them, which keeps the check quick."""
    size = len(sound)
    for length in sorted({length for length in (0, 1, 20, 100, size // 2, size - 1) if 0 <= length < size}):
        yield f"cut to {length} bytes", sound[:length]
    scattered = np.random.default_rng(0).integers(0, min(size, 1024) + 1, _SCATTERED_BYTES).tolist()
    for at in (at for at in [*range(0, _HEADER_BYTES, 2), *scattered][::n_files] if at + 2 <= size):
        for filling in (b"\0\0", b"\xff\xff"):
            yield f"with {filling!r} at byte {at}", sound[:at] + filling + sound[at + 2 :]


def check_exporter(
    name: str, *, read_options: Mapping[str, Any] | None = None, registry: Registry | None = None, **options: Any
) -> None:
    """Check an exporter; where a reader knows its suffix, also that what it writes comes back.

    `read_options` are for `eegkit.read`, and the other keywords are the exporter's options.
    """
    registry, full = registry or default_registry(), scalp_recording()
    cls: type[Exporter] = registry.get("exporter", name)
    with checking("exporter", cls), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        require(cls.suffixes, 'it has no suffix to be chosen by. Set suffixes = (".abc",).')
        trial = _Trial(cls, options, read_options or {}, registry, Path(folder))
        plain = full.replace(events=(), segments=())
        usual, back = trial.export(plain)
        _check_samples(plain, back)
        for part in ("events", "segments"):
            marked = plain.replace(**{part: getattr(full, part)})
            said, back = trial.export(marked)
            _check_samples(marked, back)
            require(
                back is None or said - usual or _marks(marked) <= _marks(back),
                f"the {part} do not come back as they were. Write them, or say with context.warn that they are lost.",
            )
        # An offset, a spike, and an end within a second.
        samples = full.get(0, full.n_samples - 7)
        samples[1] += 40_000
        samples[2, -1] = -9000
        wide = holding(plain, samples)
        _check_samples(wide, trial.export(wide)[1])
        for given, odd in awkward(holding(plain, full.get(0, 1000))):
            with may_refuse(given):
                said, back = trial.export(odd)
                # A reader's options may fit only the usual channels.
                if not said - usual and (len(odd.channels) == len(plain.channels) or not read_options):
                    _check_samples(odd, back)


@dataclass(frozen=True)
class _Trial:
    cls: type[Exporter]
    options: Mapping[str, Any]
    read_options: Mapping[str, Any]
    registry: Registry
    folder: Path

    def export(self, recording: Recording) -> tuple[set[str], Recording | None]:
        """The exporter's warnings, and the file as it is read again."""
        path = Path(tempfile.mkdtemp(dir=self.folder)) / f"Ruhe ä 1.5{self.cls.suffixes[0]}"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EegkitWarning)
            write(recording, path, format=self.cls.name, registry=self.registry, runtime=ShortBlocks(), **self.options)
        strays = set(path.parent.iterdir()) - {path, *map(path.with_suffix, self.cls.companions)}
        require(
            not strays,
            f"beside '{path.name}' it writes {abridge(sorted(file.name for file in strays))}. "
            "Name other files with path.with_suffix, and list their suffixes in `companions`.",
        )
        said = {str(warning.message) for warning in caught}
        readers = [self.registry.get("reader", name) for name in self.registry.names("reader")]
        if not (self.read_options or any(self.cls.suffixes[0] in reader.suffixes for reader in readers)):
            return said, None
        try:
            return said, read(path, registry=self.registry, **self.read_options)
        except EegkitError as error:
            require(
                self.read_options and len(recording.channels) == 1,
                f"its file cannot be read ({error}). Mend the file, or give the check `read_options`.",
            )
            return said, None


def _marks(recording: Recording) -> set[object]:
    return {(e.sample, e.label, e.duration) for e in recording.events} | {s.start for s in recording.segments}


def _check_samples(recording: Recording, back: Recording | None) -> None:
    if back is None:
        return
    require(np.isclose(back.rate, recording.rate, 1e-6), f"{recording.rate:g} Hz comes back as {back.rate:g} Hz.")
    require(
        len(back.channels) == len(recording.channels) and back.n_samples >= recording.n_samples,
        f"{recording} comes back as {back}. Write every channel of every block.",
    )
    for channel, given, got in zip(recording.channels, recording.get(), back.get(0, recording.n_samples), strict=True):
        require(
            same(got, given, _RESOLUTION * max(1.0, np.abs(np.nan_to_num(given)).max())),
            f"the samples of '{channel.name}' come back changed. Check the unit, the order and the range: "
            "nothing may be clipped or replaced without a warning.",
        )
