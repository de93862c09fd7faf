"""The MFF reader.

It has its own parser because mffpy reads all channels of whole blocks through one shared file position, takes times
as float seconds, and rests on epochs.xml, which a recording that was not closed properly lacks.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError, Event, Recording
from eegkit.plugin import Samples, make_channels
from eegkit_formats._fields import count
from eegkit_formats._files import find_file
from eegkit_formats.bids import SidecarReader
from eegkit_formats.mff.files import Blocks, Folder
from eegkit_formats.mff.sensors import Sensor, eeg_sensors, gains, pns_sensors
from eegkit_formats.mff.times import read_clock, read_epochs, read_events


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
    """Block by block where the blocks correspond, so that a sample lost before a pause does not shift the rest."""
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
            f"the PNS channels ({stream.file}) are {count(sum(event.duration for event in events), 'sample')} shorter "
            "than the EEG. Their last value is repeated, under the event BAD_padding."
        )
    if over := -sum(lacking for _, lacking in stream.misfits() if lacking < 0):
        warnings.append(f"left out {count(over, 'sample')} by which the PNS channels ({stream.file}) outlast the EEG.")
    return events
