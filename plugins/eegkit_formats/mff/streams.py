"""The signal files, side by side on the samples of the EEG."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit.plugin import Samples
from eegkit_formats.mff.blocks import Blocks
from eegkit_formats.mff.folder import Folder
from eegkit_formats.mff.sensors import Sensor, eeg_sensors, gains, pns_sensors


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
