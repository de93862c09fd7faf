"""The fields of a Recording, to and from MNE-Python's Raw."""

import json
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from eegkit._core.channels import BRAIN_TYPES, TYPES, Channel, guess_type, select_channels
from eegkit._core.errors import EegkitError
from eegkit._core.timeline import Event, Segment
from eegkit.dsp.arrays import Floats

# MNE does not filter across the first of these, and makes no epoch across the second.
_BOUNDARY_LABELS = ("EDGE boundary", "BAD boundary")
# How MNE's readers pass on a break in EEGLAB and BrainVision files, and a gap that they fill with zeros.
_BREAK_LABELS = ("boundary", "New Segment/")
_FILLED_PAUSE = "BAD_ACQ_SKIP"
_FIFF_UNITS = {"°C": "CEL", "S": "S", "T": "T", "T/m": "T_M", "V/m2": "V_M2", "mol": "MOL", "s": "SEC", "m": "M"}
_FIFF_UNITS |= {"rad": "RAD", "px": "PX", "Pa": "PA", "Hz": "HZ"}
# What MNE has no field for travels as JSON in info["description"], which copies and FIF files keep.
_NOTES_PREFIX = "eegkit: "
_MONTAGES = ("bipolar", "laplacian")


class _Applied(Protocol):
    """A history entry. Its class builds on this module."""

    @property
    def method(self) -> str: ...
    @property
    def parameters(self) -> Mapping[str, Any]: ...
    @property
    def findings(self) -> Mapping[str, Any]: ...


def _import_mne() -> Any:
    try:
        import mne
    except ImportError as error:
        raise EegkitError("this needs MNE-Python. Install it with: pip install mne") from error
    return mne


def recording_fields(raw: Any) -> dict[str, Any]:
    mne = _import_mne()
    if not isinstance(raw, mne.io.BaseRaw):
        raise EegkitError(f"from_mne: a {type(raw).__name__} is not continuous data. Give an mne.io.Raw.")
    if not raw.ch_names:
        raise EegkitError("from_mne: it has no channels. Give a Raw that holds signals.")
    raw, notes, fiff = raw.copy(), _notes(raw.info["description"]), mne.io.constants.FIFF
    if raw.preload and np.iscomplexobj(raw.get_data(0, 0, 1)):
        raise EegkitError("from_mne: the samples are complex. Give the Raw as it was before apply_hilbert.")
    units = {fiff[f"FIFF_UNIT_{code}"]: unit for unit, code in _FIFF_UNITS.items()}
    references = [name for name in notes.get("reference", []) if name in raw.ch_names]
    if raw.info["custom_ref_applied"]:  # By eegkit or by MNE: only a channel that is zero can still be the reference.
        references = [n for n in references if not raw.get_data(raw.ch_names.index(n), 0, 100, verbose="error").any()]
    channels, factors = [], np.ones((len(raw.ch_names), 1))
    for row, (described, kind) in enumerate(zip(raw.info["chs"], raw.get_channel_types(), strict=True)):
        name, place = described["ch_name"], described["loc"][:3]
        unit = units.get(described["unit"]) or notes.get("units", {}).get(name, "")
        if described["unit"] == fiff.FIFF_UNIT_V and kind != "stim":
            unit, factors[row] = "uV", 1e6
        kind = "seeg" if kind == "dbs" else kind if kind in TYPES else "misc"
        if kind in ("eeg", "misc") and (name in notes.get("loops", []) or guess_type(name, unit) == "loop"):
            kind = "loop"  # MNE has no such type.
        on_head = place.any() and described["coord_frame"] != fiff.FIFFV_COORD_DEVICE
        position = tuple(place) if on_head else None
        channels.append(Channel(name, kind, unit, position, name in raw.info["bads"], name in references))
    reading = threading.Lock()

    def read(start: int, stop: int, rows: list[int]) -> Floats:
        with reading:
            return np.asarray(raw.get_data(rows, start, stop, verbose="error") * factors[rows])

    events, segments = _timeline(raw)
    return {
        "rate": raw.info["sfreq"],
        "n_samples": raw.n_times,
        "channels": channels,
        "read": read,
        "dtype": np.float64,
        "events": events,
        "segments": segments,
        "files": [Path(file).absolute() for file in raw.filenames if file],
        "start_time": _start_time(raw, notes),
    }


def _notes(description: str | None) -> dict[str, Any]:
    if not (description and description.startswith(_NOTES_PREFIX)):
        return {}
    try:
        return dict(json.JSONDecoder().raw_decode(description, len(_NOTES_PREFIX))[0])
    except (ValueError, TypeError):  # The field is the user's to edit.
        return {}


def _start_time(raw: Any, notes: dict[str, Any]) -> datetime | None:
    if not raw.info["meas_date"]:
        return None
    began: datetime = raw.info["meas_date"] + timedelta(seconds=raw.first_time)
    offset = notes.get("utc_offset_s", 0)
    return began.replace(tzinfo=None) if offset is None else began.astimezone(timezone(timedelta(seconds=offset)))


