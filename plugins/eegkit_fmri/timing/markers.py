"""The scanner's markers, among all the others. The method is eegkit's own.

A series of events counts if its commonest interval is a whole number of the periods that the signal shows. Markers only
name volumes. They jitter by a sample or get lost, so no template is timed by them.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegkit import EegkitError, Event
from eegkit.dsp.arrays import Floats, Indices

_SCANNER_NAMES = re.compile(r"(?<![a-z])(r ?128|trev|tr|v +\d+|vol(ume)?|slice|scan(ner)?|f?mri?|gradient)(?![a-z\d])")
# These can be as regular as a scanner. A template locked to stimuli would remove the response to them.
_STIMULUS_NAMES = re.compile(r"stim|^s +\d+$")
_OTHER_NAMES = re.compile(r"sync|^bad|^qrs$")


@dataclass(frozen=True)
class Trigger:
    label: str
    samples: Indices
    """Those within the run."""
    slices: int
    """From one marker to the next."""


class Markers:
    """The series of events that could be a scanner's: the one that the user named, or else all that may be."""

    def __init__(self, events: Sequence[Event], trigger: str | None) -> None:
        series = defaultdict(list)
        for event in events:
            series[event.label].append(event.sample)
        if trigger is None:
            labels = [label for label in series if not _OTHER_NAMES.search(label.casefold())]
        elif not (labels := [label for label in series if is_spelling_of(trigger, label)]):
            present = ", ".join(f"'{label}'" for label in sorted(series, key=lambda key: -len(series[key]))[:8])
            raise EegkitError(
                f"no event is labelled '{trigger}' (there are: {present or 'none'}). "
                "Correct `trigger`, or leave it out to find the timing from the signal."
            )
        self._series = {label: np.unique(series[label]) for label in labels if len(series[label]) > 1}
        self.trusted = {
            label: samples
            for label, samples in self._series.items()
            if trigger is not None or _SCANNER_NAMES.search(label.casefold())
        }

    def find(self, onsets: Floats, period: float, volume: tuple[int, float] | None) -> Trigger | None:
        """The series that keeps step with these slices. `volume` is (slices, samples), if the signal shows it."""
        fitting = []
        for label, all_samples in self._series.items():
            samples = all_samples[(all_samples > onsets[0] - period) & (all_samples < onsets[-1] + period)]
            intervals = np.diff(samples)
            intervals = intervals[intervals > period / 2]
            if len(intervals) < (1 if label in self.trusted else 3):
                continue
            interval = _commonest(intervals)
            slices = volume[0] if volume and abs(interval - volume[1]) < 3 else round(interval / period)
            expected = volume[1] if volume and slices > 1 else slices * period
            in_step = np.count_nonzero(np.abs(intervals - expected) <= max(4.0, 0.002 * period * slices))
            if in_step < 0.4 * len(intervals) or (volume and slices not in (1, volume[0])):
                continue
            if label not in self.trusted:
                is_stimulus = _STIMULUS_NAMES.search(label.casefold()) and not volume and slices > 1
                if is_stimulus or len(samples) * slices < 0.7 * len(onsets):
                    continue
            fitting.append(((label in self.trusted, slices > 1, in_step), Trigger(label, samples, slices)))
        return max(fitting, key=lambda pair: pair[0])[1] if fitting else None


def _commonest(intervals: Indices) -> float:
    """The mean of the intervals in the largest cluster; lost and doubled markers form other clusters."""
    ordered = np.sort(intervals)
    ends = np.searchsorted(ordered, ordered + 8, "right")
    first = int(np.argmax(ends - np.arange(len(ordered))))
    return float(ordered[first : ends[first]].mean())


def _folded(label: str) -> str:
    return "".join(label.casefold().split())


def is_spelling_of(typed: str, label: str) -> bool:
    """In any letter case and spacing, and with or without the kind before a slash: s1 is Stimulus/S  1."""
    return _folded(typed) in (_folded(label), _folded(label.rpartition("/")[2]))
