"""SignalPlant's HDF5 files: the reader and the exporter."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError, Event, Recording, Segment
from eegkit.plugin import Context, Exporter, Samples, counted, decode_text, make_channels
from eegkit_formats._export import as_float32, first_sample_time, report_losses
from eegkit_formats._fields import check_gain, check_rate, describe_extras, left_out, some, with_extras
from eegkit_formats._files import SIGNATURE, DataFile, check_dataset, create_hdf5, member, open_hdf5
from eegkit_formats._options import check_channel_count, unit_gains
from eegkit_formats.bids import SidecarReader

# On Windows, datetime.fromtimestamp refuses earlier times.
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_TEXT_BYTES = 256
_TEXT = f"S{_TEXT_BYTES}"
_INFO = [("ChannelName", _TEXT), ("DatacacheName", _TEXT), ("Units", _TEXT)]
_MARKS = [("SampleLeft", "<i4"), ("SampleRight", "<i4"), ("Group", _TEXT), ("Validity", "<f4")]
_MARKS += [("Channel", _TEXT), ("Info", _TEXT)]


class SignalPlantReader(SidecarReader):
    """SignalPlant's HDF5 files (H-files)."""

    name = "signalplant"
    suffixes = (".h5", ".hdf5")

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return head.startswith(SIGNATURE) and _is_signalplant(path, if_damaged=False)

    @classmethod
    def is_recording(cls, path: Path) -> bool:
        return path.is_file() and _is_signalplant(path, if_damaged=True)

    def open(self, path: Path) -> Recording:
        data = DataFile(path)
        warnings: list[str] = []
        with open_hdf5(data) as file:
            if (samples := _samples(file)) is None or "Fs" not in file.attrs:
                raise EegkitError(
                    "it lacks the dataset Data or the sampling rate Fs, so it is no SignalPlant file. Convert it."
                )
            check_dataset(samples, data)
            if samples.ndim != 2 or samples.dtype.kind not in "fiu":
                raise EegkitError("its Data is no matrix of numbers, (channels, samples). Export it again.")
            (n_channels, n_samples), where = samples.shape, samples.name
            check_channel_count(n_channels)
            # As text, so that the float32 nearest to 499.7 means 499.7.
            rate = float(str(np.ravel(file.attrs["Fs"])[0]))
            check_rate(rate)
            names, units = _describe(_table(file, "Info", data), n_channels, warnings)
            channels = make_channels(names, units)
            gains = (unit_gains(units) / _counts_per_unit(file, warnings)).astype(np.float32)
            events = _events(_table(file, "Marks", data), [c.name for c in channels], n_samples, warnings)
            began = _start_time(file.attrs.get("time_info"), warnings)
            extras, segments = str(file.attrs.get("eegkit", "")), _segments(file, data, n_samples)

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            rising, places = np.unique(rows, return_inverse=True)
            with open_hdf5(data) as file, np.errstate(over="ignore", invalid="ignore"):
                part = file[where][slice(None) if len(rising) == n_channels else rising, start:stop]
                return np.asarray(part[places], np.float32) * gains[rows, None]

        recording = Recording(
            rate=rate,
            n_samples=n_samples,
            channels=channels,
            read=read,
            events=events,
            segments=segments,
            start_time=began,
            warnings=warnings,
            files=[path],
        )
        return with_extras(recording, extras)


def _is_signalplant(path: Path, *, if_damaged: bool) -> bool:
    try:
        with open_hdf5(DataFile(path)) as file:
            return _samples(file) is not None and "Fs" in file.attrs
    except EegkitError:
        return if_damaged


def _samples(file: Any) -> Any:
    return found if (found := member(file, "Data")) is not None else member(file, "data")


def _counts_per_unit(file: Any, warnings: list[str]) -> float:
    stated = np.ravel(file.attrs.get("unit", 1))
    if stated.size == 1 and stated.dtype.kind in "fiu":
        return 1 / check_gain(1 / float(stated[0]), "all") if stated[0] else 1.0
    warnings.append("its attribute `unit` is not one number, and is ignored. Check the amplitudes.")
    return 1.0


def _table(file: Any, name: str, data: DataFile) -> NDArray[Any] | None:
    if (dataset := member(file, name)) is None:
        return None
    check_dataset(dataset, data)
    return np.ravel(dataset[()])


