"""What channels.tsv and electrodes.tsv say of the channels: types, units, bad marks and positions."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegkit import Channel, EegkitError, Recording
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.electrodes import electrode_labels, standard_site
from eegkit.plugin import VOLTAGE_TYPES, decode_text, make_channels, microvolts_per
from eegkit_formats._fields import MISSING, composed, number, some
from eegkit_formats._options import scaled
from eegkit_formats.bids.tables import Rows, find_sidecar, read_rows
from eegkit_formats.matlab.values import NOSE_FIRST, from_nose_first, in_metres

_TYPES = {kind: kind for kind in (*VOLTAGE_TYPES, "resp")}
_TYPES |= {"heog": "eog", "veog": "eog", "ekg": "ecg", "dbs": "seeg", "trig": "stim", "ref": "eeg"}
_FEWEST_SITES = 4


def with_channels(recording: Recording, path: Path) -> Recording:
    channels, gains, warnings = list(recording.channels), [1.0] * len(recording.channels), list(recording.warnings)
    unknown = []
    for name, index, row in _by_channel(read_rows(path, "name", warnings), channels):
        if index is None:
            unknown.append(name)
            continue
        channel, unit = channels[index], row.get("units") or row.get("unit", "")
        # A unit in the file wins: many tables give the unit that the writing program worked in.
        if not channel.unit and unit and channel.type != "stim":
            gains[index], (told,) = microvolts_per(unit) or 1, make_channels([channel.name], [unit])
            channel = replace(channel, unit=told.unit)
            if channel.type_reason:
                channel = replace(channel, type=told.type, type_reason=told.type_reason)
        channels[index] = _described(channel, row, path)
    if unknown:
        warnings.append(f"{path.name} lists channels that the recording lacks: {some(unknown)}.")
    return scaled(recording.replace(channels=channels, warnings=warnings, files=[*recording.files, path]), gains)


def _by_channel(rows: Rows, channels: Sequence[Channel]) -> Iterator[tuple[str, int | None, dict[str, str]]]:
    """Each row's name and channel. Where the file repeats a name, the rows follow its order."""
    by_name = {composed(channel.name).casefold(): index for index, channel in enumerate(channels)}
    by_name |= {channel.name: index for index, channel in enumerate(channels)}
    seen: Counter[str] = Counter()
    for line, row in rows:
        name = row.get("name", f"line {line}")
        spellings = (name, name.casefold(), f"{name}-{seen[name]}".casefold())
        seen[name] += 1
        yield name, next((by_name[spelling] for spelling in spellings if spelling in by_name), None), row


def _described(channel: Channel, row: dict[str, str], path: Path) -> Channel:
    kind = row.get("type", "").casefold()
    channel = replace(
        channel,
        bad=channel.bad or row.get("status", "").casefold() == "bad",
        reference=channel.reference or kind == "ref",
    )
    if kind in ("eeg", "misc", "other") and "loop" in (channel.type, make_channels([channel.name])[0].type):
        return replace(channel, type="loop", type_reason="it is a wire loop, for which BIDS has no type")
    return replace(channel, type=_TYPES.get(kind, "misc"), type_reason=f"{path.name} states it") if kind else channel


def with_electrodes(recording: Recording, path: Path) -> Recording:
    warnings, files = list(recording.warnings), [*recording.files, path]
    unit, system = "", ""
    if sidecar := find_sidecar(path, "coordsystem.json"):
        files.append(sidecar)
        unit, system = _coordinate_system(sidecar, warnings)
    try:
        rows = read_rows(path, "name", warnings)
    except EegkitError as error:  # The samples are of use without positions.
        warnings.append(f"no positions are taken from {error}")
        rows = []
    listed = {index: row for _, index, row in _by_channel(rows, recording.channels) if index is not None}
    channels = list(recording.channels)
    if listed and "pixels" not in (unit, system):
        points = np.array([[_coordinate(row, axis) for axis in "xyz"] for row in listed.values()])
        if damaged := [
            row["name"]
            for row, point in zip(listed.values(), points, strict=True)
            if np.isnan(point).any() and any(row.get(axis, "").casefold() not in MISSING for axis in "xyz")
        ]:
            warnings.append(f"{path.name} does not give three numbers for {some(damaged)}, so they have no position.")
        points = _nose_forward(points, [channels[index] for index in listed], system)
        for index, position in zip(listed, in_metres(points, unit), strict=True):
            channels[index] = replace(channels[index], position=position)
    return recording.replace(channels=channels, warnings=warnings, files=files)


def _coordinate(row: dict[str, str], axis: str) -> float:
    try:
        return number(row.get(axis, "").replace("\N{MINUS SIGN}", "-"), axis)
    except EegkitError:
        return math.nan


def _coordinate_system(path: Path, warnings: list[str]) -> tuple[str, str]:
    """The unit and the system's name, in lower case."""
    try:
        fields = {key.casefold().removeprefix("i"): v for key, v in json.loads(decode_text(path.read_bytes())).items()}
    except (ValueError, AttributeError, RecursionError):
        warnings.append(f"{path.name} is no valid JSON, so the unit of the positions is judged by the head's size.")
        return "", ""
    return str(fields.get("eegcoordinateunits", "")).casefold(), str(fields.get("eegcoordinatesystem", "")).casefold()


def _nose_forward(points: Doubles, channels: Sequence[Channel], system: str) -> Doubles:
    """Many systems have x to the nose and y to the left. 10-20 names tell that better than the stated system does."""
    turned = from_nose_first(points)
    labels = electrode_labels([c.name for c in channels], [c.type == "eeg" for c in channels])
    sites = {
        index: site
        for index, label in enumerate(labels)
        if channels[index].type == "eeg" and (site := standard_site(label)) and np.isfinite(points[index]).all()
    }
    if len(sites) < _FEWEST_SITES or not any(labels[index][-1] in "zZ" for index in sites):
        return turned if system.partition("-")[0] in NOSE_FIRST else points
    standard = np.array(list(sites.values()))
    return max(points, turned, key=lambda each: float(np.vdot(each[list(sites)], standard - standard.mean(axis=0))))