def _timeline(raw: Any) -> tuple[list[Event], list[Segment]]:
    rate, length = raw.info["sfreq"], int(raw.n_times)
    events, pauses = [], {0: 0.0, length: 0.0}
    for note in raw.annotations:
        label, extras = str(note["description"]), note.get("extras") or {}
        is_break = label in (*_BOUNDARY_LABELS, *_BREAK_LABELS)
        # Some readers put a break half-way between two samples. The later one starts the segment.
        sample = min(max(0, round((note["onset"] - raw.first_time) * rate + 0.05 * is_break)), length)
        duration = max(0, round(np.nan_to_num(note["duration"]) * rate))
        if is_break or label == _FILLED_PAUSE:
            pauses[sample] = pauses.get(sample) or extras.get("pause_s") or 0.0
        if label == _FILLED_PAUSE:
            pauses.setdefault(min(sample + duration, length), 0.0)
        if label not in _BOUNDARY_LABELS or duration:
            score = extras.get("score") if isinstance(extras.get("score"), float) else None
            events.append(Event(sample, label, duration, tuple(map(str, note.get("ch_names", ()))), score))
    segments, paused = [], 0.0
    for start, stop in pairwise(sorted(pauses)):
        paused += pauses[start]
        segments.append(Segment(start, stop, round(start / rate + paused, 9)))
    return events, segments


def to_raw(
    get: Callable[[], Floats],
    rate: float,
    channels: Sequence[Channel],
    events: Sequence[Event],
    segments: Sequence[Segment],
    start_time: datetime | None,
) -> Any:
    mne = _import_mne()
    fiff = mne.io.constants.FIFF
    types = ["misc" if channel.type == "loop" else channel.type for channel in channels]
    info = mne.create_info([c.name for c in channels], rate, types, verbose="error")
    info["bads"] = [channel.name for channel in channels if channel.bad]
    samples, units = get().astype(np.float64, copy=False), {}
    for line, channel, described in zip(samples, channels, info["chs"], strict=True):
        code = "V" if channel.unit == "uV" and channel.type != "stim" else _FIFF_UNITS.get(channel.unit, "NONE")
        described["unit"] = fiff[f"FIFF_UNIT_{code}"]
        if code == "V":
            line *= 1e-6
        elif code == "NONE" and channel.unit:
            units[channel.name] = channel.unit
    raw = mne.io.RawArray(samples, info, verbose="error")
    if placed := {c.name: c.position for c in channels if c.position and c.type in BRAIN_TYPES}:
        raw.set_montage(mne.channels.make_dig_montage(placed, coord_frame="head"), on_missing="ignore", verbose="error")
    for channel, described in zip(channels, raw.info["chs"], strict=True):
        if channel.position:  # A montage leaves out the EOG and the like.
            described["loc"][:3], described["coord_frame"] = channel.position, fiff.FIFFV_COORD_HEAD
    notes: dict[str, Any] = {"units": units, "reference": [channel.name for channel in channels if channel.reference]}
    if loops := [channel.name for channel in channels if channel.type == "loop"]:
        notes["loops"] = loops
    if start_time:
        began = start_time + timedelta(seconds=segments[0].onset)
        offset = began.utcoffset()
        notes["utc_offset_s"] = None if offset is None else offset.total_seconds()
        raw.set_meas_date(began.replace(tzinfo=UTC) if offset is None else began.astimezone(UTC))
    raw.info["description"] = _NOTES_PREFIX + json.dumps(notes)
    return raw.set_annotations(
        _annotations(mne, rate, {channel.name for channel in channels}, list(events), segments),
        emit_warning=False,
        verbose="error",
    )


def with_history(raw: Any, channels: Sequence[Channel], history: Sequence[_Applied]) -> Any:
    """Tell MNE of the filters and the reference. A filter is any step that finds `low_hz` or `high_hz`."""
    mne, fields = _import_mne(), dict(raw.info)
    for entry in history:
        if entry.method.startswith("reference") or entry.method in _MONTAGES:
            fields["custom_ref_applied"] = mne.io.constants.FIFF.FIFFV_MNE_CUSTOM_REF_ON
        for key, finding, stricter in (("highpass", "low_hz", max), ("lowpass", "high_hz", min)):
            if isinstance(edge := entry.findings.get(finding), int | float) and _took_all(entry, channels):
                fields[key] = stricter(fields[key], float(edge))
    raw.info = mne.Info(fields)  # MNE lets only a new Info have these fields set.
    return raw


def _took_all(entry: _Applied, channels: Sequence[Channel]) -> bool:
    """As in MNE, a filter counts only if it took all the brain's channels."""
    if not (wanted := entry.parameters.get("channels")):
        return True
    taken: set[int] = set()
    for name in [wanted] if isinstance(wanted, str) else wanted:
        with suppress(EegkitError):  # It may have been dropped since.
            taken.update(select_channels(channels, name))
    return taken.issuperset(select_channels(channels, None, default_types=BRAIN_TYPES))


def _annotations(mne: Any, rate: float, names: set[str], events: list[Event], segments: Sequence[Segment]) -> Any:
    extras = [{} if event.score is None else {"score": event.score} for event in events]
    for before, after in pairwise(segments):
        events += [Event(after.start, label) for label in _BOUNDARY_LABELS]
        extras += [{"pause_s": after.onset - before.onset - (before.stop - before.start) / rate}, {}]
    return mne.Annotations(
        onset=[event.sample / rate for event in events],
        duration=[event.duration / rate for event in events],
        description=[event.label for event in events],
        ch_names=[[name for name in event.channels if name in names] for event in events],
        **({"extras": extras} if any(extras) and hasattr(mne.Annotations, "extras") else {}),  # From MNE 1.10.
    )
