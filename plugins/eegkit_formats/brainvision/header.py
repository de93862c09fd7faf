"""The text of headers and marker files, read and written: channels, events, gaps and the start time.

It is like INI, but configparser would reject its free-text sections.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import TypeAlias
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

from eegkit import Channel, EegkitError, Event, Recording, Segment
from eegkit.plugin import BadStretches, decode_text, make_channels, microvolts_per
from eegkit_formats._export import BOUNDARY_LABELS
from eegkit_formats._fields import check_code_page, check_gain, composed, left_out, number, some, whole

Entries: TypeAlias = list[tuple[str, str]]
Properties: TypeAlias = Mapping[str, Mapping[str, str]]

NEW_SEGMENT = "New Segment"
BAD_INTERVAL = "Bad Interval"
NO_UNIT = "n/a"
_COMMA = "\\1"
_OURS = "eegkit."

# A radius of 1 stands for an idealised head. This is the size that MNE gives it.
_IDEAL_RADIUS_MM = 95.0


def read_sections(path: Path) -> defaultdict[str, Entries]:
    """The keys and values of each section. Section names and keys are in lower case, without spaces."""
    sections: defaultdict[str, Entries] = defaultdict(list)
    name = ""
    for line in composed(decode_text(path.read_bytes())).split("\n"):
        if title := re.match(r"\s*\[([^\]]*)\]", line):
            name = fold(title[1])
        elif "=" in line and not line.lstrip().startswith(";"):
            key, _, value = line.partition("=")
            sections[name].append((fold(key), re.sub(r'^"([^"]*)"$', r"\1", value.strip())))
    return sections


def fold(text: str) -> str:
    return "".join(text.split()).casefold()


def split_fields(value: str, least: int) -> list[str]:
    fields = [field.replace(_COMMA, ",") for field in value.split(",")]
    return fields + [""] * (least - len(fields))


def escape(text: str) -> str:
    """A field of one line."""
    return "".join(letter if letter.isprintable() else " " for letter in text).replace(",", _COMMA)


def survives(text: str) -> bool:
    return composed(escape(text)).replace(_COMMA, ",") == text


def read_properties(entries: Entries) -> defaultdict[str, dict[str, str]]:
    """What eegkit put in a "User Infos" section, where the format has no field for it, by owner ("ch1", "mk2")."""
    found: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for _, value in entries:
        owner, _, name, text, *_ = split_fields(value, 4)
        if fold(name).startswith(_OURS):
            found[fold(owner)][fold(name).removeprefix(_OURS)] = unquote(text)
    return found


def property_lines(section: str, properties: Properties) -> list[str]:
    values = [
        f"{owner},string,{_OURS}{name},{quote(text, errors='replace')}"
        for owner, named in properties.items()
        for name, text in named.items()
    ]
    return section_lines(section, "Prop", values) if values else []


def section_lines(section: str, key: str, values: Iterable[str]) -> list[str]:
    return ["", f"[{section}]", *(f"{key}{index}={value}" for index, value in enumerate(values, 1))]


def read_channels(
    sections: Mapping[str, Entries], n_channels: int, warnings: list[str]
) -> tuple[list[Channel], NDArray[np.float32]]:
    """The channels, and for each the factor from stored values to its unit."""
    entries = dict(sections["channelinfos"])
    keys = [f"ch{index + 1}" for index in range(len(entries))]
    if len(set(sections["channelinfos"])) != n_channels or len(entries) != n_channels or set(keys) != set(entries):
        raise EegkitError(
            f"NumberOfChannels is {n_channels}, but [Channel Infos] does not list just Ch1 to Ch{n_channels}, "
            "once each. Correct the header, or export the file again."
        )
    properties = read_properties(sections["channeluserinfos"])
    names, units, gains = [], [], []
    for key in keys:
        name, _, resolution, unit, *rest = split_fields(entries[key], 4)
        if resolution.strip().isdecimal() and unit.strip().isdecimal() and (rest or resolution.strip() == "0"):
            raise EegkitError(f"the resolution of {key.capitalize()} has a decimal comma. Write it with a point.")
        unit = "" if fold(unit) == NO_UNIT else unit.strip() or "uV"
        gain = number(resolution.strip() or "1", f"the resolution of {key.capitalize()}")
        names.append(properties[key].get("name", name))
        units.append(properties[key].get("unit", unit))
        gains.append(check_gain(gain * (microvolts_per(unit) or 1), name))
    if garbled := [unit for unit in units if unit.endswith("V") and not unit.isascii() and not microvolts_per(unit)]:
        warnings.append(f"the unit {some(garbled)} is unknown. If it means microvolts, write uV in the header.")
    coordinates = dict(sections["coordinates"])
    channels, unplaced = [], []
    named = make_channels(names, units, [properties[key].get("type") for key in keys])
    for key, channel in zip(keys, named, strict=True):
        try:
            position = _position(coordinates[key]) if key in coordinates else None
        except (EegkitError, ValueError):
            position = None
            unplaced.append(channel.name)
        ours = properties[key]
        channels.append(replace(channel, position=position, bad="bad" in ours, reference="reference" in ours))
    if unplaced:
        warnings.append(f"left out the damaged coordinates of {some(unplaced)}.")
    return channels, np.array(gains, np.float32)


def _position(value: str) -> tuple[float, float, float] | None:
    radius, theta, phi = (number(text, "a coordinate") for text in value.split(","))
    if not radius:
        return None
    metres = (_IDEAL_RADIUS_MM if radius == 1 else radius) / 1000
    theta, phi = math.radians(theta), math.radians(phi)
    return metres * math.sin(theta) * math.cos(phi), metres * math.sin(theta) * math.sin(phi), metres * math.cos(theta)


def _coordinates(position: tuple[float, float, float] | None) -> str:
    if position is None or not all(map(math.isfinite, position)):
        return "0,0,0"
    x, y, z = position
    # The left half has a negative theta, so that phi stays within 90 degrees.
    side = -1 if x < 0 else 1
    theta, phi = side * math.atan2(math.hypot(x, y), z), math.atan2(side * y, abs(x))
    return f"{1000 * math.hypot(x, y, z):.6f},{math.degrees(theta):.6f},{math.degrees(phi):.6f}"


def channel_lines(channels: Sequence[Channel]) -> list[str]:
    """The sections that describe the channels, for samples stored in their own units."""
    # With a voltage as their unit, MNE would scale trigger codes to volts.
    hidden = {channel.name for channel in channels if (channel.type, channel.unit) == ("stim", "uV")}
    units = [NO_UNIT if c.name in hidden else "µV" if c.unit == "uV" else escape(c.unit) or NO_UNIT for c in channels]
    values = [f"{escape(channel.name)},,1,{unit}" for channel, unit in zip(channels, units, strict=True)]
    lines = section_lines("Channel Infos", "Ch", values)
    if any(channel.position for channel in channels):
        lines += section_lines("Coordinates", "Ch", (_coordinates(channel.position) for channel in channels))
    properties = {}
    for index, channel in enumerate(channels, 1):
        ours = {"type": channel.type} | {flag: "true" for flag in ("bad", "reference") if getattr(channel, flag)}
        ours |= {"unit": channel.unit} if channel.name in hidden else {}
        properties[f"Ch{index}"] = ours if survives(channel.name) else ours | {"name": channel.name}
    return lines + property_lines("Channel User Infos", properties)


@dataclass
class Markers:
    events: list[Event] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    start_time: datetime | None = None


@dataclass(frozen=True)
class _Start:
    """A "New Segment" marker. Only eegkit's own files give the onset."""

    date: datetime | None = None
    onset: float | None = None


