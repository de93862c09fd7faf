"""What the two ways of removing share."""

from dataclasses import dataclass

from eegkit import Event, Recording
from eegkit.plugin import Context, Scratch
from eegkit_transients.cleaning.components import Separator, segments
from eegkit_transients.cleaning.excerpt import Excerpt, read_excerpt

LABEL = "transient"
# An excerpt in float64, its components, and their working copies.
_BYTES_A_VALUE = 8 * 12


@dataclass(frozen=True)
class Job:
    """Channels of one type, to be read from `source`. What is to be subtracted goes into `correction`."""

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
        """The segments of a pass over a stretch without pauses."""
        return segments(start, stop, self.segment, number * self.segment // self.passes)

    def excerpt(self, start: int, stop: int, needed: frozenset[int] = frozenset()) -> Excerpt:
        return read_excerpt(self.source, self.rows, start, stop, self.recording.rate, needed)

    def event(self, start: int, length: int, rows: list[int], score: float) -> Event:
        return Event(start, LABEL, length, tuple(self.recording.channels[row].name for row in rows), score)
