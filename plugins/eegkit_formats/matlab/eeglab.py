"""The EEGLAB reader."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from pydantic import Field

from eegkit import Channel, EegkitError, Event, Recording, Segment
from eegkit.plugin import VOLTAGE_TYPES, Samples, make_channels
from eegkit_formats._fields import check_rate, left_out, whole, with_extras
from eegkit_formats._files import Binary, DataFile, find_file, whole_samples
from eegkit_formats._options import check_channel_count
from eegkit_formats.bids import SidecarReader
from eegkit_formats.matlab.container import EEGLAB_FIELDS, choose, find_structs, open_mat, owner
from eegkit_formats.matlab.values import Array, Struct, Trials, damaged, in_metres, items, matrix, scalar, text

BOUNDARY = "boundary"
_TYPES = {kind: kind for kind in (*VOLTAGE_TYPES, "resp", "stim", "misc")} | {"ekg": "ecg", "trig": "stim"}
# By the axis that points to the nose: how far to turn the positions so that y does.
_TURNS = {"+X": 1j, "+Y": 1, "-X": -1j, "-Y": -1}


class EeglabReader(SidecarReader):
    """EEGLAB datasets, continuous or epoched, with or without an .fdt file."""

    name = "eeglab"
    suffixes = (".set",)

    variable: str | None = Field(None, description="The dataset to read, where a file holds several.")

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return owner(path, head) == cls.name or _set_beside(path) is not None

    @classmethod
    def is_recording(cls, path: Path) -> bool:
        return _set_beside(path) is None

    def open(self, path: Path) -> Recording:
        path = _set_beside(path) or path
        warnings: list[str] = []
        with open_mat(path) as variables:
            found = find_structs(variables, *EEGLAB_FIELDS)
            eeg = found[choose(list(found), self.variable, "EEGLAB dataset")]
            if len(eeg.column("srate")) > 1:
                raise EegkitError("it holds an array of datasets. Save each in a file of its own.")
            check_rate(rate := scalar(eeg.get("srate")) or 0)
            n_channels, length = (whole(text(eeg.get(key)), key, least=1) for key in ("nbchan", "pnts"))
            n_trials = max(1, whole(text(eeg.get("trials")) or "1", "trials"))
            check_channel_count(n_channels)
            n_samples, read, dtype, files = _open_samples(path, eeg, (n_channels, length, n_trials), warnings)
            events, gaps = _events(eeg.child("event"), n_samples, warnings)
            if n_trials > 1:
                gaps = dict.fromkeys(range(0, n_samples, length), 0.0) | gaps
                warnings.append(f"its {n_trials} epochs are read one after another, each as a segment.")
            recording = Recording(
                rate=rate,
                n_samples=n_samples,
                channels=_channels(eeg, n_channels, warnings),
                read=read,
                dtype=dtype,
                events=events,
                segments=_segments(gaps, n_samples, rate),
                start_time=_start_time(eeg.child("etc")),
                warnings=warnings,
                files=files,
            )
            return with_extras(recording, text(eeg.child("etc").get("eegkit")))


def _set_beside(path: Path) -> Path | None:
    return find_file(path.parent, f"{path.stem}.set") if path.suffix.lower() == ".fdt" else None


def _open_samples(
    path: Path, eeg: Struct, shape: tuple[int, int, int], warnings: list[str]
) -> tuple[int, Callable[[int, int, list[int]], Samples], Any, list[Path]]:
    (n_channels, length, n_trials), stored = shape, eeg.get("data")
    if isinstance(stored, Array):
        if (stored.shape[0], stored.size) != (n_channels, math.prod(shape)):
            raise damaged(f"its data has the shape {stored.shape}, but nbchan, pnts and trials give {shape}")
        trials = Trials([(stored, page) for page in range(stored.pages)], np.ones(n_channels))
        return length * n_trials, trials.read, trials.dtype, [path]
    if not (name := PureWindowsPath(text(stored)).name):
        raise damaged("it holds no samples")
    # EEGLAB too prefers the namesake: renaming both files leaves the old name inside.
    suffix = ".dat" if name.lower().endswith(".dat") else ".fdt"
    if (file := find_file(path.parent, path.stem + suffix) or find_file(path.parent, name)) is None:
        raise EegkitError(f"its data file {name!r} is missing. Put it in the same folder.")
    if (named := find_file(path.parent, name)) and not named.samefile(file):
        warnings.append(f"it names the data file {named.name}, but its namesake {file.name} is read.")
    data = DataFile(file)
    n_samples = whole_samples(data, 0, 4 * n_channels, length * n_trials, warnings)
    binary = Binary(data, 0, np.dtype("<f4"), n_samples, np.ones(n_channels, np.float32))
    if suffix == ".dat" and n_samples != length * n_trials:
        raise damaged(f"{file.name} is too short, so it is unknown where each channel starts")
    return n_samples, binary.vectorized if suffix == ".dat" else binary.multiplexed, np.float32, [path, file]


def _channels(eeg: Struct, n_channels: int, warnings: list[str]) -> Sequence[Channel]:
    places = eeg.child("chanlocs")
    if len(names := [text(label) for label in places.column("labels")]) != n_channels:
        if names:
            warnings.append(f"it names {len(names)} of its {n_channels} channels, so they are numbered instead.")
        return make_channels([""] * n_channels)
    # Importers call every channel EEG, so the name has its say then.
    kinds = [_TYPES.get(text(kind).strip().casefold()) for kind in places.column("type", n_channels)[:n_channels]]
    channels = make_channels(names, types=[None if kind == "eeg" else kind for kind in kinds])
    x, y, z = (np.array(list(map(scalar, places.column(axis, n_channels)[:n_channels])), float) for axis in "XYZ")
    turned = (x + 1j * y) * _TURNS.get(text(eeg.child("chaninfo").get("nosedir")).upper(), 1j)
    points = in_metres(np.column_stack([turned.real, turned.imag, z]), text(eeg.child("chaninfo").get("unit")))
    return [replace(channel, position=point) for channel, point in zip(channels, points, strict=True)]


def _events(table: Struct, n_samples: int, warnings: list[str]) -> tuple[list[Event], dict[int, float]]:
    """The events, and how many samples were cut out before each boundary."""
    latencies = table.column("latency")
    columns = (table.column(name, len(latencies)) for name in ("type", "duration", "eegkit_channels", "eegkit_gap"))
    events, lost = [], []
    gaps: dict[int, float] = {}
    for value, kind, lasting, tied, marks_gap in zip(latencies, *columns, strict=False):
        label, latency, duration = text(kind) or "event", scalar(value), max(0.0, scalar(lasting) or 0)
        if latency is None or not 0 <= latency <= n_samples + 1:
            lost.append(label)
        elif label in (BOUNDARY, "-99"):
            # Latencies count from 1, and a boundary lies half-way between two samples.
            start = max(0, math.ceil(latency - 1))
            gaps[start] = gaps.get(start, 0) + duration
        elif not scalar(marks_gap):
            sample = max(0, math.floor(latency - 0.5))
            events.append(Event(sample, label, min(round(duration), n_samples - sample), tuple(map(text, items(tied)))))
    warnings += left_out(lost, "without a time in the recording")
    return events, gaps


def _segments(gaps: dict[int, float], n_samples: int, rate: float) -> list[Segment]:
    segments, removed = [], 0.0
    for start, stop in pairwise(sorted({0, *gaps, n_samples})):
        removed += gaps.get(start, 0)
        segments.append(Segment(start, stop, (start + removed) / rate))
    return segments


def _start_time(etc: Struct) -> datetime | None:
    try:
        year, month, day, hour, minute, second = matrix(etc.get("T0")).ravel().tolist()
        return datetime(int(year), int(month), int(day), int(hour), int(minute)) + timedelta(seconds=second)
    except (ValueError, OverflowError):
        return None
