"""What EDF+ has no field for, as annotations in MNE's manner: an event's channels, and gaps in a continuous file."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from eegkit import Event, Recording, Segment
from eegkit_formats._export import BOUNDARY_LABELS
from eegkit_formats._timeline import SECOND

_TIE = "@@"
_GAP = re.compile(r"Gap of (\d{1,12}(?:\.\d{1,9})?) s", re.ASCII)


def decimal(nanoseconds: int) -> str:
    return f"{nanoseconds // SECOND}.{nanoseconds % SECOND:09}".rstrip("0").rstrip(".")


def split_ties(events: Iterable[Event], labels: Mapping[str, str]) -> Iterator[Event]:
    """An event `spike@@F3` for each channel. `labels` are the channels' names in the file."""
    for event in events:
        tied = [
            Event(event.sample, event.label + _TIE + labels[n], event.duration) for n in event.channels if n in labels
        ]
        yield from tied or [event]


def join_ties(events: Iterable[Event], names: Mapping[str, str]) -> list[Event]:
    """The reverse of `split_ties`. A label that names no channel of the file stays whole."""
    joined: list[Event] = []
    places: dict[tuple[int, str, int], int] = {}
    for event in events:
        label, _, signal = event.label.rpartition(_TIE)
        if not label or signal not in names:
            joined.append(event)
            continue
        if (at := places.setdefault((event.sample, label, event.duration), len(joined))) == len(joined):
            joined.append(replace(event, label=label))
        joined[at] = replace(joined[at], channels=tuple(dict.fromkeys([*joined[at].channels, names[signal]])))
    return joined


def without_gaps(recording: Recording, rate: float) -> Recording:
    """One segment, with MNE's two boundaries and the gap's length at each join. `rate` is the header's."""
    first, events, before = recording.segments[0], list(recording.events), 0
    for segment in recording.segments[1:]:
        # From the total so far, so that rounding does not add up.
        total = max(before, round((segment.onset - first.onset) * SECOND) - round(segment.start / rate * SECOND))
        events += (Event(segment.start, label) for label in (*BOUNDARY_LABELS, f"Gap of {decimal(total - before)} s"))
        before = total
    return recording.replace(events=events, segments=[Segment(0, recording.n_samples, first.onset)])


def find_gaps(
    events: Sequence[Event], segments: Sequence[Segment], rate: float, *, need_length: bool
) -> tuple[list[Event], list[Segment]]:
    """The reverse of `without_gaps`. With `need_length`, a boundary without a gap's length is an ordinary event."""
    marks = {(e.sample, e.label): at for at, e in enumerate(events) if not e.duration and not e.channels}
    gaps: dict[int, int] = {}
    used = set()
    for (sample, label), at in marks.items():
        stated = _GAP.fullmatch(label)
        boundaries = [marks[sample, word] for word in BOUNDARY_LABELS if (sample, word) in marks]
        if boundaries and (stated or (at in boundaries and not need_length)) and 0 < sample < segments[-1].stop:
            gaps[sample] = int(Fraction(stated[1]) * SECOND) if stated else gaps.get(sample, 0)
            used |= {at, *boundaries}
    if not gaps:
        return list(events), list(segments)
    stamped, divided, total = {segment.start: segment for segment in segments}, [], 0
    whole = segments[0]
    for start, stop in pairwise(sorted({*stamped, *gaps, segments[-1].stop})):
        whole, total = stamped.get(start, whole), total + gaps.get(start, 0)
        divided.append(
            Segment(start, stop, (round((whole.onset + (start - whole.start) / rate) * SECOND) + total) / SECOND)
        )
    return [event for at, event in enumerate(events) if at not in used], divided
