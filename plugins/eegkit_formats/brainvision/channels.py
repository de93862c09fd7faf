"""The header's channels: names, units, resolutions and positions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from eegkit import Channel, EegkitError
from eegkit.plugin import make_channels, microvolts_per
from eegkit_formats._fields import check_gain, number, some
from eegkit_formats.brainvision import syntax

# A radius of 1 stands for an idealised head. This is the size that MNE gives it.
_IDEAL_RADIUS_MM = 95.0


def read_channels(
    sections: Mapping[str, syntax.Entries], n_channels: int, warnings: list[str]
) -> tuple[list[Channel], NDArray[np.float32]]:
    """The channels, and for each the factor from stored values to its unit."""
    entries = dict(sections["channelinfos"])
    keys = [f"ch{index + 1}" for index in range(len(entries))]
    if len(set(sections["channelinfos"])) != n_channels or len(entries) != n_channels or set(keys) != set(entries):
        raise EegkitError(
            f"NumberOfChannels is {n_channels}, but [Channel Infos] does not list just Ch1 to Ch{n_channels}, "
            "once each. Correct the header, or export the file again."
        )
    properties = syntax.read_properties(sections["channeluserinfos"])
    names, units, gains = [], [], []
    for key in keys:
        name, _, resolution, unit, *rest = syntax.split_fields(entries[key], 4)
        if resolution.strip().isdecimal() and unit.strip().isdecimal() and (rest or resolution.strip() == "0"):
            raise EegkitError(f"the resolution of {key.capitalize()} has a decimal comma. Write it with a point.")
        unit = "" if syntax.fold(unit) == syntax.NO_UNIT else unit.strip() or "uV"
        gain = number(resolution.strip() or "1", f"the resolution of {key.capitalize()}")
        names.append(properties[key].get("name", name))
        units.append(unit)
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
    units = ["µV" if channel.unit == "uV" else syntax.escape(channel.unit) or syntax.NO_UNIT for channel in channels]
    values = [f"{syntax.escape(channel.name)},,1,{unit}" for channel, unit in zip(channels, units, strict=True)]
    lines = syntax.section_lines("Channel Infos", "Ch", values)
    if any(channel.position for channel in channels):
        lines += syntax.section_lines("Coordinates", "Ch", (_coordinates(channel.position) for channel in channels))
    properties = {}
    for index, channel in enumerate(channels, 1):
        ours = {"type": channel.type} | {flag: "true" for flag in ("bad", "reference") if getattr(channel, flag)}
        properties[f"Ch{index}"] = ours if syntax.survives(channel.name) else ours | {"name": channel.name}
    return lines + syntax.property_lines("Channel User Infos", properties)
