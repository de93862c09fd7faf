"""The EEGLAB and FieldTrip exporters."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegkit import Channel, EegkitError, Recording, Segment
from eegkit.plugin import Context, Exporter
from eegkit_formats._export import first_sample_time, multiplexed, report_losses, write_multiplexed
from eegkit_formats._fields import describe_extras
from eegkit_formats.matlab.eeglab import BOUNDARY
from eegkit_formats.matlab.writer import Stream, Table, write_mat

_PLACE_FIELDS = ("labels", "type", "X", "Y", "Z", "sph_theta", "sph_phi", "sph_radius", "theta", "radius")
_EMPTY_FIELDS = ("times", "icaact", "icawinv", "icasphere", "icaweights", "icachansind", "urchanlocs", "urevent")
_EMPTY_FIELDS_TOO = ("epoch", "reject", "stats", "specdata", "specicaact", "dipfit", "session")
_BLANK_FIELDS = ("filepath", "subject", "group", "condition", "comments", "splinefile", "icasplinefile", "history")
_TIME_TILE = 1 << 16


class EeglabExporter(Exporter):
    """EEGLAB: a .set file and its float32 samples in an .fdt file, with events, pauses and positions."""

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
        report_losses(recording, context, "EEGLAB", "float64", "scores")


def _place(channel: Channel) -> list[object]:
    if channel.position is None:
        return [channel.name, channel.type.upper(), *[None] * 8]
    y, x, z = (1000 * sign * value for sign, value in zip((-1, 1, 1), channel.position, strict=True))
    azimuth, elevation = math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
    angles = [azimuth, elevation, math.hypot(x, y, z), -azimuth, 0.5 - elevation / 180]
    return [channel.name, channel.type.upper(), x, y, z, *angles]


def _eeglab_events(recording: Recording, context: Context) -> Table | None:
    rows = [(e.label, e.sample + 1.0, float(e.duration), list(e.channels)) for e in recording.events]
    if any(label in (BOUNDARY, "-99") for label, *_ in rows):
        context.warn("EEGLAB takes the events labelled boundary or -99 for pauses.")
    for before, after in pairwise(recording.segments):
        removed = (after.onset - before.onset) * recording.rate - (before.stop - before.start)
        rows.append((BOUNDARY, after.start + 0.5, max(0.0, round(removed, 6)), []))
    return _event_table(("type", "latency", "duration"), sorted(rows, key=lambda row: row[1]))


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
