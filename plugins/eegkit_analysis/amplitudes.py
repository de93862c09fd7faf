"""Features of a channel's amplitudes, and their histogram."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegkit import Recording, Runtime
from eegkit_analysis.median import MedianSearch
from eegkit_analysis.selection import Channels, Floats, Selection, finite, ratio, select, whole

_MOST_BINS = 10_000


@dataclass(frozen=True, eq=False)
class Features:
    """`values[name]` has one number for each of `channels`. `units[name]` is its unit on a voltage channel."""

    channels: tuple[str, ...]
    values: dict[str, Floats]

    @property
    def units(self) -> dict[str, str]:
        others = {"variance": "µV²", "skewness": "", "kurtosis": "", "entropy": "bit"}
        return {name: others.get(name, "µV") for name in self.values}


@dataclass(frozen=True, eq=False)
class Histogram:
    """`counts` is (channels, bins) and `edges` is (channels, bins + 1), in µV, from each minimum to each maximum."""

    channels: tuple[str, ...]
    counts: NDArray[np.int64]
    edges: Floats


def features(
    recording: Recording,
    channels: Channels = None,
    *,
    start: int = 0,
    stop: int | None = None,
    bins: int = 100,
    runtime: Runtime | None = None,
) -> Features:
    """Fourteen features of each channel, over the samples that are not missing.

    They are minimum, maximum, mean, median, mode, std, variance, skewness, kurtosis, entropy, mean_diff1, max_diff1,
    mean_diff2 and max_diff2. The variance divides by n - 1, and the kurtosis is the excess. Mode (the centre of the
    fullest bin) and entropy come from a histogram with `bins` bins. The last four are of the absolute first and second
    differences, which never span a pause.
    """
    selection, bins = select(recording, channels, start, stop, runtime), whole("bins", bins, 1, _MOST_BINS)
    count, least, greatest, mean, differences = _survey(selection, differences=True)
    medians = [MedianSearch(int(n), low, high) for n, low, high in zip(count, least, greatest, strict=True)]
    edges, counts = _edges(least, greatest, bins), np.zeros((len(count), bins), np.int64)
    sums = np.zeros((3, len(count)))
    for _, block in selection.blocks("features: moments"):
        for row, samples in enumerate(map(finite, block)):
            centred = samples - mean[row]
            squares = centred * centred
            sums[:, row] += squares.sum(), (squares * centred).sum(), (squares * squares).sum()
            counts[row] += _count(samples, edges[row])
            medians[row].add(samples)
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
    return Features(selection.names, values | differences)


def histogram(
    recording: Recording,
    channels: Channels = None,
    *,
    start: int = 0,
    stop: int | None = None,
    bins: int = 100,
    runtime: Runtime | None = None,
) -> Histogram:
    """How many samples of each channel fall into each of `bins` equal bins."""
    selection, bins = select(recording, channels, start, stop, runtime), whole("bins", bins, 1, _MOST_BINS)
    _, least, greatest, _, _ = _survey(selection, differences=False)
    edges, counts = _edges(least, greatest, bins), np.zeros((len(least), bins), np.int64)
    for _, block in selection.blocks("histogram"):
        for row, samples in enumerate(map(finite, block)):
            counts[row] += _count(samples, edges[row])
    return Histogram(selection.names, counts, edges)


def _survey(
    selection: Selection, *, differences: bool
) -> tuple[NDArray[np.int64], Floats, Floats, Floats, dict[str, Floats]]:
    """Count, minimum, maximum, mean, and the features of the differences."""
    size = len(selection.rows)
    # A line each for the samples and for their first and second differences.
    count, total = np.zeros((3, size), np.int64), np.zeros((3, size))
    least, greatest = np.full(size, np.nan), np.full((3, size), np.nan)
    for lead, block in selection.blocks("features: ranges", lead=2):
        for row, line in enumerate(block):
            series = np.where(np.isfinite(line), line, np.nan).astype(np.float64)
            for order in range(3 if differences else 1):
                series = np.diff(series) if order else series
                own = finite(series[max(0, lead - order) :])
                if len(own):
                    own = abs(own) if order else own
                    count[order, row] += len(own)
                    total[order, row] += own.sum()
                    greatest[order, row] = np.fmax(greatest[order, row], own.max())
                    least[row] = least[row] if order else np.fmin(least[row], own.min())
    mean = ratio(total, count)
    steps = {f"{name}_diff{n}": table[n] for n in (1, 2) for name, table in (("mean", mean), ("max", greatest))}
    # Rounding must not give a flat channel a variance.
    return count[0], least, greatest[0], np.clip(mean[0], least, greatest[0]), steps


def _finish(medians: list[MedianSearch], selection: Selection) -> None:
    while True:
        for search in medians:
            search.narrow()
        if all(search.value is not None for search in medians):
            return
        for _, block in selection.blocks("features: medians"):
            for search, line in zip(medians, block, strict=True):
                if search.value is None:
                    search.add(finite(line))


def _edges(least: Floats, greatest: Floats, bins: int) -> Floats:
    low, high = np.nan_to_num(least), np.nan_to_num(greatest)
    room = np.where(low < high, 0, np.maximum(0.5, 1e-6 * abs(low)))
    return np.linspace(low - room, high + room, bins + 1, axis=1)


def _count(samples: Floats, edges: Floats) -> NDArray[np.int64]:
    # Given edges and not a number of bins, NumPy sorts, which is quicker and takes any range.
    return np.histogram(samples, edges)[0]
