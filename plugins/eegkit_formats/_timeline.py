"""From clock times to samples, across gaps. In whole nanoseconds, so that no float error moves a trigger."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from eegkit import Event, Segment
from eegkit_formats._fields import left_out

SECOND = 10**9


class Note(NamedTuple):
    """An event as the file times it."""

    time: int
    duration: int
    label: str


class Timeline:
    """Segment i starts with sample `starts[i]`, at the time `times[i]`. Both rise."""

    def __init__(self, starts: Sequence[int], times: Sequence[int], n_samples: int, rate: Fraction) -> None:
        self._times = times
        self._samples, self._span = rate.numerator, rate.denominator * SECOND
        stops = [*starts[1:], n_samples]
        self.segments = [Segment(a, b, time / SECOND) for a, b, time in zip(starts, stops, times, strict=True)]

    def place(self, notes: Iterable[Note], warnings: list[str], clue: str = "") -> list[Event]:
        """The events at their nearest samples. `clue` may explain why some lie outside the recording."""
        events = []
        paused: list[str] = []
        outside: list[str] = []
        n_samples = self.segments[-1].stop
        for note in notes:
            (first, inside), (last, _) = self._locate(note.time), self._locate(note.time + note.duration)
            if inside:
                # Rounded by itself, so that equal durations stay equal. A gap within it holds no samples.
                length = self._nearest(note.duration)
                duration = length if abs(last - first - length) <= 1 else last - first
                events.append(Event(first, note.label, min(duration, n_samples - first)))
            elif last > first:
                events.append(Event(first, note.label, last - first))
            else:
                (paused if 0 < first < n_samples else outside).append(note.label)
        warnings += left_out(paused, "inside a gap")
        warnings += (warning + clue for warning in left_out(outside, "outside the recording"))
        return events

    def _nearest(self, time: int) -> int:
        return (2 * time * self._samples + self._span) // (2 * self._span)

    def _locate(self, time: int) -> tuple[int, bool]:
        """The nearest sample and True; where nothing was recorded, the next sample and False."""
        index = bisect_right(self._times, time) - 1
        if index + 1 < len(self._times) and self._nearest(time - self._times[index + 1]) == 0:
            return self.segments[index + 1].start, True
        if index < 0:
            return 0, False
        segment, since = self.segments[index], time - self._times[index]
        beyond = since * self._samples - (segment.stop - segment.start) * self._span
        if beyond < 0:
            return min(segment.start + self._nearest(since), segment.stop - 1), True
        # A mark at the very end of the recording is kept.
        return segment.stop, index + 1 == len(self._times) and segment.start + self._nearest(since) == segment.stop
