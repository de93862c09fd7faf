"""The check of an exporter."""

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegkit._core.components import Exporter
from eegkit._core.conformance.rules import awkward, checking, holding, may_refuse, require, same, scalp_recording
from eegkit._core.context import ShortBlocks
from eegkit._core.errors import EegkitError, EegkitWarning, abridge
from eegkit._core.files import read, write
from eegkit._core.recording import Recording
from eegkit._core.registry import Registry, default_registry

# Of a channel's largest sample: the step of a format with 16 bits.
_RESOLUTION = 2.0**-14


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
