"""The EEGLAB and FieldTrip exporters. Unlike scipy's, their writer of MAT files (version 5) streams the samples."""

import math
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from eegkit import Channel, EegkitError, Recording, Segment
from eegkit.plugin import Context, Exporter
from eegkit_formats._export import BOUNDARY_LABELS, first_sample_time, multiplexed, report_losses, write_multiplexed
from eegkit_formats._fields import describe_extras, some
from eegkit_formats.matlab import v5
from eegkit_formats.matlab.eeglab import BOUNDARY

_LARGEST_VARIABLE = 2**31 - 1
_INT8, _INT32, _UINT32, _FLOAT32, _FLOAT64 = 1, 5, 6, 7, 9
_NAME_BYTES = 32

_PLACE_FIELDS = ("labels", "type", "X", "Y", "Z", "sph_theta", "sph_phi", "sph_radius", "theta", "radius")
_EMPTY_FIELDS = ("times", "icaact", "icawinv", "icasphere", "icaweights", "icachansind", "urchanlocs", "urevent")
_EMPTY_FIELDS_TOO = ("epoch", "reject", "stats", "specdata", "specicaact", "dipfit", "session")
_BLANK_FIELDS = ("filepath", "subject", "group", "condition", "comments", "splinefile", "icasplinefile", "history")
_TIME_TILE = 1 << 16


@dataclass(frozen=True)
class Stream:
    """A matrix that takes its numbers, column by column, from the next of `tiles`."""

    shape: tuple[int, int]
    double: bool
    tiles: Iterator[NDArray[Any]]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] * (8 if self.double else 4)


@dataclass(frozen=True)
class Table:
    """A struct array."""

    names: Sequence[str]
    rows: Sequence[Sequence[object]]


_Parts: TypeAlias = list[bytes | Stream]


def write_mat(path: Path, variables: Mapping[str, object]) -> None:
    """A dict becomes a struct, a list a row of cells, a tuple a column of cells, and any number a double."""
    parts = [part for name, value in variables.items() for part in _matrix(value, name)]
    with path.open("wb") as file:
        file.write(b"MATLAB 5.0 MAT-file, written by eegkit".ljust(116) + bytes(8) + b"\0\1IM")
        for part in parts:
            if isinstance(part, bytes):
                file.write(part)
                continue
            left = part.size
            while left > 0:
                left -= file.write(next(part.tiles).data)


def _element(kind: int, parts: _Parts) -> _Parts:
    size = sum(len(part) if isinstance(part, bytes) else part.size for part in parts)
    if size > _LARGEST_VARIABLE:
        raise EegkitError(
            f"a variable would take {size / 1e9:.1f} GB or more, but such a MAT file holds 2 GB. "
            "Write BrainVision (.vhdr) or EEGLAB (.set), which FieldTrip reads too."
        )
    parts = [struct.pack("<II", kind, size), *parts, bytes(-size % 8)]
    plain = [part for part in parts if isinstance(part, bytes)]
    return [b"".join(plain)] if len(plain) == len(parts) else parts


def _matrix(value: object, name: str = "") -> _Parts:
    shape: tuple[int, ...]
    if isinstance(value, str):
        kind, shape = v5.CHAR, (min(1, len(value)), len(value))
        body = _element(v5.UTF8, [value.encode(errors="replace")])
    elif isinstance(value, list | tuple):
        kind, shape, body = v5.CELL, (1, len(value)) if isinstance(value, list) else (len(value), 1), _all(value)
    elif isinstance(value, Table | dict):
        table = value if isinstance(value, Table) else Table(list(value), [list(value.values())])
        kind, shape = v5.STRUCT, (min(1, len(table.rows)), len(table.rows))
        names = b"".join(field.encode().ljust(_NAME_BYTES, b"\0") for field in table.names)
        body = [struct.pack("<HHI", _INT32, 4, _NAME_BYTES), *_element(_INT8, [names])]
        body += _all(field for row in table.rows for field in row)
    elif isinstance(value, Stream):
        kind, shape = v5.DOUBLE if value.double else v5.SINGLE, value.shape
        body = _element(_FLOAT64 if value.double else _FLOAT32, [value])
    else:
        numbers = np.empty((0, 0)) if value is None else np.atleast_2d(np.asarray(value, "<f8"))
        kind, shape, body = v5.DOUBLE, numbers.shape, _element(_FLOAT64, [numbers.tobytes("F")])
    head = struct.pack("<8I", _UINT32, 8, kind, 0, _INT32, 8, *shape)
    return _element(v5.MATRIX, [head, *_element(_INT8, [name.encode()]), *body])


def _all(values: Iterable[object]) -> _Parts:
    return [part for value in values for part in _matrix(value)]


