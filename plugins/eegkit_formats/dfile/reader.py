"""The reader: metadata at once, and samples when they are asked for."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eegkit import Channel, EegkitError, Recording
from eegkit.plugin import Reader, Samples, make_channels
from eegkit_formats.dfile.header import Header, is_dfile, read_header

# Every instant holds all channels, so a long read of one goes in pieces.
_PIECE = 1 << 14


class DFileReader(Reader):
    """BrainScope (EASYS2) D-files. Not checked on a vendor's file."""

    name = "dfile"
    suffixes = (".d",)

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return is_dfile(head)

    def read(self, path: Path) -> Recording:
        with path.open("rb") as file:
            header = read_header(file)
        width, warnings = len(header.names), []
        frame = width * header.cell.itemsize
        n_samples = min(header.n_samples, max(0, path.stat().st_size - header.offset) // frame)
        if n_samples < header.n_samples:
            warnings.append(f"it is cut off: {n_samples} of {header.n_samples} samples are there.")
        if header.calibration is None:
            warnings.append("it has no calibration, so its samples are counts and not microvolts.")

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            samples = np.empty((len(rows), stop - start), np.float32)
            # A file object for each call, since several threads may read at once.
            with path.open("rb") as file:
                file.seek(header.offset + start * frame)
                for at in range(0, stop - start, _PIECE):
                    size = min(_PIECE, stop - start - at) * frame
                    if len(raw := file.read(size)) < size:
                        raise EegkitError("it was cut short after it was opened. Open it again.")
                    cells = np.frombuffer(raw, header.cell).reshape(-1, width)[:, rows]
                    if header.calibration is not None:
                        cells = (cells - header.calibration[rows, 0]) * header.calibration[rows, 1]
                    samples[:, at : at + _PIECE] = cells.T
            return samples

        return Recording(
            rate=header.rate,
            n_samples=n_samples,
            channels=_channels(header),
            read=read,
            start_time=header.start_time,
            warnings=warnings,
        )


def _channels(header: Header) -> list[Channel]:
    width = len(header.names)
    named = make_channels(header.names, ["counts" if header.calibration is None else "uV"] * width)
    return [
        replace(channel, type="misc") if row >= width - header.n_auxiliary and channel.type == "eeg" else channel
        for row, channel in enumerate(named)
    ]
