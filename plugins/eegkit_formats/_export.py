"""What the exporters share."""

import unicodedata
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegkit import Channel, EegkitError, Recording
from eegkit.plugin import Context, Samples, make_channels
from eegkit_formats._fields import some

# A tile stays in the processor's cache while it is transposed.
_TILE_VALUES = 1 << 16

# MNE makes no epoch across the first of these, and does not filter across the second.
BOUNDARY_LABELS = ("BAD boundary", "EDGE boundary")
# In EDF and BDF, MNE knows a trigger channel by these names alone.
TRIGGER_NAMES = ("status", "trigger")
# What eegkit reads back from each format, and other programs do not.
_FOR_EEGKIT_ONLY = {
    "BrainVision": ("bad", "types", "ties"),
    "EDF": ("types",),
    "BDF": ("types",),
    "EEGLAB": ("bad", "ties"),
    "FieldTrip": ("bad", "ties"),
    "SignalPlant": ("bad", "types", "gaps"),
}
_IN_SIDECARS = {"bad", "types", "ties"}


def as_float32(samples: Samples) -> NDArray[np.float32]:
    try:
        with np.errstate(over="raise"):
            return np.ascontiguousarray(samples, "<f4")
    except FloatingPointError:
        raise EegkitError("some samples are too large for float32. Check their unit, or write Parquet.") from None


def multiplexed(recording: Recording, context: Context, *, double: bool = False) -> Iterator[NDArray[Any]]:
    """All samples in contiguous tiles with a row an instant. No tile spans a gap."""
    for _, samples in by_segment(recording, context):
        length = max(64, _TILE_VALUES // len(samples))
        for start in range(0, samples.shape[1], length):
            # Packed first: a block's rows lie too far apart for the cache.
            tile = samples[:, start : start + length]
            yield np.ascontiguousarray((np.ascontiguousarray(tile, "<f8") if double else as_float32(tile)).T)


def write_multiplexed(recording: Recording, path: Path, context: Context) -> None:
    with path.open("wb") as file:
        file.writelines(tile.data for tile in multiplexed(recording, context))


def by_segment(recording: Recording, context: Context) -> Iterator[tuple[int, Samples]]:
    """Yield (the segment's index, its next samples)."""
    starts = [segment.start for segment in recording.segments]
    return context.map_pieces(recording, lambda at, samples, own: (bisect_right(starts, at) - 1, samples), "writing")


def first_sample_time(recording: Recording) -> datetime | None:
    try:
        return recording.start_time and recording.start_time + timedelta(seconds=recording.segments[0].onset)
    except OverflowError:
        return None


def as_ascii(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("°", "deg"))
    return "".join(c if " " <= c <= "~" else "_" for c in letters if not unicodedata.combining(c))


def ascii_names(channels: Sequence[Channel], context: Context, most: int, reserved: Sequence[str] = ()) -> list[str]:
    """Distinct names of `most` ASCII characters. One that fits keeps its spelling."""
    fitting = {c.name for c in channels if as_ascii(c.name)[:most] == c.name and c.name.casefold() not in reserved}
    labels, taken = [], set(fitting)
    for channel in channels:
        label, number = as_ascii(channel.name)[:most], 0
        while channel.name not in fitting and (not label or label in taken or label.casefold() in reserved):
            number += 1
            label = f"{as_ascii(channel.name)[: most - 1 - len(str(number))]}~{number}"
        taken.add(label)
        labels.append(label)
    if changed := [f"{c.name} as {label}" for c, label in zip(channels, labels, strict=True) if c.name not in fitting]:
        context.warn(f"names hold {most} ASCII characters, so some are changed: {some(changed)}.")
    return labels


def report_losses(recording: Recording, context: Context, format: str, *lacks: str, path: Path | None = None) -> None:
    """Warn of what this recording has and the format `lacks`, or hides from other programs.

    None of them holds the history. BIDS tables beside `path` make up for some of the rest.
    """
    names = {channel.name for channel in recording.channels}
    tied = [name for event in recording.events for name in event.channels]
    absent = [name for name in tied if name not in names]
    untyped = [channel.name for channel in recording.channels if not _shows_type(format, channel)]
    at_stake = {
        "float64": (recording.dtype != np.float32, "the precision beyond float32"),
        "history": (recording.history, "the history of steps"),
        "warnings": (recording.history and recording.warnings, "their warnings"),
        "absent": (absent, f"the events' ties to absent channels ({some(absent)})"),
        "ties": (tied, "the events' ties to channels"),
        "scores": (any(event.score is not None for event in recording.events), "the events' scores"),
        "bad": (any(channel.bad for channel in recording.channels), "the marks of bad channels"),
        "types": (untyped, f"the channel types of {some(untyped)}"),
        "gaps": (len(recording.segments) > 1, "the gaps"),
    }
    kept = _IN_SIDECARS if path and any(path.parent.glob("*_channels.tsv")) else set()

    def listed(*keys: str) -> str:
        return " or ".join(words for key, (present, words) in at_stake.items() if present and key in {*keys} - kept)

    if losses := listed("history", "warnings", *lacks):
        context.warn(f"{format} does not keep {losses}. A .parquet file keeps everything.")
    if hidden := listed(*_FOR_EEGKIT_ONLY.get(format, ())):
        context.warn(f"in {format}, other programs will not see {hidden}. For MNE, write .fif.")


def _shows_type(format: str, channel: Channel) -> bool:
    """Whether a program that finds no type in the file still takes the channel for what it is."""
    if format == "BrainVision":  # MNE goes by the unit.
        return channel.type == ("eeg" if channel.unit == "uV" else "misc")
    if format in ("EDF", "BDF"):
        return channel.type == ("stim" if channel.name.casefold() in TRIGGER_NAMES else "eeg")
    return channel.type == make_channels([channel.name], [channel.unit])[0].type
