"""Where in its segment an anomalous component is anomalous."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from eegkit_transients.arrays import Floats, Indices
from eegkit_transients.cleaning.components import Separator, groups
from eegkit_transients.cleaning.excerpt import Excerpt, runs
from eegkit_transients.cleaning.sparing import around, is_crowded

GAUSSIAN_MEDIAN = 0.6745
_ENVELOPE_SECONDS = 0.1
_MARGIN_SECONDS = 0.075
# The power, in squared medians, from which a component counts as raised: 2.5 times the variance of Gaussian noise.
_RAISED = 5.5
_TREND_POINTS = 31


@dataclass(frozen=True, slots=True)
class Burst:
    start: int
    stop: int
    rows: Indices
    weights: Floats
    """They give the component from those rows, in units of its median magnitude."""
    score: float
    crowded: bool
    """Many components rise with it."""


def burst_score(wave: Floats, segment: int) -> float:
    """The anomality that a component would have from this piece alone. `wave` is in medians."""
    peak = float(abs(wave).max())
    if peak == 0:
        return -math.inf
    square = (wave / peak) ** 2
    fourth = square * square
    return 10 * math.log(peak) + math.log(float(fourth @ (fourth * square)) / segment)


def find_bursts(excerpt: Excerpt, separator: Separator, rate: float) -> Iterator[Burst]:
    count = int(np.count_nonzero(excerpt.valid))
    whole = count == len(excerpt.valid)
    for group in groups(len(excerpt.rows)):
        rows = excerpt.rows[group]
        if not separator.can_separate(len(rows), count):
            continue
        x = excerpt.samples[group]
        found = separator.anomalies(_levelled(x if whole else x[:, excerpt.valid]))
        if not len(found.chosen):
            continue
        waves = found.components
        waves *= 1 / np.where(found.medians > 0, found.medians, np.inf)[:, None]
        if not whole:
            waves, present = np.zeros((len(waves), len(excerpt.valid))), waves
            waves[:, excerpt.valid] = present
        for k in found.chosen:
            for start, stop, score in bursts_in(waves[k], rate, count, separator.threshold):
                weights, crowded = found.unmixing[k] / found.medians[k], is_crowded(GAUSSIAN_MEDIAN * around(waves, start, stop, rate))
                yield Burst(excerpt.start + start, excerpt.start + stop, rows, weights, score, crowded)


def _levelled(x: Floats) -> Floats:
    """Less a line through the medians of the two halves, which a burst hardly moves."""
    n = x.shape[1]
    points = x[:, (2 * np.arange(2 * _TREND_POINTS) + 1) * n // (4 * _TREND_POINTS)]
    medians = np.sort(points.reshape(len(x), 2, _TREND_POINTS))[:, :, _TREND_POINTS // 2]
    rising = np.arange(n) * (2 / n) - 0.5
    trend = medians @ np.array([1 - rising, rising])
    return np.subtract(x, trend, out=trend)


def bursts_in(wave: Floats, rate: float, segment: int, threshold: float) -> list[tuple[int, int, float]]:
    """(start, stop, score) of each stretch of raised power, with a margin, that scores above the threshold."""
    half, margin = round(_ENVELOPE_SECONDS * rate / 2), math.ceil(_MARGIN_SECONDS * rate)
    width = 2 * half + 1
    sums = np.zeros(len(wave) + width)
    # Capped, so that a huge burst does not swamp the running sum's digits.
    np.minimum(wave * wave, 2 * _RAISED * width, out=sums[half + 1 : half + 1 + len(wave)])
    sums = sums.cumsum()
    joined: list[tuple[int, int]] = []
    for start, stop in runs(sums[width:] - sums[:-width] > _RAISED * width).tolist():
        first = joined.pop()[0] if joined and start - margin <= joined[-1][1] else max(0, start - margin)
        joined.append((first, min(stop + margin, len(wave))))
    scored = ((start, stop, burst_score(wave[start:stop], segment)) for start, stop in joined)
    return [burst for burst in scored if burst[2] > threshold]


@dataclass
class Cluster:
    """Bursts that overlap, from all passes and groups of channels."""

    start: int
    stop: int
    bursts: list[Burst]


def clusters(bursts: Iterable[Burst]) -> list[Cluster]:
    found: list[Cluster] = []
    for burst in sorted(bursts, key=lambda burst: burst.start):
        if not found or burst.start >= found[-1].stop:
            found.append(Cluster(burst.start, burst.stop, []))
        found[-1].bursts.append(burst)
        found[-1].stop = max(found[-1].stop, burst.stop)
    return found
