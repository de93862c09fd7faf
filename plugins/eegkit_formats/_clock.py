"""From time stamps to samples, where the amplifier's clock drifts against the one that stamps samples and events."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eegkit import EegkitError, Event
from eegkit_formats._fields import check_rate, left_out
from eegkit_formats._timeline import SECOND, Note, Timeline

# Beyond any clock's reading in seconds. NaN fails the comparison too.
LATEST = 1e11
# In nanoseconds: rounding must not move a mark at a segment's very end onto its last sample.
_ROUNDING = 10


class Mark(NamedTuple):
    """An event as the file times it, in seconds."""

    time: float
    duration: float
    label: str


class Clock:
    """Sample `knots[i]` has the stamp `stamps[i]`; between knots, time is linear. Onsets count from the stamp `zero`.

    The knots rise, and include each segment's first and last sample. `starts` are the segments' first samples.
    """

    def __init__(self, starts: Sequence[int], knots: ArrayLike, stamps: ArrayLike, rate: float, zero: float) -> None:
        check_rate(rate)
        samples, times = np.asarray(knots), np.asarray(stamps, np.float64) - zero
        check_stamps(times)
        first = np.asarray(starts)
        # The time lost before each segment. It never falls, or segments would overlap.
        lost = np.maximum.accumulate(times[np.searchsorted(samples, first)] - first / rate)
        even = samples / rate + lost[np.searchsorted(first, samples, "right") - 1]
        rising = times == np.maximum.accumulate(times)
        self._zero, self._times, self._shifts = zero, times[rising], (even - times)[rising]
        onsets = [round(onset * SECOND) for onset in (first / rate + lost).tolist()]
        self._timeline = Timeline(starts, onsets, int(samples[-1]) + 1, Fraction(rate))
        self.segments = self._timeline.segments

    def place(self, marks: Iterable[Mark], warnings: list[str], clue: str = "") -> list[Event]:
        notes, untimed = [], []
        for time, duration, label in marks:
            if abs(time) < LATEST:
                begin = self._even(time)
                notes.append(Note(begin, self._even(time + duration) - begin if 0 < duration < LATEST else 0, label))
            else:
                untimed.append(label)
        warnings += left_out(untimed, "without a valid time")
        return self._timeline.place(notes, warnings, clue)

    def _even(self, stamp: float) -> int:
        """The time in nanoseconds, on a clock that runs at exactly the recording's rate."""
        time = stamp - self._zero
        return round((time + float(np.interp(time, self._times, self._shifts))) * SECOND) + _ROUNDING


def check_stamps(stamps: ArrayLike) -> None:
    if not (np.abs(stamps) < LATEST).all():
        raise EegkitError("some of its time stamps are no valid times, so it is damaged. Copy or export it again.")
