"""XDF's chunks, checked before pyxdf sees them: it trusts every length, and fills a cut-off chunk with old values."""

import gzip
import io
import struct
import zlib
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit.plugin import counted
from eegkit_formats._fields import bad_field, number, whole
from eegkit_formats._files import read_head
from eegkit_formats._library import as_damage, quietly
from eegkit_formats._options import check_channel_count

MAGIC, GZIP = b"XDF:", b"\x1f\x8b"
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER = 1, 2, 3, 4, 6
# The bytes of a value; of a text, the least.
_WIDTHS = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8, "string": 2}
_LONGEST_XML = 1 << 24


@dataclass
class Stream:
    id: int
    name: str
    type: str
    n_channels: int
    rate: float
    format: str
    header: Element
    n_samples: int = 0
    chunks: "array[int]" = field(default_factory=lambda: array("q"))
    """The start, end and tag of each."""

    def __str__(self) -> str:
        rate = f"{self.rate:g} Hz" if self.rate else "no fixed rate"
        content = f"{counted(self.n_channels, 'channel')}, {rate}" if self.n_samples else "empty"
        return f"{self.id} '{self.name}' ({self.type or 'no type'}, {content})"


def _open(path: Path) -> io.BufferedIOBase:
    return gzip.open(path) if read_head(path, 2) == GZIP else path.open("rb")


def list_streams(path: Path, warnings: list[str]) -> tuple[list[Stream], str]:
    """The streams, up to the first damaged chunk; and the date in the file's header."""
    streams: dict[int, Stream] = {}
    date, start = "", 0
    with _open(path) as file:
        try:
            if file.read(len(MAGIC)) != MAGIC:
                raise EegkitError("it does not begin with 'XDF:', so it is no XDF file. Check what wrote it.")
            while (start := file.tell()) and (width := file.read(1)):
                end = _length(file, width) + file.tell()
                (tag,) = struct.unpack("<H", file.read(2))
                if tag == _FILE_HEADER:
                    date = _xml(file, end).findtext("datetime", "")
                elif tag in (_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER):
                    _add_chunk(file, start, end, tag, streams)
                else:
                    _skip_to(file, end)
        except (EOFError, struct.error, ValueError, KeyError, ParseError, zlib.error, gzip.BadGzipFile) as error:
            how = "cut off" if isinstance(error, EOFError | struct.error) else "damaged"
            if not any(stream.n_samples for stream in streams.values()):
                raise EegkitError(f"it is {how} at byte {start}, before any sample. Copy it again.") from error
            warnings.append(f"it is {how} at byte {start}. What comes before is read.")
    return list(streams.values()), date


def _length(file: io.BufferedIOBase, width: bytes) -> int:
    length: int = struct.unpack({b"\1": "<B", b"\4": "<I", b"\x08": "<Q"}[width], file.read(width[0]))[0]
    if length >> 40:
        raise ValueError("no chunk is that long")
    return length


def _skip_to(file: io.BufferedIOBase, end: int) -> None:
    if end < file.tell():
        raise ValueError("the chunk is shorter than its content")
    if end > file.tell() and not (file.seek(end - 1) and file.read(1)):
        raise EOFError


def _xml(file: io.BufferedIOBase, end: int) -> Element:
    from defusedxml.ElementTree import fromstring

    if not 0 <= (size := end - file.tell()) <= _LONGEST_XML:
        raise ValueError("no header is that long")
    if len(text := file.read(size)) < size:
        raise EOFError
    return fromstring(text.decode(errors="replace"))


def _add_chunk(file: io.BufferedIOBase, start: int, end: int, tag: int, streams: dict[int, Stream]) -> None:
    (id,), count = struct.unpack("<I", file.read(4)), 0
    if tag == _STREAM_HEADER:
        if id in streams:
            raise ValueError("a stream has one header")
        streams[id] = _stream(id, _xml(file, end))
    stream = streams[id]
    if tag == _SAMPLES:
        count = _length(file, file.read(1))
        # A sample is a flag, a time stamp of 8 bytes or none, and its values.
        spare = end - file.tell() - count * (1 + stream.n_channels * _WIDTHS[stream.format])
        if spare < 0 or (stream.format != "string" and (spare % 8 or spare > 8 * count)):
            raise ValueError("the samples do not fill their chunk")
    elif tag == _CLOCK_OFFSET and end - file.tell() != 16:
        raise ValueError("a clock offset is two numbers")
    elif tag == _STREAM_FOOTER:
        _xml(file, end)
    _skip_to(file, end)
    stream.n_samples += count
    stream.chunks.extend((start, end, tag))


def _stream(id: int, header: Element) -> Stream:
    name, kind, count, rate, format = (
        header.findtext(tag, "").strip() for tag in ("name", "type", "channel_count", "nominal_srate", "channel_format")
    )
    if format not in _WIDTHS:
        raise bad_field(f"the channel_format of stream {id}", format, f"one of {', '.join(_WIDTHS)}")
    n_channels = whole(count, f"the channel_count of stream {id}")
    return Stream(id, name, kind, n_channels, number(rate, f"the nominal_srate of stream {id}"), format, header)


def load(pyxdf: Any, path: Path, streams: Sequence[Stream]) -> dict[int, tuple[NDArray[Any], NDArray[np.float64]]]:
    """By stream id: the values, (channels, samples), and their time stamps on the recording computer's clock."""
    for stream in streams:
        check_channel_count(stream.n_channels)
    sound, ends = io.BytesIO(), []
    sound.write(MAGIC)
    with as_damage("pyxdf"), quietly("pyxdf.pyxdf"):
        with _open(path) as file:
            for start, end, tag in sorted(chunk for s in streams for chunk in np.reshape(s.chunks, (-1, 3)).tolist()):
                file.seek(start)
                sound.write(file.read(end - start))
                ends += [sound.tell()] * (tag == _SAMPLES)
        dtypes = {"string": "O", "double64": "f8"}
        values = {s.id: np.empty((s.n_channels, s.n_samples), dtypes.get(s.format, s.format)) for s in streams}
        filled, due = dict.fromkeys(values, 0), ends[::-1]

        def keep(part: Any, stamps: Any, header: Any, id: int) -> tuple[Any, Any, Any]:
            """Store a chunk's values, of which pyxdf would hold two copies."""
            if sound.tell() != due[-1]:
                raise ValueError  # pyxdf then skips to the end, since it is given no boundary chunks.
            due.pop()
            values[id][:, filled[id] : filled[id] + len(stamps)] = np.transpose(part)
            filled[id] += len(stamps)
            return np.empty((len(stamps), 0)), stamps, header

        sound.seek(0)
        loaded, _ = pyxdf.load_xdf(sound, on_chunk=keep, dejitter_timestamps=False)
    if due:
        raise EegkitError("a chunk's samples do not fit its length, so it is damaged. Copy it again.")
    stamps = {stream["info"]["stream_id"]: stream["time_stamps"] for stream in loaded}
    return {id: (values[id][:, : len(stamps[id])], stamps[id]) for id in values}
