"""A recording as one ElectricalSeries. pynwb writes the file with empty datasets, which are then filled in tiles."""

from collections.abc import Sequence
from datetime import UTC
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegkit import Channel, Recording
from eegkit.plugin import BadStretches, Context, Exporter
from eegkit_formats._export import multiplexed, report_losses
from eegkit_formats._files import create_hdf5
from eegkit_formats._library import import_library, quietly
from eegkit_formats.nwb.tables import NO_DATE, TO_NWB

_SERIES = "ElectricalSeries"


class NwbExporter(Exporter):
    """NWB 2: one ElectricalSeries, with events as intervals. Needs the extra `formats`."""

    name = "nwb"
    suffixes = (".nwb",)

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        pynwb = import_library("pynwb")
        began, times = recording.start_time, _Times(recording, context)
        if began is None:
            context.warn(f"NWB needs a start time, and the recording has none, so {NO_DATE:%Y-%m-%d} is written.")
        elif not began.tzinfo:
            context.warn("NWB needs a time zone, and the start time has none, so it is written as UTC.")
            began = began.replace(tzinfo=UTC)
        with create_hdf5(path) as (file, check_writes):
            with quietly():
                content = pynwb.NWBFile(
                    session_description="Exported by eegkit.",
                    identifier=str(uuid4()),
                    session_start_time=began or NO_DATE,
                )
                content.add_acquisition(_series(pynwb, content, recording, times))
                _add_events(pynwb, content, recording, times)
                # It closes the file when it is collected, so it lives until the samples are in.
                io = pynwb.NWBHDF5IO(file=file, mode="w")
                io.write(content)
            series, start = file["acquisition"][_SERIES], 0
            samples, stamps = series["data"], series.get("timestamps")
            for tile in multiplexed(recording, context, double=recording.dtype == np.float64):
                stop = start + len(tile)
                samples[start:stop] = tile
                if stamps is not None:
                    stamps[start:stop] = times.of(np.arange(start, stop))
                start = stop
                check_writes()
        report_losses(recording, context, "NWB", "scores", "ties")


class _Times:
    """The samples' times in seconds. A gap shows only as a jump in them, so it lasts at least one sample."""

    def __init__(self, recording: Recording, context: Context) -> None:
        self._rate, self._starts = recording.rate, np.array([segment.start for segment in recording.segments])
        lost = np.array([segment.onset for segment in recording.segments]) - self._starts / self._rate
        least = np.arange(len(lost)) / self._rate
        self._lost = np.maximum.accumulate(lost - least) + least
        if (self._lost - lost > 0.01 / self._rate).any():
            context.warn("NWB shows a gap as a jump in time, so gaps of unknown or no length last one sample.")

    def of(self, samples: ArrayLike, inside: ArrayLike | None = None) -> NDArray[np.float64]:
        """`inside` gives a sample of the segment to count in, for an end that is also the next segment's start."""
        segment = np.searchsorted(self._starts, np.asarray(samples if inside is None else inside), "right") - 1
        return np.asarray(np.asarray(samples) / self._rate + self._lost[segment])


def _series(pynwb: Any, content: Any, recording: Recording, times: _Times) -> Any:
    channels, length = recording.channels, recording.n_samples
    # A series is in volts. Trigger codes and other quantities get the factor that leaves their numbers as they are.
    in_volts = [channel.unit == "uV" and channel.type != "stim" for channel in channels]
    _add_electrodes(content, channels, in_volts)
    timing = {"rate": recording.rate, "starting_time": float(times.of(0))}
    if len(recording.segments) > 1:
        timing = {"timestamps": pynwb.H5DataIO(shape=(length,), dtype=np.dtype("<f8"))}
    return pynwb.ecephys.ElectricalSeries(
        name=_SERIES,
        description="The electrodes' columns channel_type and signal_unit tell which channels are no brain voltages.",
        data=pynwb.H5DataIO(shape=(length, len(channels)), dtype=np.dtype(recording.dtype)),
        electrodes=content.create_electrode_table_region(list(range(len(channels))), "All channels."),
        conversion=1e-6,
        channel_conversion=None if all(in_volts) else np.where(in_volts, 1, 1e6),
        **timing,
    )


def _add_electrodes(content: Any, channels: Sequence[Channel], in_volts: list[bool]) -> None:
    device = content.create_device(name="amplifier", description="Unknown.")
    groups = {
        kind: content.create_electrode_group(name=kind, description=f"Type {kind}.", location="unknown", device=device)
        for kind in dict.fromkeys(channel.type for channel in channels)
    }
    placed = any(channel.position for channel in channels)
    for channel in channels:
        point = np.array(channel.position or [np.nan] * 3) @ TO_NWB
        position = dict(zip("xyz", point.tolist(), strict=True)) if placed else {}
        content.add_electrode(group=groups[channel.type], location="unknown", enforce_unique_id=False, **position)
    units = ["volts" if is_volts else channel.unit for channel, is_volts in zip(channels, in_volts, strict=True)]
    add = content.add_electrode_column
    add("channel_name", "The channel's name.", data=[_text(channel.name) for channel in channels])
    add("channel_type", "What it records, such as eeg, ecg or stim.", data=[channel.type for channel in channels])
    add("signal_unit", "The unit of its values after conversion.", data=list(map(_text, units)))
    add("bad", "Whether it is marked as bad.", data=[channel.bad for channel in channels])
    add("is_reference", "Whether the others were recorded against it.", data=[c.reference for c in channels])


def _add_events(pynwb: Any, content: Any, recording: Recording, times: _Times) -> None:
    for name, is_bad, description in ("annotations", False, "Events."), ("invalid_times", True, "Bad stretches."):
        if not (events := [event for event in recording.events if BadStretches.is_label(event.label) == is_bad]):
            continue
        starts, stops = np.array([(event.sample, event.sample + event.duration) for event in events]).T
        ends = times.of(stops, inside=np.maximum(starts, stops - 1))
        columns = [
            pynwb.core.VectorData(name="start_time", description="In seconds.", data=times.of(starts)),
            pynwb.core.VectorData(name="stop_time", description="In seconds.", data=ends),
            pynwb.core.VectorData(
                name="label", description="What happened.", data=[_text(event.label) for event in events]
            ),
        ]
        table = pynwb.epoch.TimeIntervals(name=name, description=description, columns=columns)
        if is_bad:
            content.invalid_times = table
        else:
            content.add_time_intervals(table)


def _text(text: str) -> str:
    """HDF5 holds UTF-8 without NUL."""
    return text.encode(errors="replace").decode().replace("\0", " ")
