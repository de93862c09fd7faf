"""The BrainVision reader, and range reads of its data file."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError, Recording
from eegkit.plugin import Samples, counted, decode_text
from eegkit_formats._fields import bad_field, check_rate, number, whole
from eegkit_formats._files import Binary, DataFile, find_file, read_head
from eegkit_formats.bids import SidecarReader
from eegkit_formats.brainvision.header import Markers, read_channels, read_markers, read_sections

_TITLE = re.compile(r"\s*Brain ?Vision.*Header File", re.IGNORECASE)
# The V-Amp's recorder writes the second of each.
_HEADER_SUFFIXES, _MARKER_SUFFIXES = (".vhdr", ".ahdr"), (".vmrk", ".amrk")
_DATA_SUFFIXES = (".eeg", ".dat", ".seg")
_LARGEST_HEADER = 1 << 24

Read: TypeAlias = Callable[[int, int, list[int]], Samples]

_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_LARGEST_TEXT = 1 << 27


class BrainVisionReader(SidecarReader):
    """BrainVision Recorder and Analyzer files: a header with its data and marker files."""

    name = "brainvision"
    suffixes = _HEADER_SUFFIXES

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return bool(_TITLE.match(decode_text(head))) or _header_beside(path) is not None

    @classmethod
    def is_recording(cls, path: Path) -> bool:
        return _header_beside(path) is None

    def open(self, path: Path) -> Recording:
        path = _header_beside(path) or path
        sections = read_sections(path) if path.stat().st_size <= _LARGEST_HEADER else None
        if not sections or not sections["commoninfos"]:
            raise EegkitError("it has no section [Common Infos], so it is no BrainVision header. Name the .vhdr file.")
        settings = dict(sections["commoninfos"] + sections["binaryinfos"] + sections["asciiinfos"])
        warnings: list[str] = []
        rate = _rate(settings.get("samplinginterval", ""))
        n_channels = whole(settings.get("numberofchannels", ""), "NumberOfChannels", least=1)
        channels, gains = read_channels(sections, n_channels, warnings)

        data_name, marker_name = settings.get("datafile", ""), settings.get("markerfile", "")
        data_path = _companion(path, data_name, _DATA_SUFFIXES, warnings)
        if data_path is None:
            missing = data_name or path.with_suffix(".eeg").name
            raise EegkitError(f"its data file {missing!r} is missing. Put it in the header's folder.")
        if path.suffix.lower() == ".ahdr" or marker_name.lower().endswith(".amrk"):
            gains = np.append(gains, np.float32(1))  # Each frame ends in a value that is no channel.
        n_samples, read = open_samples(DataFile(data_path), settings, gains, warnings)

        markers = Markers()
        if marker_path := _companion(path, marker_name, _MARKER_SUFFIXES, warnings):
            markers = read_markers(marker_path, [channel.name for channel in channels], n_samples, rate, warnings)
        elif marker_name:
            warnings.append(
                f"its marker file {marker_name!r} is missing, so events and gaps are unknown. "
                "Put it in the header's folder."
            )
        return Recording(
            rate=rate,
            n_samples=n_samples,
            channels=channels,
            read=read,
            events=markers.events,
            segments=markers.segments,
            start_time=markers.start_time,
            warnings=warnings,
            files=[path, data_path, *([marker_path] if marker_path else [])],
        )


def _header_beside(path: Path) -> Path | None:
    """The header, if the user named the data or the marker file."""
    is_companion = path.suffix.lower() in (*_DATA_SUFFIXES, *_MARKER_SUFFIXES)
    headers = (find_file(path.parent, path.stem + suffix) for suffix in _HEADER_SUFFIXES if is_companion)
    return next(filter(None, headers), None)


def belongs_to_header(path: Path) -> bool:
    """Whether it holds the samples of a header in its folder, which may have another name."""
    if _header_beside(path):
        return True
    naming = re.compile(rf'^\s*DataFile\s*=[\s"]*(?:.*[\\/])?{re.escape(path.name)}[\s"]*$', re.I | re.M)
    headers = (other for other in path.parent.iterdir() if other.suffix.lower() in _HEADER_SUFFIXES)
    return any(naming.search(decode_text(read_head(header, 2048))) for header in headers)


def _rate(text: str) -> float:
    interval = number(text, "SamplingInterval")
    # "2,000" could be two thousand or two.
    if interval <= 0 or re.fullmatch(r"\d{1,3},\d{3}", text):
        raise bad_field("SamplingInterval", text, "a positive number of microseconds, without a comma")
    rate = 1e6 / interval
    check_rate(rate)
    # Dividing twice can turn a round rate into its neighbour among the floats.
    rounded = float(f"{rate:.12g}")
    return rounded if 1e6 / rounded == interval else rate


def _companion(header: Path, stated: str, suffixes: Sequence[str], warnings: list[str]) -> Path | None:
    """The file that the header names, or else the header's namesake: people rename the three files alike."""
    name = PureWindowsPath(stated.strip('"').replace("$b", header.stem)).name
    named = find_file(header.parent, name)
    endings = [ending for ending in (Path(name).suffix, *suffixes) if ending]
    namesake = next(filter(None, (find_file(header.parent, header.stem + ending) for ending in endings)), None)
    if named and namesake and not named.samefile(namesake):
        warnings.append(
            f"the header names {named.name}, which is read, though {namesake.name} lies beside it. "
            "If that is the right one, correct the header."
        )
    elif namesake and name and not named:
        warnings.append(f"the header names {name!r}, which is missing; {namesake.name} is read in its place.")
    return named or namesake