def read_markers(path: Path, names: Sequence[str], n_samples: int, rate: float, warnings: list[str]) -> Markers:
    sections = read_sections(path)
    if not sections["markerinfos"] and not sections["commoninfos"]:
        warnings.append(f"{path.name} is empty or no marker file, so there are no events. Copy it again.")
    check_code_page(path.read_bytes(), path.name, "save it as UTF-8", warnings)
    properties = read_properties(sections["markeruserinfos"])
    events, outside, unreadable = [], [], []
    starts: dict[int, _Start] = {}
    for key, value in sections["markerinfos"]:
        kind, description, position, size, channel, date, *_ = split_fields(value, 6)
        if "gap" in (ours := properties[key]):
            continue
        try:
            # Positions count from 1, but some programs put the first marker at 0.
            sample = max(0, whole(position, key) - 1)
            if fold(kind) == fold(NEW_SEGMENT):
                onset = number(ours["onset"], key) if "onset" in ours else None
                starts.setdefault(sample, _Start(_parse_date(date, ours, warnings), onset))
                continue
            duration = whole(size.strip() or "1", key)
            numbers = [whole(text, key, least=-1) for text in ours.get("channels", channel).split()]
        except EegkitError:
            unreadable.append(key.capitalize())
            continue
        label = ours.get("label", f"{kind}/{description}" if kind else description)
        if sample > n_samples:
            outside.append(label)
        else:
            channels = tuple(names[index - 1] for index in numbers if 0 < index <= len(names))
            events.append(Event(sample, label, min(duration, n_samples - sample), channels))
    warnings += left_out(unreadable, f"of {path.name}", "damaged marker")
    warnings += left_out(outside, "after the last sample")
    return Markers(events, *_segments(starts, n_samples, rate))