class EeglabExporter(Exporter):
    """EEGLAB: a .set file and its float32 samples in an .fdt file, with events, gaps and positions."""

    name = "eeglab"
    suffixes = (".set",)
    companions = (".fdt",)

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        if (data := path.with_suffix(".fdt")).name.casefold() == path.name.casefold():
            raise EegkitError("that is the name of the dataset's companion. End the name in .set.")
        began = first_sample_time(recording)
        etc: dict[str, object] = {"eegkit": describe_extras(recording, began)}
        if began:
            etc["T0"] = np.array([*began.timetuple()[:5], began.second + began.microsecond / 1e6])
        eeg: dict[str, object] = (
            dict.fromkeys(_BLANK_FIELDS, "")
            | dict.fromkeys(_EMPTY_FIELDS + _EMPTY_FIELDS_TOO)
            | {
                "setname": path.stem,
                "filename": path.name,
                "nbchan": len(recording.channels),
                "trials": 1,
                "pnts": recording.n_samples,
                "srate": recording.rate,
                "xmin": 0,
                "xmax": (recording.n_samples - 1) / recording.rate,
                "data": data.name,
                "datfile": data.name,
                "chanlocs": Table(_PLACE_FIELDS, [_place(channel) for channel in recording.channels]),
                "chaninfo": {"nosedir": "+X", "unit": "mm"},
                "ref": "common",
                "event": _eeglab_events(recording, context),
                "eventdescription": [],
                "epochdescription": [],
                "saved": "yes",
                "etc": etc,
            }
        )
        write_mat(path, {"EEG": eeg})
        write_multiplexed(recording, data, context)
        if unscaled := [c.name for c in recording.channels if c.unit != "uV" or c.type == "stim"]:
            context.warn(f"EEGLAB has no units, so MNE reads {some(unscaled)} a million times too small.")
        report_losses(recording, context, "EEGLAB", "float64", "scores", path=path)


def _place(channel: Channel) -> list[object]:
    kind = "MISC" if channel.type == "loop" else channel.type.upper()  # MNE takes an unknown type for EEG.
    if channel.position is None:
        return [channel.name, kind, *[None] * 8]
    y, x, z = (1000 * sign * value for sign, value in zip((-1, 1, 1), channel.position, strict=True))
    azimuth, elevation = math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
    angles = [azimuth, elevation, math.hypot(x, y, z), -azimuth, 0.5 - elevation / 180]
    return [channel.name, kind, x, y, z, *angles]


def _eeglab_events(recording: Recording, context: Context) -> Table | None:
    rows = [(e.label, e.sample + 1.0, float(e.duration), 0, list(e.channels)) for e in recording.events]
    if any(label in (BOUNDARY, "-99") for label, *_ in rows):
        context.warn("EEGLAB takes the events labelled boundary or -99 for gaps.")
    for before, after in pairwise(recording.segments):
        removed = (after.onset - before.onset) * recording.rate - (before.stop - before.start)
        rows.append((BOUNDARY, after.start + 0.5, max(0.0, round(removed, 6)), 0, []))
        # MNE ignores EEGLAB's own boundary.
        rows += ((label, after.start + 1.0, 0.0, 1, []) for label in BOUNDARY_LABELS)
    rows.sort(key=lambda row: row[1])
    if len(recording.segments) > 1:
        return _event_table(("type", "latency", "duration", "eegkit_gap"), rows)
    return _event_table(("type", "latency", "duration"), [(*row[:3], row[4]) for row in rows])


def _event_table(names: tuple[str, ...], rows: Sequence[tuple[object, ...]]) -> Table | None:
    """Each row ends in its channels, which get a field only if an event has some."""
    if any(row[-1] for row in rows):
        return Table((*names, "eegkit_channels"), rows)
    return Table(names, [row[:-1] for row in rows]) if rows else None


class FieldTripExporter(Exporter):
    """FieldTrip: the raw structure `data`, with a trial a segment, and `event`. Up to 2 GB."""

    name = "fieldtrip"
    suffixes = (".mat",)

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        channels, segments, double = recording.channels, recording.segments, recording.dtype == np.float64
        names, tiles = tuple(channel.name for channel in channels), multiplexed(recording, context, double=double)
        data = {
            "label": names,
            "fsample": recording.rate,
            "trial": [Stream((len(names), s.stop - s.start), double, tiles) for s in segments],
            "time": [Stream((1, s.stop - s.start), True, _times(s, recording.rate)) for s in segments],
            "sampleinfo": np.array([(segment.start + 1, segment.stop) for segment in segments]),
            "hdr": {
                "Fs": recording.rate,
                "nChans": len(names),
                "nSamples": recording.n_samples,
                "nSamplesPre": 0,
                "nTrials": 1,
                "label": names,
                "chantype": tuple("trigger" if channel.type == "stim" else channel.type for channel in channels),
                "chanunit": tuple(channel.unit or "unknown" for channel in channels),
                "orig": {"eegkit": describe_extras(recording, recording.start_time)},
            },
        }
        if placed := {channel.name: channel.position for channel in channels if channel.position}:
            points = np.array(list(placed.values()))
            data["elec"] = {
                "label": tuple(placed),
                "elecpos": points,
                "chanpos": points,
                "unit": "m",
                "coordsys": "ras",
            }
        rows = [(*_type_and_value(e.label), e.sample + 1, 0, e.duration, list(e.channels)) for e in recording.events]
        write_mat(path, {"data": data, "event": _event_table(("type", "value", "sample", "offset", "duration"), rows)})
        report_losses(recording, context, "FieldTrip", "scores")


def _times(segment: Segment, rate: float) -> Iterator[NDArray[np.float64]]:
    length = segment.stop - segment.start
    for start in range(0, length, _TIME_TILE):
        yield (segment.onset + np.arange(start, min(length, start + _TIME_TILE)) / rate).astype("<f8")


def _type_and_value(label: str) -> tuple[str, str]:
    kind, _, value = label.partition("/")
    return (kind, value) if kind and value else (label, "")
