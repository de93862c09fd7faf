"""A channel's amplitudes: their features and histogram, and their RMS from window to window.

One pass gives the range and the mean. A second gives the central moments about that mean, and the histogram, whose
Shannon entropy is in bits. The median is exact, and may take a few passes more (eegkit.dsp.medians).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from eegkit import Event, Recording, Runtime
from eegkit.dsp.arrays import Doubles, Indices, true_runs
from eegkit.dsp.kernels import window_variances
from eegkit.dsp.medians import MedianSearch
from eegkit.plugin import Samples
from eegkit_analysis.selection import Channels, Selection, finite, positive, ratio, select, whole

_MOST_BINS = 10_000

_MOST_VALUES = 1 << 21


@dataclass(frozen=True, eq=False)
class Features:
    """`values[name]` has one number for each of `channels`. `units[name]` is its unit on a voltage channel."""

    channels: tuple[str, ...]
    values: dict[str, Doubles]
    skipped_s: float = 0.0

    @property
    def units(self) -> dict[str, str]:
        others = {"variance": "µV²", "skewness": "", "kurtosis": "", "entropy": "bit"}
        return {name: others.get(name, "µV") for name in self.values}


@dataclass(frozen=True, eq=False)
class Histogram:
    """`counts` is (channels, bins) and `edges` is (channels, bins + 1), in µV, from each minimum to each maximum."""

    channels: tuple[str, ...]
    counts: Indices
    edges: Doubles
    skipped_s: float = 0.0


def features(
    recording: Recording,
    channels: Channels = None,
    *,
    start: int = 0,
    stop: int | None = None,
    bins: int = 100,
    skip_bad: bool = True,
    runtime: Runtime | None = None,
) -> Features:
    """Fourteen features of each channel, over the samples that are not missing.

    They are minimum, maximum, mean, median, mode, std, variance, skewness, kurtosis, entropy, mean_diff1, max_diff1,
    mean_diff2 and max_diff2. The variance divides by n - 1, and the kurtosis is the excess. Mode (the centre of the
    fullest bin) and entropy come from a histogram with `bins` bins. The last four are of the absolute first and second
    differences, which never span a gap.
    """
    selection = select(recording, channels, start, stop, runtime).without_bad(skip_bad)
    bins = whole("bins", bins, 1, _MOST_BINS)
    count, least, greatest, mean, differences = _survey(selection, differences=True)
    medians = [MedianSearch(int(n), low, high) for n, low, high in zip(count, least, greatest, strict=True)]
    edges, counts = _edges(least, greatest, bins), np.zeros((len(count), bins), np.int64)
    sums = np.zeros((3, len(count)))

    def measure(first: int, block: Samples, own: slice) -> tuple[Samples, Doubles, Indices]:
        powers = np.empty_like(sums)
        for row, samples in enumerate(map(finite, block)):
            centred = samples - mean[row]
            squares = centred * centred
            powers[:, row] = squares.sum(), (squares * centred).sum(), (squares * squares).sum()
        return block, powers, _counts(block, edges)

    for block, powers, counted in selection.map_pieces(measure, "features: moments"):
        sums, counts = sums + powers, counts + counted
        for search, line in zip(medians, block, strict=True):
            search.add(finite(line))
    _finish(medians, selection)

    second, third, fourth = ratio(sums, count)
    variance = ratio(sums[0], count - 1)
    shares = ratio(counts.astype(np.float64), count[:, None])
    fullest = np.take_along_axis((edges[:, 1:] + edges[:, :-1]) / 2, counts.argmax(1)[:, None], 1)[:, 0]
    values = {
        "minimum": least,
        "maximum": greatest,
        "mean": mean,
        "median": np.array([search.value for search in medians], np.float64),
        "mode": np.where(least < greatest, fullest, least),
        "std": np.sqrt(variance),
        "variance": variance,
        "skewness": ratio(third, second**1.5),
        "kurtosis": ratio(fourth, second**2) - 3,
        "entropy": (shares * np.log2(1 / np.where(shares > 0, shares, 1))).sum(1),
    }
    return Features(selection.names, values | differences, selection.skipped_s)


def histogram(
    recording: Recording,
    channels: Channels = None,
    *,
    start: int = 0,
    stop: int | None = None,
    bins: int = 100,
    skip_bad: bool = True,
    runtime: Runtime | None = None,
) -> Histogram:
    """How many samples of each channel fall into each of `bins` equal bins."""
    selection = select(recording, channels, start, stop, runtime).without_bad(skip_bad)
    bins = whole("bins", bins, 1, _MOST_BINS)
    _, least, greatest, _, _ = _survey(selection, differences=False)
    edges = _edges(least, greatest, bins)
    counts = selection.map_pieces(lambda first, block, own: _counts(block, edges), "histogram")
    return Histogram(selection.names, reduce(np.add, counts), edges, selection.skipped_s)


def _survey(
    selection: Selection, *, differences: bool
) -> tuple[Indices, Doubles, Doubles, Doubles, dict[str, Doubles]]:
    """Count, minimum, maximum, mean, and the features of the differences."""

    def measure(first: int, block: Samples, own: slice) -> Doubles:
        """Count, sum, minimum and maximum; each with a line for the samples and for their two differences."""
        table, unselected = np.zeros((4, 3, len(block))), max(0, selection.start - first)
        table[2:] = np.nan
        for row, line in enumerate(block[:, unselected:]):
            series = np.where(np.isfinite(line), line, np.nan).astype(np.float64)
            for order in range(3 if differences else 1):
                series = np.diff(series) if order else series
                if len(values := finite(series[max(0, own.start - unselected - order) :])):
                    values = abs(values) if order else values
                    table[:, order, row] = len(values), values.sum(), values.min(), values.max()
        return table

    def joined(one: Doubles, other: Doubles) -> Doubles:
        return np.array([*(one[:2] + other[:2]), np.fmin(one[2], other[2]), np.fmax(one[3], other[3])])

    count, total, (least, *_), greatest = reduce(joined, selection.map_pieces(measure, "features: ranges", 1, (2, 0)))
    mean = ratio(total, count)
    steps = {f"{name}_diff{n}": table[n] for n in (1, 2) for name, table in (("mean", mean), ("max", greatest))}
    # Rounding must not give a flat channel a variance.
    return count[0].astype(np.int64), least, greatest[0], np.clip(mean[0], least, greatest[0]), steps


def _finish(medians: list[MedianSearch], selection: Selection) -> None:
    while True:
        for search in medians:
            search.narrow()
        if all(search.value is not None for search in medians):
            return
        for block in selection.map_pieces(lambda first, samples, own: samples, "features: medians"):
            for search, line in zip(medians, block, strict=True):
                if search.value is None:
                    search.add(finite(line))


def _edges(least: Doubles, greatest: Doubles, bins: int) -> Doubles:
    low, high = np.nan_to_num(least), np.nan_to_num(greatest)
    room = np.where(low < high, 0, np.maximum(0.5, 1e-6 * abs(low)))
    return np.linspace(low - room, high + room, bins + 1, axis=1)


def _counts(block: Samples, edges: Doubles) -> Indices:
    # Given edges and not a number of bins, NumPy sorts, which is quicker and takes any range.
    return np.array([np.histogram(finite(line), own)[0] for line, own in zip(block, edges, strict=True)])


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
    """Each channel's RMS in windows of `window` seconds; the last before a gap or the end takes the remainder.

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
    return window_variances(samples, own)


def joined_levels(selection: Selection, edges: Indices, parts: Iterable[tuple[Doubles, Indices]]) -> Levels:
    power, missing = zip(*parts, strict=True)
    return Levels(selection.names, edges, np.sqrt(np.hstack(power)), np.sum(missing, axis=0))
