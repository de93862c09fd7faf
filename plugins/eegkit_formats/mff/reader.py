"""The MFF reader.

It has its own parser because mffpy reads all channels of whole blocks through one shared file position, takes times
as float seconds, and rests on epochs.xml, which a recording that was not closed properly lacks.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError, Event, Recording
from eegkit.plugin import Samples, counted, make_channels
from eegkit_formats._fields import bad_field
from eegkit_formats._files import find_file
from eegkit_formats._timeline import SECOND, Note, Timeline
from eegkit_formats.bids import SidecarReader
from eegkit_formats.mff.folder import Blocks, Folder, Sensor, eeg_sensors, elements, gains, pns_sensors, text_of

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
            f"epochs.xml does not account for the {counted(n_samples, 'sample')} in the signal file; the recording may "
            f"not have been closed properly. All are read, but events after an unlisted gap would be late.{fault}"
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
        warnings.append(f"only {counted(kept, 'event')} of a track could be read: {error}")
    if faults:
        warnings.append(f"left out {counted(len(faults), 'damaged event')} of {path.name}: {faults[0]}")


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


@dataclass(frozen=True)
class Stream:
    """From sample `bounds[i]` of the recording to the next bound, it supplies its samples `own[i]` to `own[i + 1]`."""

    file: str
    blocks: Blocks
    sensors: list[Sensor]
    gains: NDArray[np.float32]
    bounds: list[int]
    own: list[int]

    def fill(self, out: NDArray[np.float32], start: int, sensors: list[int]) -> None:
        """Where the stream runs short, its last value is repeated."""
        rows, stop = [self.sensors[index].row for index in sensors], start + out.shape[1]
        part, at = bisect_right(self.bounds, start) - 1, start
        while at < stop:
            end = min(stop, self.bounds[part + 1])
            first, piece = self.own[part] + at - self.bounds[part], out[:, at - start : end - start]
            held = max(0, min(end - at, self.own[part + 1] - first))
            self.blocks.fill(piece[:, :held], first, rows)
            if held < end - at:
                last = np.empty((len(rows), 1), np.float32)
                self.blocks.fill(last, max(0, self.own[part + 1] - 1), rows)
                piece[:, held:] = last
            part, at = part + 1, end
        with np.errstate(over="ignore", invalid="ignore"):
            out *= self.gains[sensors, None]

    def misfits(self) -> Iterator[tuple[int, int]]:
        """For each part of another length than the EEG's: its end, and how many samples it lacks (or has over)."""
        for end, lacking in zip(self.bounds[1:], np.diff(self.bounds) - np.diff(self.own), strict=True):
            if lacking:
                yield end, int(lacking)


def open_streams(folder: Folder, warnings: list[str]) -> list[Stream]:
    """The EEG, then the PNS channels. Each signalN.bin is identified by its infoN.xml."""
    found, faults = {}, []
    for name in folder.names(r"signal\d+\.bin"):
        try:
            info = folder.xml(name.replace("signal", "info").replace(".bin", ".xml"))
            kinds = [kind.tag for holder in info.iter("filedatatype") for kind in holder]
            if kinds not in (["eeg"], ["pnsdata"]) or kinds[0] in found:
                raise EegkitError(f"{name} holds {' '.join(kinds) or 'unnamed'} data. Export the raw recording.")
            found[kinds[0]] = name, info, Blocks(folder.require(name), warnings)
        except EegkitError as error:
            faults.append((name, error))
    if faults and "eeg" not in found:
        raise faults[0][1]
    if not found:
        raise EegkitError("it holds no signal1.bin, so it is no MFF recording. Name the whole .mff folder.")
    warnings += (f"left out {name}: {error}" for name, error in faults)
    streams: list[Stream] = []
    for kind, (name, info, blocks) in sorted(found.items()):
        lead = streams[0].blocks if streams else blocks
        if blocks.rate != lead.rate:
            warnings.append(f"left out {name}: its PNS channels run at {blocks.rate} Hz, the EEG at {lead.rate} Hz.")
            continue
        sensors = (
            eeg_sensors(folder, blocks.n_channels, warnings) if kind == "eeg" else pns_sensors(folder, blocks, warnings)
        )
        factors = np.array(gains(info, sensors, warnings), np.float32)
        streams.append(Stream(name, blocks, sensors, factors, *_align(lead.starts, blocks.starts)))
    return streams


