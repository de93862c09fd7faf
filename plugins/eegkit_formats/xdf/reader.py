"""One stream of an XDF file as the recording, and its marker streams as events."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.plugin import VOLTAGE_TYPES, Samples, make_channels
from eegkit_formats._clock import Mark
from eegkit_formats._fields import check_rate, left_out
from eegkit_formats._library import import_library
from eegkit_formats._options import Rate, Unit, need_rate, unit_gains
from eegkit_formats.bids import SidecarReader
from eegkit_formats.xdf.chunks import GZIP, MAGIC, Stream, list_streams, load
from eegkit_formats.xdf.timing import fit_clock

_TYPES = {kind: kind for kind in (*VOLTAGE_TYPES, "resp", "stim")} | {"ekg": "ecg", "heog": "eog", "veog": "eog"}
_TYPES |= dict.fromkeys(["trigger", "trig", "trg", "marker", "markers"], "stim") | {"respiration": "resp"}
_VOLTAGES = ("", "exg", *VOLTAGE_TYPES)
_MARKER_TYPES = ("marker", "event", "trigger", "stim")


class XdfReader(SidecarReader):
    """XDF, as LabRecorder writes it. The chosen stream is loaded into memory. Needs the extra `formats`."""

    name = "xdf"
    suffixes = (".xdf", ".xdfz", ".xdf.gz")

    stream: str | int | None = Field(None, description="The stream's name, type or id; by default the one of type EEG.")
    gap: float = Field(0.05, gt=0, description="The shortest loss of samples that is a recording gap, in seconds.")
    rate: Rate = None
    unit: Unit = None

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, len(MAGIC)) if head.startswith(GZIP) else head
        return head.startswith(MAGIC)

    def open(self, path: Path) -> Recording:
        pyxdf = import_library("pyxdf")
        warnings: list[str] = []
        streams, date = list_streams(path, warnings)
        chosen = self._choose(streams)
        if not (nominal := chosen.rate or self.rate):
            raise need_rate(f"stream {chosen} states no sampling rate")
        check_rate(nominal)
        others = [stream for stream in streams if stream is not chosen and stream.n_samples]
        markers = [stream for stream in others if _holds_markers(stream)]
        unread = [str(stream) for stream in others if not _holds_markers(stream)]
        warnings += left_out(unread, "that the option `stream` can choose", "stream")
        loaded = load(pyxdf, path, [chosen, *markers])
        values, stamps = loaded[chosen.id]
        if not len(stamps):
            raise EegkitError(f"stream {chosen} holds no valid sample. Choose another with --option stream=NAME.")
        clock, rate = fit_clock(stamps, nominal, self.gap)
        if rate != nominal:
            warnings.append(f"it states {nominal:g} Hz, but its time stamps give {rate:g} Hz, which is taken.")
        marks = [mark for stream in markers for mark in _marks(stream, *loaded[stream.id], len(markers) > 1)]

        described = chosen.header.findall("desc/channels/channel")
        if described and len(described) != chosen.n_channels:
            warnings.append(f"it describes {len(described)} of {chosen.n_channels} channels, so they are numbered.")
        if len(described) != chosen.n_channels:
            described = [Element("channel")] * chosen.n_channels
        names = [channel.findtext("label") or channel.findtext("name", "") for channel in described]
        types = [_type(channel.findtext("type", ""), chosen.type) for channel in described]
        stated = [channel.findtext("unit", "").strip() for channel in described]
        is_voltage = chosen.type.casefold() in _VOLTAGES
        units = [
            unit or self.unit or ("uV" if kind in VOLTAGE_TYPES or (is_voltage and not kind) else "")
            for unit, kind in zip(stated, types, strict=True)
        ]
        channels = make_channels(names, units, types)
        dtype = np.float64 if values.dtype.itemsize == 8 else np.float32
        gains: Samples = np.where([c.type == "stim" for c in channels], 1, unit_gains(units)).astype(dtype)

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            with np.errstate(over="ignore", invalid="ignore"):
                out: Samples = values[rows, start:stop].astype(dtype, copy=False)
                out *= gains[rows, None]
            return out

        return Recording(
            rate=rate,
            n_samples=len(stamps),
            channels=channels,
            read=read,
            dtype=dtype,
            events=clock.place(marks, warnings),
            segments=clock.segments,
            start_time=_date(date),
            warnings=warnings,
            files=[path],
        )

    def _choose(self, streams: list[Stream]) -> Stream:
        signals = [stream for stream in streams if stream.format != "string" and stream.n_samples]
        listing = f"Its streams are: {'; '.join(map(str, streams)) or 'none'}."
        if not signals:
            raise EegkitError(f"no stream holds samples, so nothing was recorded. Choose another file. {listing}")
        wanted = "eeg" if self.stream is None else str(self.stream).casefold()
        named = [s for s in signals if str(s.id) == wanted] or [s for s in signals if s.name.casefold() == wanted]
        typed = [s for s in signals if s.type.casefold() == wanted]
        if self.stream is None and not typed and len(signals) == 1 and signals[0].type.casefold() in _VOLTAGES:
            return signals[0]
        if len(found := typed if self.stream is None else named or typed) == 1:
            return found[0]
        what = "the type EEG" if self.stream is None else f"the name, type or id '{self.stream}'"
        raise EegkitError(
            f"{'several streams of samples have' if found else 'no stream of samples has'} {what}. "
            f"Choose one with --option stream=ID (stream=). {listing}"
        )


def _holds_markers(stream: Stream) -> bool:
    return stream.format == "string" or (not stream.rate and any(w in stream.type.casefold() for w in _MARKER_TYPES))


def _marks(stream: Stream, values: NDArray[Any], stamps: NDArray[np.float64], with_name: bool) -> Iterator[Mark]:
    """A sample's values make the label; among several streams, after the stream's name."""
    for row, stamp in zip(values.T.tolist(), stamps.tolist(), strict=True):
        texts = [value.strip() if isinstance(value, str) else f"{value:.15g}" for value in row]
        if any(texts) or not stream.rate:  # A stream with a sampling rate sends empty texts between its markers.
            yield Mark(stamp, 0, "/".join(filter(None, [stream.name * with_name, *texts])) or stream.name or "marker")


def _type(stated: str, of_stream: str) -> str | None:
    """Many programs repeat the stream's type EEG on every channel, so that says nothing."""
    kind = stated.strip().casefold()
    return None if kind in ("", "ref") or kind == of_stream.casefold() == "eeg" else _TYPES.get(kind, "misc")


def _date(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        return None
