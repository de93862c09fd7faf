"""For an export: where segments and events go once each segment is padded to whole records."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction

from eegkit import Recording
from eegkit.plugin import Context
from eegkit_formats._fields import count

# A shorter pause would pass for the rounding of a time stamp.
_SHORTEST_PAUSE = Fraction(1, 1000)


class Schedule:
    """Times count from the whole second in the header; the first sample comes `origin` after it."""

    def __init__(self, recording: Recording, length: int, seconds: Fraction, origin: Fraction, context: Context):
        self._recording, self._seconds, self._period = recording, seconds, seconds / length
        segments = recording.segments
        self.paddings = [-(segment.stop - segment.start) % length for segment in segments]
        self._records = [-(-(segment.stop - segment.start) // length) for segment in segments]
        self.n_records = sum(self._records)
        self._starts = [segment.start for segment in segments]
        self._times: list[Fraction] = []
        earliest, moved = origin, 0
        for segment, records in zip(segments, self._records, strict=True):
            time = origin + Fraction(f"{segment.onset - segments[0].onset:.9f}")
            moved += time < earliest
            self._times.append(max(time, earliest))
            earliest = self._times[-1] + records * seconds + max(self._period, _SHORTEST_PAUSE)
        if any(self.paddings):
            context.warn(
                f"to fill whole records, the last value is repeated for {count(sum(self.paddings), 'sample')}, "
                "marked BAD_padding."
            )
        if moved:
            context.warn(f"the clock time of {count(moved, 'segment')} is put later, to leave a pause before each.")
        self._notes = list(self._annotations())
        # Spread evenly, since a burst of events would otherwise widen every record.
        self._share = -(-len(self._notes) // self.n_records)

    def texts(self) -> Iterator[bytes]:
        """Each record's time stamp and annotations."""
        at = 0
        for time, records in zip(self._times, self._records, strict=True):
            first, step = round(time * 10**9), round(self._seconds * 10**9)
            for record in range(records):
                stamp = f"+{_decimal(first + record * step)}\x14\x14\0".encode()
                yield b"".join([stamp, *self._notes[at : at + self._share]])
                at += self._share

    def _annotations(self) -> Iterator[bytes]:
        for event in self._recording.events:
            stop = min(event.sample + event.duration, self._recording.n_samples)
            time = self._time(event.sample)
            yield _note(time, self._time(stop - 1) + self._period - time if stop > event.sample else 0, event.label)
        for segment, padding in zip(self._recording.segments, self.paddings, strict=True):
            if padding:
                yield _note(self._time(segment.stop - 1) + self._period, padding * self._period, "BAD_padding")

    def _time(self, sample: int) -> Fraction:
        index = bisect_right(self._starts, sample) - 1
        return self._times[index] + (sample - self._starts[index]) * self._period


def _note(time: Fraction, duration: Fraction | int, label: str) -> bytes:
    lasting = f"\x15{_decimal(round(duration * 10**9))}" if duration else ""
    text = re.sub(r"[\0\x14\x15\r\n]", " ", label) or " "
    return f"+{_decimal(round(time * 10**9))}{lasting}\x14{text}\x14\0".encode(errors="replace")


def _decimal(nanoseconds: int) -> str:
    return f"{nanoseconds // 10**9}.{nanoseconds % 10**9:09}".rstrip("0").rstrip(".")
