"""Series of beats, and what a heart can do.

A series' disorder is the median of |ln(interval / the one before)|: under 0.11 in sinus rhythm, about 0.25 in atrial
fibrillation, and 0.8 for events that come at random. The limits were chosen on the records of docs/heartbeats.md.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, Mask, true_runs
from eegkit.dsp.medians import running_median, upper_median
from eegkit_fmri.qrs import _kernels

SHORTEST_INTERVAL = 0.22
LONGEST_INTERVAL = 2.4
"""Seconds: 220 and 30 bpm, with room for the rate's swing."""
STEADY = 0.11
"""The usual change from one interval to the next, as a share. Sinus rhythm has less."""
_MOST_DISORDER = 0.45
# The pause after an early beat stays below this many usual intervals, and a lost beat does not.
_LONG_INTERVAL = 1.8


@dataclass(frozen=True)
class Beats:
    samples: Indices
    sure: Mask
    """False for a beat in noise."""

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0, bool))

    def __len__(self) -> int:
        return len(self.samples)

    def only(self, chosen: Mask | Indices | slice) -> "Beats":
        return Beats(self.samples[chosen], self.sure[chosen])

    def between(self, start: float, stop: float) -> "Beats":
        return self.only(slice(*np.searchsorted(self.samples, [start, stop])))


def joined(parts: list[Beats]) -> Beats:
    parts = [Beats.none(), *parts]
    beats = Beats(np.concatenate([part.samples for part in parts]), np.concatenate([part.sure for part in parts]))
    return beats.only(np.argsort(beats.samples, kind="stable"))


def local_median(values: Floats | Indices, reach: int) -> Floats:
    """`running_median` in single precision, which is quicker for windows of up to 11 beats."""
    if len(values) <= 2 * reach:
        return running_median(values, reach)
    return _kernels.short_median(values.astype(np.float32), reach).astype(float)


def nearest(others: Indices, samples: Indices) -> Indices:
    """For each sample, the nearest of `others`, which are sorted and not empty."""
    return others[np.searchsorted((others[1:] + others[:-1]) / 2, samples)]


def is_heartlike(samples: Indices, rate: float, disorder: float = _MOST_DISORDER) -> bool:
    """Whether the intervals are a heart's, and usually change by less than the share `disorder`."""
    intervals = np.diff(samples) / rate
    if len(intervals) and not SHORTEST_INTERVAL <= upper_median(intervals) <= LONGEST_INTERVAL:
        return False
    logs = np.log(intervals + 1 / rate)
    # Every second or third beat may come early.
    return len(logs) < 6 or any(upper_median(abs(logs[lag:] - logs[:-lag])) < disorder for lag in (1, 2, 3))


def is_steady(samples: Indices, rate: float) -> bool:
    """Whether there are enough beats to show a rhythm, and it is as orderly as a sinus rhythm."""
    return len(samples) > 6 and is_heartlike(samples, rate, STEADY)


def doubtful(beats: Beats, start: int, stop: int, rate: float) -> Indices:
    """Rows (start, stop) of a segment where beats may be missing or false: from a sound beat to the next."""
    beats = beats.between(start, stop)
    if not len(beats):
        return np.array([[start, stop]] if stop - start > LONGEST_INTERVAL * rate else [], np.int64).reshape(-1, 2)
    bounds = np.concatenate([[start], beats.samples, [stop]])
    intervals = np.diff(bounds)
    odd = intervals > LONGEST_INTERVAL * rate
    if len(beats) > 2:
        inner = intervals[1:-1]
        usual = local_median(np.maximum(inner[1:], inner[:-1]), 5)
        odd[1:-1] |= (inner > _LONG_INTERVAL * np.append(usual[0], usual)) | (inner < SHORTEST_INTERVAL * rate)
    odd[1:] |= ~beats.sure
    odd[:-1] |= ~beats.sure
    return bounds[true_runs(odd)]


def inside(samples: Indices, spans: Indices) -> Mask:
    """Which samples lie strictly within one of the sorted spans."""
    return np.asarray(np.searchsorted(spans[:, 0], samples) > np.searchsorted(spans[:, 1], samples, "right"))


def filled(beats: Beats, spans: Indices, others: Beats, rate: float) -> tuple[Beats, int]:
    """The beats with the sure ones of another source added within the spans, and how many those are."""
    added = others.samples[others.sure & inside(others.samples, spans + np.array([-1, 0]))]
    if len(added) and beats.sure.any():
        added = added[abs(added - nearest(beats.samples[beats.sure], added)) >= SHORTEST_INTERVAL * rate]
    if not len(added):
        return beats, 0
    # An unsure beat yields wherever the other source is at work.
    kept = beats.sure | (abs(beats.samples - nearest(added, beats.samples)) > LONGEST_INTERVAL / 2 * rate)
    return joined([beats.only(kept), Beats(added, np.ones(len(added), bool))]), len(added)
