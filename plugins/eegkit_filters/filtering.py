"""What the filter steps share: their choice of channels and of windows to look at, and the lazy convolution."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from eegkit import EegkitError, Recording
from eegkit.dsp.convolution import Convolution
from eegkit.dsp.fir import LONGEST_FILTER, FilterTooLongError
from eegkit.plugin import BRAIN_TYPES, VOLTAGE_TYPES, Context, Samples, select_channels, with_margin

FILTERED_CHANNELS = f"Names or types of the channels to filter; by default {', '.join(VOLTAGE_TYPES)}."


def rows_to_filter(recording: Recording, channels: list[str] | None) -> list[int]:
    rows = select_channels(recording.channels, channels, default_types=VOLTAGE_TYPES)
    if not rows:
        raise EegkitError(
            f"no channel is of the types {', '.join(channels or VOLTAGE_TYPES)}. "
            "Name the channels to filter in `channels`, or set their types when reading."
            if channels != []
            else "`channels` is empty. Name some, or leave it out."
        )
    return rows


def rows_to_judge(recording: Recording, channels: list[str] | None) -> list[int]:
    """Without those that are bad already, and the recorded reference, which is flat by nature."""
    chosen = sorted(select_channels(recording.channels, channels, default_types=BRAIN_TYPES))
    if not chosen:
        raise EegkitError("no channel is selected for checking. Check `channels`, or set the types when reading.")
    return [row for row in chosen if not (recording.channels[row].bad or recording.channels[row].reference)]


def window_starts(recording: Recording, length: int, most: int = 32) -> list[int]:
    """Windows spread evenly over the recording, none across a gap."""
    counts = np.array([(segment.stop - segment.start) // length for segment in recording.segments])
    before = np.cumsum(counts) - counts
    picks = np.linspace(0, counts.sum() - 1, min(most, counts.sum())).round().astype(int)
    owners = np.searchsorted(before, picks, "right") - 1
    return [recording.segments[i].start + int(pick - before[i]) * length for pick, i in zip(picks, owners, strict=True)]


@contextmanager
def designing() -> Iterator[None]:
    try:
        yield
    except FilterTooLongError:
        raise EegkitError(
            f"the filter would be over {LONGEST_FILTER} samples long. "
            "Choose a wider transition or a less extreme cutoff, or resample to a lower sampling rate first."
        ) from None


def convolved(recording: Recording, taps: Samples, rows: list[int], context: Context) -> Recording:
    half = len(taps) // 2
    # An IIR response has a long tail of no weight, which says nothing about how much data the filter needs.
    length = len(taps) - 2 * int(np.count_nonzero(np.cumsum(np.abs(taps)) < 1e-4))
    context.note(length_seconds=round(length / recording.rate, 3))
    warn_of_short_segments(recording, length, context)
    convolution = Convolution(taps)
    # An odd mirror would turn the end sample's noise into a step, which a high-pass draws out into a slow wave.
    return with_margin(recording, convolution, half, rows=rows, mirror="odd" if convolution.offset_gain else "even")


def warn_of_short_segments(recording: Recording, length: int, context: Context) -> None:
    if short := sum(segment.stop - segment.start < length for segment in recording.segments):
        total = len(recording.segments)
        subject = "the recording is" if total == 1 else f"{short} of the {total} stretches between gaps are"
        context.warn(
            f"{subject} shorter than the filter ({length / recording.rate:.3g} s), so the result depends on mirrored "
            "data there. Check it, and filter before any cropping."
        )
