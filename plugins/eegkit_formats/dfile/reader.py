"""The D-file reader."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eegkit import Channel, Recording
from eegkit.plugin import Samples, make_channels
from eegkit_formats._fields import some
from eegkit_formats._files import Binary, DataFile, whole_samples
from eegkit_formats.bids import SidecarReader
from eegkit_formats.dfile.header import Header, is_dfile, read_header, read_tags


class DFileReader(SidecarReader):
    """BrainScope (EASYS2) D-files."""

    name = "dfile"
    suffixes = (".d",)

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return is_dfile(head)

    @classmethod
    def is_recording(cls, path: Path) -> bool:
        return path.is_file()

    def open(self, path: Path) -> Recording:
        data = DataFile(path)
        warnings: list[str] = []
        with data.open() as file:
            header = read_header(file, warnings)
            width, n_samples = len(header.names), header.n_samples
            if data.size < header.end:
                n_samples = whole_samples(data, header.offset, width * header.cell.itemsize, n_samples, warnings)
            events = read_tags(file, header, n_samples, warnings)
        channels = _channels(header)
        if header.calibration is None:
            warnings.append("it has no calibration, so its samples are counts.")
        if inverted := [channel.name for channel, flag in zip(channels, header.inverted, strict=True) if flag]:
            which = "all channels" if header.inverted.all() else some(inverted)
            warnings.append(
                f"the header marks the polarity of {which} as inverted. The samples are read as they are stored: "
                "compare with the vendor's viewer. --option scale=-1 (scale=-1) inverts all channels."
            )
        counts = Binary(data, header.offset, header.cell, n_samples, np.ones(width, np.float32))
        calibration = None if header.calibration is None else header.calibration.astype(np.float32)

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            samples = counts.multiplexed(start, stop, rows)
            for line in np.flatnonzero(header.unsigned[rows]):
                samples[line, samples[line] < 0] += 256**header.cell.itemsize
            if calibration is not None:
                with np.errstate(over="ignore", invalid="ignore"):
                    samples -= calibration[rows, :1]
                    samples *= calibration[rows, 1:]
            return samples

        return Recording(
            rate=header.rate,
            n_samples=n_samples,
            channels=channels,
            read=read,
            events=events,
            start_time=header.start_time,
            warnings=warnings,
            files=[path],
        )


def _channels(header: Header) -> list[Channel]:
    width = len(header.names)
    named = make_channels(header.names, ["counts" if header.calibration is None else "uV"] * width)
    return [
        replace(channel, type="misc", type_reason="the file counts it as auxiliary")
        if row >= width - header.n_auxiliary and channel.type == "eeg"
        else channel
        for row, channel in enumerate(named)
    ]
