"""To and from MNE-Python's Raw."""

import threading
from dataclasses import replace
from datetime import UTC, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from eegkit._core.channels import TYPES, VOLTAGE_TYPES, Channel
from eegkit._core.errors import EegkitError
from eegkit._core.recording import Event, Recording, Samples, Segment

# MNE does not filter across the first of these, and makes no epoch across the second.
_BOUNDARY_LABELS = ("EDGE boundary", "BAD boundary")


def _import_mne() -> Any:
    try:
        import mne
    except ImportError as error:
        raise EegkitError("this needs MNE-Python. Install it with: pip install mne") from error
    return mne


def from_mne(raw: Any) -> Recording:
    """A recording of a copy of an `mne.io.Raw`. Its boundaries become segments; MNE does not keep their times."""
    mne = _import_mne()
    if not isinstance(raw, mne.io.BaseRaw):
        raise EegkitError(f"from_mne: a {type(raw).__name__} is not continuous data. Give an mne.io.Raw.")
    raw, rate = raw.copy(), raw.info["sfreq"]
    channels = []
    for described, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True):
        kind = "seeg" if kind == "dbs" else kind if kind in TYPES else "misc"
        is_voltage = described["unit"] == mne.io.constants.FIFF.FIFF_UNIT_V and kind != "stim"
        name, place = described["ch_name"], described["loc"][:3]
        channel = Channel(name, kind, "uV" if is_voltage else "", bad=name in raw.info["bads"])
        channels.append(
            replace(channel, position=tuple(place)) if np.isfinite(place).all() and place.any() else channel
        )
    factors = np.array([[1e6 if channel.unit == "uV" else 1.0] for channel in channels])
    reading = threading.Lock()

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        with reading:
            return np.asarray(raw.get_data(rows, start, stop, verbose="error") * factors[rows])

    events, bounds = [], {0, raw.n_times}
    for note in raw.annotations:
        sample = min(max(0, round((note["onset"] - raw.first_time) * rate)), raw.n_times)
        if note["description"] in _BOUNDARY_LABELS:
            bounds.add(sample)
        else:
            events.append(Event(sample, note["description"], round(note["duration"] * rate), note.get("ch_names", ())))
    began = raw.info["meas_date"]
    return Recording(
        rate=rate,
        n_samples=raw.n_times,
        channels=channels,
        read=read,
        dtype=np.float64,
        events=events,
        segments=[Segment(start, stop, start / rate) for start, stop in pairwise(sorted(bounds))],
        files=[Path(file).absolute() for file in raw.filenames if file],
        start_time=began + timedelta(seconds=raw.first_time) if began else None,
    )


def to_mne(recording: Recording) -> Any:
    mne = _import_mne()
    channels, rate, constants = recording.channels, recording.rate, mne.io.constants.FIFF
    info = mne.create_info([c.name for c in channels], rate, [c.type for c in channels], verbose="error")
    info["bads"] = [channel.name for channel in channels if channel.bad]
    samples = recording.get().astype(np.float64, copy=False)
    for line, channel, described in zip(samples, channels, info["chs"], strict=True):
        is_voltage = channel.unit == "uV" and channel.type != "stim"
        line *= 1e-6 if is_voltage else 1
        described["unit"] = constants.FIFF_UNIT_V if is_voltage else constants.FIFF_UNIT_NONE
    raw = mne.io.RawArray(samples, info, verbose="error")
    placed = {c.name: c.position for c in channels if c.position and c.type in VOLTAGE_TYPES[:3]}
    if placed:
        raw.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"), on_missing="ignore", verbose="error")
    if began := recording.start_time:
        raw.set_meas_date(began.astimezone(UTC) if began.tzinfo else began.replace(tzinfo=UTC))
    pauses = [Event(segment.start, label) for segment in recording.segments[1:] for label in _BOUNDARY_LABELS]
    events = [*recording.events, *pauses]
    annotations = mne.Annotations(
        onset=[event.sample / rate for event in events],
        duration=[event.duration / rate for event in events],
        description=[event.label for event in events],
        ch_names=[[name for name in event.channels if name in raw.ch_names] for event in events],
    )
    return raw.set_annotations(annotations, emit_warning=False, verbose="error")