def _parse_date(text: str, ours: Mapping[str, str], warnings: list[str]) -> datetime | None:
    text = text.strip()
    if not text.strip("0"):
        return None
    try:
        if parts := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d{0,6})", text):
            year, month, day, hour, minute, second = map(int, parts.groups()[:6])
            zone = timezone(timedelta(seconds=float(ours["zone"]))) if "zone" in ours else None
            return datetime(year, month, day, hour, minute, second, int(parts[7].ljust(6, "0")), zone)
    except (ValueError, OverflowError):
        pass
    warnings.append(f"a segment's date, {text[:30]!r}, is not valid and is left out.")
    return None


def _segments(starts: Mapping[int, _Start], n_samples: int, rate: float) -> tuple[list[Segment], datetime | None]:
    bounds = sorted({0, *(sample for sample in starts if sample < n_samples)})
    segments: list[Segment] = []
    began, earliest = None, 0.0
    for start, stop in zip(bounds, [*bounds[1:], n_samples], strict=True):
        marker = starts.get(start, _Start())
        onset = earliest
        if marker.onset is not None:
            onset = marker.onset
        elif marker.date and began:
            onset = max(earliest, (marker.date.replace(tzinfo=began.tzinfo) - began).total_seconds())
        if marker.date and not began:
            began = _shifted(marker.date, -onset)
        segments.append(Segment(start, stop, onset))
        earliest = onset + (stop - start) / rate
    return segments, began


def _shifted(date: datetime, seconds: float) -> datetime | None:
    try:
        return date + timedelta(seconds=seconds)
    except OverflowError:
        return None


def marker_lines(recording: Recording) -> list[str]:
    """The sections that hold the recording's segments and events."""
    markers = sorted([*_segment_markers(recording), *_event_markers(recording)], key=lambda marker: marker[0])
    properties = {f"Mk{index}": ours for index, (_, _, ours) in enumerate(markers, 1)}
    return [
        *section_lines("Marker Infos", "Mk", (value for _, value, _ in markers)),
        *property_lines("Marker User Infos", properties),
    ]


def _segment_markers(recording: Recording) -> Iterator[tuple[int, str, dict[str, str]]]:
    for segment in recording.segments:
        value = f"{NEW_SEGMENT},,{segment.start + 1},1,0"
        ours = {"onset": repr(segment.onset)} if segment.onset or segment.start else {}
        if recording.start_time and (date := _shifted(recording.start_time, segment.onset)):
            value += f",{date.year:04}{date:%m%d%H%M%S%f}"
            if (offset := date.utcoffset()) is not None:
                ours["zone"] = f"{offset.total_seconds():g}"
        yield segment.start, value, ours
        if segment.start:  # MNE ignores "New Segment", and goes by how a marker's type begins.
            for kind, label in zip((BAD_INTERVAL, "Edge"), BOUNDARY_LABELS, strict=True):
                yield segment.start, f"{kind},{label},{segment.start + 1},0,0", {"gap": "true"}


def _event_markers(recording: Recording) -> Iterator[tuple[int, str, dict[str, str]]]:
    numbers = {channel.name: index for index, channel in enumerate(recording.channels, 1)}
    for event in recording.events:
        kind, slash, description = event.label.partition("/")
        if not (slash and kind) or kind != kind.strip() or fold(kind) == fold(NEW_SEGMENT):
            kind, description = "", event.label
        ours = {} if survives(event.label) else {"label": event.label}
        if not kind and BadStretches.is_label(event.label):
            kind, ours = BAD_INTERVAL, {"label": event.label}
        channels = [numbers[name] for name in event.channels if name in numbers]
        if len(channels) > 1:
            ours["channels"] = " ".join(map(str, channels))
        place = f"{event.sample + 1},{event.duration},{channels[0] if len(channels) == 1 else 0}"
        yield event.sample, f"{escape(kind)},{escape(description)},{place}", ours
