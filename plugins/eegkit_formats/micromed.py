"""Micromed's TRC files. neo reads the header; the samples are read in place, since neo would map them."""

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegkit import Channel, EegkitError, Event, Recording, Segment
from eegkit.plugin import Samples, make_channels
from eegkit_formats._fields import check_gain, check_rate
from eegkit_formats._files import Binary, DataFile, read_head, whole_samples
from eegkit_formats._library import as_damage, import_library, quietly
from eegkit_formats._options import check_channel_count, unit_gains
from eegkit_formats.bids import SidecarReader

_HEADER_BYTES, _LAYOUT, _VERSION, _ZONES = 416, 138, 175, 176
# neo calls volts "1".
_UNITS = {"1": "V", "percent": "%", "dimensionless": ""}


class MicromedReader(SidecarReader):
    """Micromed's TRC files, with the header of System 98 (type 4). Needs the extra `formats`."""

    name = "micromed"
    suffixes = (".trc",)

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return head.startswith(b"ORDER", _ZONES) or head.upper().startswith(b"* MICROMED")

    def open(self, path: Path) -> Recording:
        rawio = import_library("neo.rawio")
        data = DataFile(path)
        warnings: list[str] = []
        offset, dtype, n_samples = _layout(data, warnings)
        with as_damage("neo"), quietly():
            file = rawio.MicromedRawIO(str(path))
            file.parse_header()
            signals, notes = file.header["signal_channels"], file.raw_annotations["blocks"][0]
            check_rate(rate := float(signals["sampling_rate"][0]))
            segments = _segments(file, n_samples)
            events = list(_events(file, round(file.segment_t_start(0, 0) * rate), n_samples))
        units = [_UNITS.get(unit, unit) for unit in signals["units"].tolist()]
        channels = _channels(signals["name"], notes["segments"][0]["signals"][0]["__array_annotations__"], units)
        scaled = zip(signals["gain"] * unit_gains(units), channels, strict=True)
        gains = np.array([check_gain(gain, channel.name) for gain, channel in scaled], np.float32)
        # The count that means zero is taken off first, which is exact.
        zeros = np.rint(-signals["offset"] / signals["gain"]).astype(np.float32)
        counts = Binary(data, offset, dtype, n_samples, np.ones_like(gains))

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            out = counts.multiplexed(start, stop, rows)
            for line, row in zip(out, rows, strict=True):  # A row stays in the cache between the two.
                line -= zeros[row]
                line *= gains[row]
            return out

        return Recording(
            rate=rate,
            n_samples=n_samples,
            channels=channels,
            read=read,
            events=events,
            segments=segments,
            start_time=notes["rec_datetime"],
            warnings=warnings,
            files=[path],
        )


def _layout(data: DataFile, warnings: list[str]) -> tuple[int, np.dtype[Any], int]:
    """Where the samples begin, their type and their number. It checks what neo trusts."""
    head = read_head(data.path, _HEADER_BYTES)
    if not MicromedReader.detect(data.path, head):
        raise EegkitError("it has no Micromed header; other devices use the suffix .trc too. Check what wrote it.")
    if len(head) < _HEADER_BYTES:
        raise EegkitError("it is cut off within its header. Copy or export it again.")
    if head[_VERSION] != 4:
        raise EegkitError(
            f"its header is of type {head[_VERSION]}, and only type 4 is read. Export it again, or as EDF."
        )
    offset, n_channels, _, _, width, compression = struct.unpack_from("<I5H", head, _LAYOUT)
    check_channel_count(n_channels)
    if compression or width not in (1, 2, 4):
        raise EegkitError("its samples are compressed, or its header is damaged. Export it again, uncompressed.")
    if max(offset + 1, *(at + size for _, at, size in struct.iter_unpack("<8sII", head[_ZONES:]))) > data.size:
        raise EegkitError("it ends before its first sample, so it is cut off or damaged. Copy or export it again.")
    if spare := (data.size - offset) % width:
        raise EegkitError(f"it is cut off within a value. Copy it again, or shorten it to {data.size - spare} bytes.")
    return offset, np.dtype(f"<u{width}"), whole_samples(data, offset, n_channels * width, None, warnings)


def _text(field: str) -> str:
    """An older, longer text may follow the end."""
    return str(field).partition("\0")[0].strip()


def _channels(inputs: Any, annotations: Any, units: list[str]) -> list[Channel]:
    """A channel is named by its positive input, and by its negative one too if that is another electrode."""
    pairs = [(_text(plus), _text(minus)) for plus, minus in zip(inputs, annotations["ground"], strict=True)]
    common, users = Counter(minus for _, minus in pairs).most_common(1)[0]
    common = common if users > 1 or len(pairs) == 1 else "G2"
    names = [
        plus if minus in ("", common) or minus.rstrip("-") == plus.rstrip("+") else f"{plus}-{minus}"
        for plus, minus in pairs
    ]
    return [replace(channel, reference=channel.name == common) for channel in make_channels(names, units)]


def _segments(file: Any, n_samples: int) -> list[Segment]:
    """A reduced file holds excerpts of the original. Those that a cut-off file lacks are left out."""
    starts = [0, *(start for _, start in file.info_segments[1:] if start < n_samples)]
    if starts != sorted(set(starts)):
        raise EegkitError("its table of excerpts is out of order, so it is damaged. Copy or export it again.")
    bounds = zip(starts, [*starts[1:], n_samples], strict=True)
    return [Segment(start, stop, file.segment_t_start(0, index)) for index, (start, stop) in enumerate(bounds)]


def _events(file: Any, first: int, n_samples: int) -> Iterator[Event]:
    """neo adds the first excerpt's place in the original, `first`, to each sample."""
    for segment in range(file.segment_count(0)):
        for index, kind in enumerate(file.header["event_channels"]["name"].tolist()):
            times, durations, labels = file.get_event_timestamps(0, segment, index)
            for row, time in enumerate(times.tolist()):
                if 0 <= (sample := time - first) < n_samples:
                    text = _text(labels[row])
                    label = {"Trigger": f"Trigger/{text}", "Note": text or kind}.get(kind, kind)
                    yield Event(sample, label, 0 if durations is None else min(int(durations[row]), n_samples - sample))
