"""The clock: the record time, epochs and events."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from xml.etree.ElementTree import Element

from eegkit import EegkitError, Event
from eegkit_formats._fields import bad_field, count
from eegkit_formats._timeline import SECOND, Note, Timeline
from eegkit_formats.mff.files import Blocks, Folder, elements, text_of

_STAMP = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))? ?(Z|[+-]\d\d:?(?:\d\d)?)?", re.ASCII)
_MICROSECOND = 1000


@dataclass(frozen=True)
class Stamp:
    """A date to the second, and the nanoseconds that a datetime cannot hold."""

    date: datetime
    nanoseconds: int

    def since(self, other: "Stamp") -> int:
        """A stamp without a zone is taken to be in the other's."""
        zone = self.date.tzinfo or other.date.tzinfo or UTC
        late, early = (date.replace(tzinfo=date.tzinfo or zone) for date in (self.date, other.date))
        return (late - early) // timedelta(seconds=1) * SECOND + self.nanoseconds - other.nanoseconds

    def as_datetime(self) -> datetime:
        return self.date.replace(microsecond=self.nanoseconds // _MICROSECOND)


@dataclass(frozen=True)
class Clock:
    began: Stamp | None
    tick: int
    """The nanoseconds in a unit of the epochs' times and the events' durations."""


def parse_stamp(text: str, what: str) -> Stamp:
    try:
        if parts := _STAMP.fullmatch(text.upper()):
            return Stamp(datetime.fromisoformat(parts[1] + (parts[3] or "")), int((parts[2] or "")[:9].ljust(9, "0")))
    except ValueError:
        pass
    raise bad_field(what, text, "a time such as 2020-09-14T12:45:24.157179-07:00")


def _integer(element: Element, tag: str) -> int:
    if not re.fullmatch(r"[0-9]{1,19}", text := text_of(element, tag)):
        raise bad_field(f"the {tag} of an {element.tag}", text, "a whole number")
    return int(text)


def read_clock(folder: Folder, warnings: list[str]) -> Clock:
    began, tick = None, _MICROSECOND
    try:
        info = folder.xml("info.xml")
        # Files from before the format had versions count nanoseconds.
        tick = 1 if text_of(info, "mffVersion") in ("", "0") else _MICROSECOND
        began = parse_stamp(text_of(info, "recordTime"), "the recordTime in info.xml")
    except EegkitError as error:
        warnings.append(f"the start time is unknown, so no event can be placed: {error}")
    return Clock(began, tick)


def read_epochs(folder: Folder, blocks: Blocks, clock: Clock, warnings: list[str]) -> tuple[Timeline, Clock]:
    """The blocks give the samples; epochs.xml only says at which of them recording resumed, and when."""
    n_samples, rate = blocks.starts[-1], Fraction(blocks.rate)
    epochs, fault = [], ""
    try:
        for entry in elements(folder.require("epochs.xml")):
            if entry.tag == "epoch":
                first, begin = _integer(entry, "firstBlock") - 1, _integer(entry, "beginTime")
                epochs.append((first, begin, _integer(entry, "endTime") if text_of(entry, "endTime") else begin))
    except EegkitError as error:
        fault = f" {error}"
    held = sorted(epoch for epoch in epochs if 0 <= epoch[0] < len(blocks.starts) - 1)
    bounds = [*(blocks.starts[first] for first, _, _ in held), n_samples]

    def fitting(tick: int) -> int:
        """The epochs that last as long as their blocks, to a sample."""
        spans = zip(held, bounds, bounds[1:], strict=False)
        return sum(abs((end - begin) * tick * rate / SECOND - (b - a)) <= 1 for (_, begin, end), a, b in spans)

    # Some writers contradict their version, so the blocks decide the unit where they can.
    tick = max((clock.tick, _MICROSECOND, 1), key=fitting)
    sound = bounds[0] == 0 and fitting(tick) == len(epochs)
    starts, times = [0], [held[0][1] * tick if bounds[0] == 0 else 0]
    for start, (_, begin, _) in zip(bounds, held, strict=False):
        if starts[-1] < start < n_samples:
            earliest = times[-1] + int((start - starts[-1]) * SECOND / rate)
            overlaps = begin * tick < earliest - SECOND / rate or begin * tick <= times[-1]
            sound &= not overlaps
            starts.append(start)
            times.append(earliest if overlaps else begin * tick)
    if fault or not sound:
        warnings.append(
            f"epochs.xml does not account for the {count(n_samples, 'sample')} in the signal file; the recording may "
            f"not have been closed properly. All are read, but events after an unlisted pause would be late.{fault}"
        )
    return Timeline(starts, times, n_samples, rate), Clock(clock.began, tick)


def read_events(folder: Folder, timeline: Timeline, clock: Clock, warnings: list[str]) -> list[Event]:
    notes, stamps = [], []
    for name in folder.names(r"events.*\.xml"):
        for stamp, duration, code in _read_track(folder, name, warnings):
            if clock.began:
                notes.append(Note(stamp.since(clock.began), duration * clock.tick, code))
                stamps.append(stamp)
    clue = ""
    if notes and clock.began:
        first = stamps[min(range(len(notes)), key=lambda index: notes[index].time)]
        clue = (
            f" The recordTime in info.xml is {clock.began.as_datetime().isoformat()}, "
            f"and the first event is dated {first.as_datetime().isoformat()}."
        )
    return timeline.place([*notes, *_categories(folder, clock, warnings)], warnings, clue)


def _read_track(folder: Folder, name: str, warnings: list[str]) -> Iterator[tuple[Stamp, int, str]]:
    path = folder.require(name)
    kept, faults = 0, []
    try:
        for entry in elements(path):
            if entry.tag != "event":
                continue
            try:
                stamp = parse_stamp(text_of(entry, "beginTime"), "the beginTime of an event")
                duration = _integer(entry, "duration") if text_of(entry, "duration") else 0
            except EegkitError as error:
                faults.append(error)
            else:
                kept += 1
                yield stamp, duration, text_of(entry, "code") or text_of(entry, "label")
            entry.clear()
    except EegkitError as error:
        warnings.append(f"only {count(kept, 'event')} of a track could be read: {error}")
    if faults:
        warnings.append(f"left out {count(len(faults), 'damaged event')} of {path.name}: {faults[0]}")


def _categories(folder: Folder, clock: Clock, warnings: list[str]) -> list[Note]:
    """In a segmented or averaged file, an event that spans each segment and names its category."""
    if not folder.find("categories.xml"):
        return []
    notes = []
    try:
        for category in folder.xml("categories.xml").iter("cat"):
            for segment in category.iter("seg"):
                begin, end = (_integer(segment, tag) * clock.tick for tag in ("beginTime", "endTime"))
                notes.append(Note(begin, max(0, end - begin), f"Category/{text_of(category, 'name')}"))
    except EegkitError as error:
        warnings.append(f"the segments' categories are unknown: {error}")
    if notes:
        warnings.append("it holds segments or averages, not a continuous recording; they are read one after another.")
    return notes
