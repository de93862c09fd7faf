"""The MFF reader.

It has its own parser because mffpy reads all channels of whole blocks through one shared file position, takes times
as float seconds, and rests on epochs.xml, which a recording that was not closed properly lacks.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

from eegkit import EegkitError, Event, Recording
from eegkit.plugin import make_channels
from eegkit_formats._fields import count
from eegkit_formats._files import find_file
from eegkit_formats.bids import SidecarReader
from eegkit_formats.mff.folder import Folder
from eegkit_formats.mff.streams import Stream, open_streams, read_streams
from eegkit_formats.mff.times import read_clock, read_epochs, read_events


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