def _text(value: Any) -> str:
    return (decode_text(value.partition(b"\0")[0]) if isinstance(value, bytes) else str(value)).strip()


def _describe(info: NDArray[Any] | None, n_channels: int, warnings: list[str]) -> tuple[list[str], list[str]]:
    if info is None:
        warnings.append("it has no dataset Info, so the channels are numbered and taken as microvolts.")
        return [""] * n_channels, ["uV"] * n_channels
    if len(info) != n_channels:
        raise EegkitError(f"its Data has {counted(n_channels, 'row')}, but Info lists {len(info)}. Export it again.")
    return list(map(_text, info["ChannelName"])), list(map(_text, info["Units"]))


def _events(marks: NDArray[Any] | None, names: list[str], n_samples: int, warnings: list[str]) -> list[Event]:
    events, outside = [], []
    for mark in () if marks is None else marks:
        left, right, channel = int(mark["SampleLeft"]), int(mark["SampleRight"]), _text(mark["Channel"])
        label = "/".join(filter(None, [_text(mark["Group"]), _text(mark["Info"])])) or "mark"
        if 0 <= left <= n_samples:
            duration = max(0, min(right, n_samples) - left)
            events.append(Event(left, label, duration, (channel,) if channel in names else ()))
        else:
            outside.append(label)
    warnings += left_out(outside, "outside the recording")
    return events


def _start_time(seconds: Any, warnings: list[str]) -> datetime | None:
    try:
        return None if seconds is None else _EPOCH + timedelta(seconds=float(np.ravel(seconds)[0]))
    except (ValueError, OverflowError, IndexError, TypeError):
        warnings.append("its start time is not valid and is left out.")
        return None


def _segments(file: Any, data: DataFile, n_samples: int) -> list[Segment]:
    if (table := _table(file, "eegkit_segments", data)) is None:
        return []
    bounds = pairwise([*table["start"].tolist(), n_samples])
    return [Segment(start, stop, onset) for (start, stop), onset in zip(bounds, table["onset"], strict=True)]


class SignalPlantExporter(Exporter):
    """SignalPlant's HDF5: float32, with events as marks."""

    name = "signalplant"
    suffixes = (".h5", ".hdf5")

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        if recording.n_samples >= 2**31:
            raise EegkitError("SignalPlant counts at most 2,147,483,647 samples. Crop it, or write Parquet.")
        channels, events = recording.channels, recording.events
        texts = [*(channel.name for channel in channels), *(event.label for event in events)]
        if long := [text[:20] for text in texts if len(text.encode(errors="replace")) > _TEXT_BYTES]:
            context.warn(f"SignalPlant holds texts of {_TEXT_BYTES} bytes, so these are shortened: {some(long)}.")
        marks = [
            (event.sample, min(event.sample + event.duration, recording.n_samples), b"", 0, *map(_field, texts))
            for event in events
            for texts in [(event.channels[0] if len(event.channels) == 1 else "", event.label)]
        ]
        with create_hdf5(path) as (file, check_writes):
            # A float32 as SignalPlant writes it, unless that would change the rate.
            exact = float(str(np.float32(recording.rate))) == recording.rate
            file.attrs["Fs"] = np.array([recording.rate], "<f4" if exact else "<f8")
            if began := first_sample_time(recording):
                file.attrs["time_info"] = (began if began.tzinfo else began.replace(tzinfo=UTC)).timestamp()
            file.attrs["eegkit"] = describe_extras(recording, recording.start_time)
            file["Info"] = np.array([(_field(c.name), b"RAW", _field(c.unit)) for c in channels], _INFO)
            if marks:
                file["Marks"] = np.array(marks, _MARKS)
            starts = [(segment.start, segment.onset) for segment in recording.segments]
            if starts != [(0, 0)]:
                file["eegkit_segments"] = np.array(starts, [("start", "<i8"), ("onset", "<f8")])
            dataset = file.create_dataset("Data", (len(channels), recording.n_samples), "<f4")
            for start, samples in context.blocks(recording, "writing"):
                dataset[:, start : start + samples.shape[1]] = as_float32(samples)
                check_writes()
        ties = "ties" if any(len(event.channels) > 1 for event in events) else "absent"
        report_losses(recording, context, "SignalPlant", "float64", "scores", ties)


def _field(text: str) -> bytes:
    return text.encode(errors="replace")[:_TEXT_BYTES].decode(errors="ignore").encode()
