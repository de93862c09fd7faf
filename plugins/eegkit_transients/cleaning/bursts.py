"""The second stage of `transients`: where in its segment an anomalous component is anomalous.

A burst is a stretch of raised power that would pass the threshold by itself: ln(its sum of s^10 / the segment's
length), with s in units of its median magnitude. Bursts that overlap in time form a cluster. The published method has
no such stage, and removes a component from its whole segment. The constants were chosen on simulated artifacts and
cerebral events, two adults of PhysioNet eegmat and one newborn (docs/transients.md).
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from eegkit import Segment
from eegkit.dsp.arrays import Doubles, Indices, Mask
from eegkit_transients.cleaning import _kernels
from eegkit_transients.cleaning.segments import CleaningPlan, Excerpt, Separator, channel_groups
from eegkit_transients.cleaning.sparing import around, is_crowded

_Item = TypeVar("_Item")

# The median of |x| for unit Gaussian noise.
_GAUSSIAN_MEDIAN = 0.6745
# A component's power is averaged over so long, and a burst is widened by the margin on either side.
_ENVELOPE_SECONDS, _MARGIN_SECONDS = 0.1, 0.075
# The power, in squared medians, from which a component counts as raised: 2.5 times the variance of Gaussian noise.
_RAISED = 5.5
# A burst that touches an end of its segment is taken to go on for so long.
_FOLLOW_SECONDS = 1
# The EEG's level is the 90th percentile of the median channel's 1 s amplitudes, within 150 s to either side.
_LEVEL_QUANTILE, _LEVEL_SECONDS = 0.9, 150
# A thread takes segments of about so many values at a time: enough to be worth it, and soon done if it is cancelled.
_BATCH_VALUES, _LARGEST_BATCH = 1 << 18, 12


@dataclass(frozen=True, slots=True)
class Burst:
    start: int
    stop: int
    rows: Indices
    weights: Doubles
    """They give the component from those rows, in units of its median magnitude."""
    score: float
    crowded: bool
    """Many components rise with it."""


def find_bursts(excerpt: Excerpt, separator: Separator, rate: float) -> Iterator[Burst]:
    count = int(np.count_nonzero(excerpt.valid))
    whole = count == len(excerpt.valid)
    for group in channel_groups(len(excerpt.rows)):
        rows = excerpt.rows[group]
        if not separator.can_separate(len(rows), count):
            continue
        x = excerpt.samples[group] if whole else excerpt.samples[group].compress(excerpt.valid, axis=1)
        found = separator.anomalies(_kernels.levelled(np.ascontiguousarray(x)))
        if not len(found.chosen):
            continue
        waves, scales = found.components, 1 / np.where(found.medians > 0, found.medians, np.inf)
        waves *= scales[:, None]
        if not whole:
            waves, present = np.zeros((len(waves), len(excerpt.valid))), waves
            waves[:, excerpt.valid] = present
        usual = np.eye(len(waves)) / _GAUSSIAN_MEDIAN**2
        for k in found.chosen:
            for start, stop, score in bursts_in(waves[k], rate, count, separator.threshold):
                weights = found.unmixing[k] * scales[k]
                energy = _GAUSSIAN_MEDIAN**2 * float(waves[k, start:stop] @ waves[k, start:stop])
                crowded = is_crowded(around(waves, start, stop, rate), usual, energy)
                yield Burst(excerpt.start + start, excerpt.start + stop, rows, weights, score, crowded)


def bursts_in(wave: Doubles, rate: float, segment: int, threshold: float) -> list[tuple[int, int, float]]:
    """(start, stop, score) of each stretch of raised power, with a margin, that scores above the threshold."""
    half, margin = round(_ENVELOPE_SECONDS * rate / 2), math.ceil(_MARGIN_SECONDS * rate)
    spans = _kernels.raised(wave, half, _RAISED, margin)
    scored = ((start, stop, _kernels.score(wave[start:stop], segment)) for start, stop in spans)
    return [burst for burst in scored if burst[2] > threshold]


class Spared(NamedTuple):
    start: int
    length: int
    reason: str
    score: float
    rows: list[int]
    """Those on which it is largest, if they are known."""


@dataclass
class Cluster:
    """Bursts that overlap, from all passes and groups of channels."""

    start: int
    stop: int
    bursts: list[Burst]

    def spared(self, reason: str) -> Spared:
        return Spared(self.start, self.stop - self.start, reason, max(burst.score for burst in self.bursts), [])


def clusters(bursts: Iterable[Burst]) -> list[Cluster]:
    found: list[Cluster] = []
    for burst in sorted(bursts, key=lambda burst: burst.start):
        if not found or burst.start >= found[-1].stop:
            found.append(Cluster(burst.start, burst.stop, []))
        found[-1].bursts.append(burst)
        found[-1].stop = max(found[-1].stop, burst.stop)
    return found


def batches(plan: CleaningPlan, items: Sequence[_Item]) -> list[Sequence[_Item]]:
    size = min(_LARGEST_BATCH, max(1, _BATCH_VALUES // (len(plan.rows) * plan.segment)))
    return [items[first : first + size] for first in range(0, len(items), size)]


class BurstSurvey:
    """The bursts of all passes, and the size of the EEG second by second."""

    def __init__(self, plan: CleaningPlan, longest: int) -> None:
        self._longest = longest
        self._rate = plan.recording.rate
        self._stretches = plan.recording.segments
        self.bursts: list[Burst] = []
        self._sizes = np.full(int(plan.recording.n_samples / self._rate) + 1, np.nan)
        spans = [
            (*span, number == 0)
            for stretch in self._stretches
            for number in range(plan.passes)
            for span in plan.grid(stretch.start, stretch.stop, number)
        ]
        work = partial(self._search, plan)
        for bursts, sizes in plan.context.map(work, batches(plan, spans), "separating", bytes_each=plan.bytes_each):
            self.bursts += bursts
            for second, values in sizes:
                self._sizes[second : second + len(values)] = values[: len(self._sizes) - second]
        self._busy = clusters(self.bursts)

    def _search(
        self, plan: CleaningPlan, spans: Sequence[tuple[int, int, bool]]
    ) -> tuple[list[Burst], list[tuple[int, Doubles]]]:
        bursts: list[Burst] = []
        sizes = []
        for start, stop, first_pass in spans:
            excerpt = plan.excerpt(start, stop)
            bursts += (self._followed(burst, start, stop) for burst in find_bursts(excerpt, plan.separator, self._rate))
            if first_pass and len(excerpt.rows):
                sizes.append((int(start / self._rate), _sizes(excerpt, max(2, round(self._rate)))))
        return bursts, sizes

    def _followed(self, burst: Burst, start: int, stop: int) -> Burst:
        """A burst that reaches an end of its segment may go on beyond, too weakly to be found from that side."""
        if start < burst.start and burst.stop < stop:
            return burst
        stretch = self.stretch(start)
        reach = max(0, min(round(_FOLLOW_SECONDS * self._rate), self._longest - (burst.stop - burst.start)))
        if burst.start == start:
            return replace(burst, start=max(stretch.start, start - reach))
        return replace(burst, stop=min(stretch.stop, stop + reach))

    def stretch(self, sample: int) -> Segment:
        return self._stretches[bisect_right(self._stretches, sample, key=lambda stretch: stretch.start) - 1]

    def busy(self, start: int, stop: int) -> Mask:
        flags = np.zeros(stop - start, bool)
        for cluster in _overlapping(self._busy, start, stop):
            flags[max(0, cluster.start - start) : cluster.stop - start] = True
        return flags

    def level(self, sample: int) -> float:
        """The size that the EEG reaches in the louder seconds of these minutes."""
        second = int(sample / self._rate)
        sizes = self._sizes[max(0, second - _LEVEL_SECONDS) : second + _LEVEL_SECONDS]
        sizes = np.sort(sizes[sizes > 0])
        return float(sizes[int(_LEVEL_QUANTILE * (len(sizes) - 1))]) if len(sizes) else 0.0

    def spared_without(self, suspects: list[Cluster]) -> list[Spared]:
        """The clusters that hold no suspect."""
        cleared = (cluster for cluster in self._busy if not _overlapping(suspects, cluster.start, cluster.stop))
        return [own.spared("many sources" if any(burst.crowded for burst in own.bursts) else "long") for own in cleared]


def _overlapping(ordered: list[Cluster], start: int, stop: int) -> list[Cluster]:
    first = bisect_right(ordered, start, key=lambda cluster: cluster.stop)
    return ordered[first : bisect_left(ordered, stop, key=lambda cluster: cluster.start)]


def _sizes(excerpt: Excerpt, second: int) -> Doubles:
    """The standard deviation of the median channel in each second; 0 where there is a gap."""
    return _kernels.sizes(excerpt.samples, excerpt.valid.view(np.uint8), second, 1 + second // 64)
