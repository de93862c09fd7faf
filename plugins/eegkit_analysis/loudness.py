"""Each channel's RMS from window to window, and the stretches of high amplitude against its own median."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegkit import Event, Recording, Runtime
from eegkit.dsp.arrays import Doubles, Indices, true_runs
from eegkit.dsp.kernels import window_variances
from eegkit.plugin import Samples
from eegkit_analysis.selection import Channels, Selection, positive, ratio, select

_MOST_VALUES = 1 << 21


@dataclass(frozen=True, eq=False)
class Levels:
    """`rms` is (channels, windows), in µV, about each window's own mean. Window i holds samples edges[i:i + 2]."""

    channels: tuple[str, ...]
    edges: Indices
    rms: Doubles
    missing: Indices | None = None
    """How many samples of each channel are NaN or infinite."""

    @cached_property
    def usual(self) -> Doubles:
        """Each channel's median over the windows in which it is neither flat nor missing."""
        return np.array([np.median(line[line > 0]) if (line > 0).any() else np.nan for line in self.rms])

    def loud(self, factor: float = 4.0) -> list[Event]:
        """The stretches in which a channel is over `factor` times its usual size, with the largest ratio as score."""
        ratios = np.nan_to_num(ratio(self.rms, self.usual[:, None]))
        over = ratios > positive("factor", factor)
        events = []
        for first, end in true_runs(np.asarray(over.any(0))):
            peaks = ratios[:, first:end].max(1)
            names = tuple(self.channels[row] for row in np.argsort(-peaks) if peaks[row] > factor)
            start, stop = int(self.edges[first]), int(self.edges[end])
            events.append(Event(start, "loud", stop - start, names, float(peaks.max())))
        return events


def levels(
    recording: Recording,
    channels: Channels = None,
    *,
    start: int = 0,
    stop: int | None = None,
    window: float = 1.0,
    runtime: Runtime | None = None,
) -> Levels:
    """Each channel's RMS in windows of `window` seconds; the last before a pause or the end takes the remainder.

    The windows grow as far as needed to keep the result within about two million values.
    """
    selection = select(recording, channels, start, stop, runtime)
    length, edges = window_grid(selection, window)
    parts = selection.map_pieces(lambda first, samples, own: variances(samples, first, edges), "levels", length)
    return joined_levels(selection, edges, parts)


def window_grid(selection: Selection, seconds: float) -> tuple[int, Indices]:
    """The windows' usual length, and their edges."""
    length = max(2, round(positive("window", seconds) * selection.recording.rate))
    length *= math.ceil((selection.stop - selection.start) * len(selection.rows) / length / _MOST_VALUES)
    starts = [np.arange(low, max(low, high - length) + 1, length) for low, high in selection.stretches]
    return length, np.concatenate([*starts, [selection.stop]], dtype=np.int64)


def variances(samples: Samples, first: int, edges: Indices) -> tuple[Doubles, Indices]:
    """Of the windows of a piece that begins at sample `first`; and each channel's number of missing samples."""
    own = edges[np.searchsorted(edges, first) : np.searchsorted(edges, first + samples.shape[1], "right")] - first
    power, missing = np.empty((len(samples), len(own) - 1)), np.zeros(len(samples), np.int64)
    window_variances(samples, own, power, missing)
    return power, missing


def joined_levels(selection: Selection, edges: Indices, parts: Iterable[tuple[Doubles, Indices]]) -> Levels:
    power, missing = zip(*parts, strict=True)
    return Levels(selection.names, edges, np.sqrt(np.hstack(power)), np.sum(missing, axis=0))