def _align(lead: list[int], own: list[int]) -> tuple[list[int], list[int]]:
    """Block by block where the blocks correspond, so that a sample lost before a gap does not shift the rest."""
    n_inner = min(len(lead), len(own)) - 2
    differences = np.diff(lead[: n_inner + 1]) - np.diff(own[: n_inner + 1])
    paired = lead[-1] != own[-1] and (np.abs(differences) <= 1).all()
    cuts = [0, *(np.flatnonzero(differences) + 1 if paired else ())]
    return [*(lead[cut] for cut in cuts), lead[-1]], [*(own[cut] for cut in cuts), own[-1]]


def read_streams(streams: list[Stream], start: int, stop: int, rows: list[int]) -> Samples:
    out = np.empty((len(rows), stop - start), np.float32)
    first = 0
    for stream in streams:
        lines = [line for line, row in enumerate(rows) if first <= row < first + len(stream.sensors)]
        sensors = [rows[line] - first for line in lines]
        if lines and lines[-1] - lines[0] + 1 == len(lines):
            stream.fill(out[lines[0] : lines[-1] + 1], start, sensors)
        elif lines:
            stream.fill(scattered := np.empty((len(lines), stop - start), np.float32), start, sensors)
            out[lines] = scattered
        first += len(stream.sensors)
    return out


class MffReader(SidecarReader):
    """EGI Net Station's MFF folders: EEG and physiological (PNS) channels."""

    name = "mff"
    suffixes = (".mff",)

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return path.is_dir() and find_file(path, "signal1.bin") is not None

    def open(self, path: Path) -> Recording:
        if not path.is_dir():
            raise EegkitError("an MFF recording is a folder, and this is a file. If it is an archive, unpack it.")
        folder = Folder(path)
        warnings: list[str] = []
        streams = open_streams(folder, warnings)
        sensors = [sensor for stream in streams for sensor in stream.sensors]
        named = make_channels([s.name for s in sensors], [s.unit for s in sensors], [s.type for s in sensors])
        channels = [
            # A PNS sensor whose name tells nothing must not join the EEG's average reference.
            replace(
                c, type="misc" if c.type == "eeg" and not s.type else c.type, position=s.position, reference=s.reference
            )
            for c, s in zip(named, sensors, strict=True)
        ]
        lead = streams[0].blocks
        timeline, clock = read_epochs(folder, lead, read_clock(folder, warnings), warnings)
        events = read_events(folder, timeline, clock, warnings)
        for stream in streams[1:]:
            events += _mark_padding(stream, tuple(c.name for c in channels[-len(stream.sensors) :]), warnings)
        return Recording(
            rate=lead.rate,
            n_samples=lead.starts[-1],
            channels=channels,
            read=partial(read_streams, streams),
            events=events,
            segments=timeline.segments,
            start_time=clock.began.as_datetime() if clock.began else None,
            warnings=warnings,
            files=list(dict.fromkeys(folder.used)),
        )


def _mark_padding(stream: Stream, names: tuple[str, ...], warnings: list[str]) -> list[Event]:
    events = [Event(end - lacking, "BAD_padding", lacking, names) for end, lacking in stream.misfits() if lacking > 0]
    if events:
        warnings.append(
            f"the PNS channels ({stream.file}) are {counted(sum(event.duration for event in events), 'sample')} "
            "shorter than the EEG. Their last value is repeated, under the event BAD_padding."
        )
    if over := -sum(lacking for _, lacking in stream.misfits() if lacking < 0):
        warnings.append(
            f"left out {counted(over, 'sample')} by which the PNS channels ({stream.file}) outlast the EEG."
        )
    return events