def open_samples(
    data: DataFile, settings: Mapping[str, str], gains: NDArray[np.float32], warnings: list[str]
) -> tuple[int, Read]:
    """The number of samples, and their range read."""
    multiplexed = _choice(settings, "DataOrientation", "MULTIPLEXED", "VECTORIZED") == "MULTIPLEXED"
    _choice(settings, "DataType", "TIMEDOMAIN")
    stated = _count(settings, "DataPoints")
    if _choice(settings, "DataFormat", "BINARY", "ASCII") == "ASCII":
        table = _load_text(data, settings, len(gains), multiplexed)
        n_samples, spare = table.shape[1], 0

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            return table[rows, start:stop] * gains[rows, None]
    else:
        for key in ("ChannelOffset", "SegmentHeaderSize"):
            _choice(settings, key, "0")
        if not settings.get("binaryformat"):  # A wrong guess would read as noise.
            raise bad_field("BinaryFormat", "", " or ".join(_TYPES))
        kind = _TYPES[_choice(settings, "BinaryFormat", *_TYPES)]
        # The format lets only integers be big-endian.
        big = _choice(settings, "UseBigEndianOrder", "NO", "YES") == "YES" and kind != "f4"
        dtype = np.dtype((">" if big else "<") + kind)
        offset = _count(settings, "DataOffset")
        size = max(0, data.size - offset - _count(settings, "TrailerSize"))
        n_samples, spare = divmod(size, len(gains) * dtype.itemsize)
        binary = Binary(data, offset, dtype, n_samples, gains)
        read = binary.multiplexed if multiplexed else binary.vectorized
    if not n_samples:
        raise EegkitError(f"{data.path.name} holds no samples. Copy or export it again.")
    if spare or stated not in (0, n_samples):
        found = f"{data.path.name} holds {counted(n_samples, 'sample')} of {counted(len(gains), 'channel')}"
        found += f" and {counted(spare, 'byte')} more" if spare else ""
        found += f", but the header says {stated}" if stated not in (0, n_samples) else ""
        if not multiplexed:
            raise EegkitError(f"{found}, so it is unknown where each channel starts. Copy or export it again.")
        warnings.append(f"{found}. It may be cut off; every whole sample is read.")
    return n_samples, read


def _load_text(data: DataFile, settings: Mapping[str, str], n_channels: int, multiplexed: bool) -> NDArray[np.float32]:
    """Text has no positions to read from, so it is loaded whole."""
    if data.size > _LARGEST_TEXT:
        raise EegkitError(f"{data.path.name} is text of over {_LARGEST_TEXT >> 20} MB. Export it as binary data.")
    first, skipped = _count(settings, "SkipLines"), _count(settings, "SkipColumns")
    symbol = settings.get("decimalsymbol") or "."
    lines = []
    for index, line in enumerate(decode_text(data.path.read_bytes()).split("\n")[first:], first + 1):
        if not line.strip():
            continue
        try:
            with np.errstate(over="ignore"):
                lines.append(np.array(line.replace(symbol, ".").split()[skipped:], np.float32))
        except ValueError:
            raise EegkitError(
                f"line {index} of {data.path.name} holds something other than numbers. "
                "Check SkipLines, SkipColumns and DecimalSymbol in the header."
            ) from None
        if len(lines[-1]) != (due := n_channels if multiplexed else len(lines[0])):
            raise EegkitError(
                f"line {index} of {data.path.name} holds {counted(len(lines[-1]), 'number')}, not {due}. Export it "
                "again."
            )
    if not multiplexed and len(lines) != n_channels:
        raise EegkitError(f"{data.path.name} holds {len(lines)} of {n_channels} channels. Export it again.")
    return np.array(lines).reshape(-1, n_channels).T if multiplexed else np.array(lines)


def _choice(settings: Mapping[str, str], key: str, *valid: str) -> str:
    """One of `valid`; the format's default comes first."""
    value = settings.get(key.casefold()) or valid[0]
    if value.upper() not in valid:
        raise bad_field(key, value, " or ".join(valid))
    return value.upper()


def _count(settings: Mapping[str, str], key: str) -> int:
    return whole(settings.get(key.casefold()) or "0", key)
