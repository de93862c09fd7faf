"""The first stage of `transients`: cut the recording into segments, separate each, and score its components.

The anomality of a component s is ln(mean s^10 / median s^10), as in a research report of ÚTIA, Prague, on neonatal EEG.
Gaussian noise has 10.8, and a short artifact far more. The report separated 8 channels. Here more are dealt into
groups, and flat channels, missing samples and stretches in which the amplifier stood still are set aside.
"""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import cast

import numpy as np

from eegkit import Event, Recording
from eegkit.dsp.arrays import Doubles, Indices, Mask, true_runs
from eegkit.dsp.covariance import whitener
from eegkit.plugin import Context, Scratch
from eegkit_transients.cleaning import _kernels
from eegkit_transients.separation.rank import checked_unmixing

# As a share of the widest range: below any amplifier's step, and above what a filter's rounding leaves in a constant.
_FLAT = 1e-9
# A channel that misses so much more of a segment than the median one is left out of it.
_MOST_MISSING = 0.1
# All channels stand still for this long only where the amplifier was off or the file is padded.
_STILL_SECONDS = 0.2

# More components than this are poorly determined by some seconds of EEG, and the cost grows with their square.
LARGEST_GROUP = 24
# With fewer, a covariance is mostly chance.
_LEAST_SAMPLES_A_CHANNEL = 10

LABEL, SPARED = "transient", "spared_transient"
# An excerpt in float64, its components, and their working copies.
_BYTES_A_VALUE = 8 * 12


@dataclass(frozen=True)
class Excerpt:
    start: int
    rows: Indices
    """The recording's rows that carry a signal here."""
    samples: Doubles
    """Of those rows; 0 where they are not `valid`."""
    valid: Mask
    """False where one of the rows is not finite, or all of them stand still."""


def read_excerpt(
    source: Recording, rows: list[int], start: int, stop: int, rate: float, needed: Collection[int] = ()
) -> Excerpt:
    """The `needed` rows are kept even if they miss many samples."""
    samples: Doubles = np.ascontiguousarray(source.read(start, stop, rows), np.float64)
    kept, valid = np.array(rows), np.ones(stop - start, bool)
    spans, widest, narrowest, still = _kernels.survey(samples, _FLAT)
    if not math.isfinite(widest):
        finite = np.isfinite(samples)
        # A channel that alone misses much gives way, so that the others are still cleaned there.
        missing = np.count_nonzero(~finite, axis=1)
        whole = missing <= np.median(missing) + _MOST_MISSING * (stop - start)
        whole |= np.isin(kept, list(needed))
        kept, valid = kept[whole], finite[whole].all(0)
        samples = np.ascontiguousarray(np.where(valid, samples[whole], 0))
        known = samples.compress(valid, axis=1) if valid.any() else samples
        spans, widest, narrowest, still = _kernels.survey(known, _FLAT)
    least = _FLAT * widest
    if narrowest <= least:
        kept, samples = kept[spans > least], samples[spans > least]
        still = _kernels.survey(samples, _FLAT)[3] if len(kept) else 0
    still_for = max(2, round(_STILL_SECONDS * rate))
    if still >= still_for:
        for first, last in true_runs(np.asarray((abs(np.diff(samples)) <= least).all(0))):
            if last - first >= still_for:
                valid[first : last + 1] = False
        samples[:, ~valid] = 0
    return Excerpt(start, kept, samples, valid)


def segment_grid(start: int, stop: int, length: int, shift: int) -> list[tuple[int, int]]:
    """A grid that begins `shift` samples in. The last segment takes the remainder."""
    edges = list(range(start + shift, stop - length + 1, length)) or ([] if shift else [start])
    return list(pairwise([*edges, stop]))


def channel_groups(count: int) -> Iterator[slice]:
    """Channels are dealt out in turn, so that each group covers the whole head."""
    hands = math.ceil(count / LARGEST_GROUP)
    return (slice(first, None, hands) for first in range(hands))


@dataclass(frozen=True)
class Anomalies:
    """The most anomalous component comes first."""

    chosen: list[int]
    unmixing: Doubles
    """Of all components, as are the following."""
    components: Doubles
    scores: Doubles
    medians: Doubles
    """Of the absolute values."""


@dataclass(frozen=True)
class Separator:
    name: str
    separate: Callable[[Doubles], object]
    reduces_rank: bool
    """The function says so: it copes with dependent channels, and leaves its input as it is."""
    least_samples: int
    threshold: float
    most: int

    def samples_needed(self, channels: int) -> int:
        return max(self.least_samples, _LEAST_SAMPLES_A_CHANNEL * channels)

    def can_separate(self, channels: int, samples: int) -> bool:
        return channels > 1 and samples >= self.samples_needed(channels)

    def anomalies(self, x: Doubles) -> Anomalies:
        unmixing = cast(Doubles, self.separate(x)) if self.reduces_rank else self._at_full_rank(x)
        components = unmixing @ x
        scores, medians = _kernels.anomality(components)
        # In plain Python, which is quicker for so few.
        ranking = sorted(enumerate(scores.tolist()), key=lambda entry: -entry[1])[: self.most]
        chosen = [index for index, score in ranking if score > self.threshold and medians[index] > 0]
        return Anomalies(chosen, unmixing, components, scores, medians)

    def _at_full_rank(self, x: Doubles) -> Doubles:
        white = whitener(np.atleast_2d(np.cov(x)))
        if len(white) < 2:
            return white
        return self._unmixing(x.copy()) if len(white) == len(x) else self._unmixing(white @ x) @ white

    def _unmixing(self, x: Doubles) -> Doubles:
        return checked_unmixing(self.name, self.separate(x), len(x))


@dataclass(frozen=True)
class CleaningPlan:
    """Channels of one type, as in `source`; `recording` lacks the bad stretches. What is to go is in `correction`."""

    recording: Recording
    rows: list[int]
    source: Scratch
    correction: Scratch
    separator: Separator
    segment: int
    passes: int
    context: Context

    @property
    def bytes_each(self) -> int:
        return _BYTES_A_VALUE * len(self.rows) * 2 * self.segment

    def grid(self, start: int, stop: int, number: int) -> list[tuple[int, int]]:
        """The segments of a pass over a stretch without gaps."""
        return segment_grid(start, stop, self.segment, number * self.segment // self.passes)

    def excerpt(self, start: int, stop: int, needed: frozenset[int] = frozenset()) -> Excerpt:
        return read_excerpt(self.recording, self.rows, start, stop, self.recording.rate, needed)

    def event(self, start: int, length: int, rows: list[int], score: float, label: str = LABEL) -> Event:
        return Event(start, label, length, tuple(self.recording.channels[row].name for row in rows), score)
