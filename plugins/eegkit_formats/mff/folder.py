"""The files of an MFF folder: the blocks of float32 in each signalN.bin, and what the XML says of their channels."""

import io
import re
import struct
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from io import FileIO
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit.plugin import counted, decode_text, microvolts_per
from eegkit_formats._fields import check_gain, composed, number, some, whole
from eegkit_formats._files import DataFile, read_at, read_into

_MOST_CHANNELS = 1 << 14
_SCAN_SAMPLES = 1 << 20
_WHOLE_BLOCK_BYTES = 1 << 23
# One more read takes about as long as reading this many more bytes.
_READ_COST_BYTES = 1 << 14

_ELECTRODE, _REFERENCE = "0", "1"
_NASION, _LEFT_EAR, _RIGHT_EAR = "2002", "2011", "2010"


class Folder:
    """Finds files in any letter case, and remembers those that were used."""

    def __init__(self, path: Path) -> None:
        self._files = {file.name.casefold(): file for file in sorted(path.iterdir()) if file.is_file()}
        self.used = [path]

    def names(self, pattern: str) -> list[str]:
        return [name for name in self._files if re.fullmatch(pattern, name)]

    def find(self, name: str) -> Path | None:
        if path := self._files.get(name.casefold()):
            self.used.append(path)
        return path

    def require(self, name: str) -> Path:
        if path := self.find(name):
            return path
        raise EegkitError(f"{name} is missing. Copy the whole folder again.")

    def xml(self, name: str) -> Element:
        *_, root = elements(self.require(name))
        return root


def elements(path: Path) -> Iterator[Element]:
    """Each element as it closes, its tag in lower case and without namespace; then an error, if the rest is damaged."""
    raw = path.read_bytes()
    # The declared encoding is only a fallback: editors change the encoding and leave the declaration.
    text = re.sub(r"\A\s*(<\?xml[^>]*>)?", "", decode_text(raw, _declared_encoding(raw)), flags=re.IGNORECASE)
    try:
        for _, element in iterparse(io.StringIO(text.rstrip("\0\x1a"))):
            element.tag = element.tag.rpartition("}")[2].casefold()
            yield element
    except (ParseError, DefusedXmlException) as error:
        cause = error if isinstance(error, ParseError) else "it defines XML entities"
        raise EegkitError(f"{path.name} is damaged or cut off ({cause}). Copy the folder again.") from None


def _declared_encoding(raw: bytes) -> str:
    """The code page of the declaration. Unicode is told by the content."""
    if declared := re.match(rb"<\?xml[^>]*encoding=.(?!utf|us-ascii)([\w-]+)", raw, re.IGNORECASE):
        with suppress(LookupError, ValueError):
            if b"<a>\xff".decode(name := declared[1].decode(), "replace").startswith("<a>"):
                return name
    return "cp1252"


def text_of(element: Element, tag: str) -> str:
    return composed(element.findtext(tag.casefold()) or "").strip()


class _Layout(NamedTuple):
    n_channels: int
    rate: int
    length: int


class Blocks:
    """The index of the blocks, made once. Block i holds samples `starts[i]` to `starts[i + 1]`."""

    def __init__(self, path: Path, warnings: list[str]) -> None:
        self._data = DataFile(path)
        self._offsets: list[int] = []
        self.starts = [0]
        self.n_channels = self.rate = 0
        layout, at = None, 0
        with self._data.open() as file:
            zeros = _start_of_zero_tail(file, self._data.size)
            while at < self._data.size:
                layout, offset = _read_header(file, at, layout)
                if not layout or (end := offset + 4 * layout.n_channels * layout.length) > self._data.size:
                    break
                # A crash can leave a tail of zeros, which would pass for flat blocks, but for its length.
                if at >= zeros and (self._data.size - at) % (end - at):
                    break
                if self._offsets and (layout.n_channels, layout.rate) != (self.n_channels, self.rate):
                    raise EegkitError(
                        f"the sampling rate or the channels change within {path.name}. Export each part alone."
                    )
                self.n_channels, self.rate, at = layout.n_channels, layout.rate, end
                self._offsets.append(offset)
                self.starts.append(self.starts[-1] + layout.length)
        if not self.starts[-1]:
            raise EegkitError(
                f"{path.name} holds no whole block of float32 samples at one sampling rate. Export it again."
            )
        if at < self._data.size:
            warnings.append(
                f"{path.name} is cut off or damaged after {counted(self.starts[-1], 'sample')}; "
                f"left out its last {counted(self._data.size - at, 'byte')}."
            )

    def is_blank(self, row: int) -> bool:
        for start in range(0, self.starts[-1], _SCAN_SAMPLES):
            self.fill(values := np.empty((1, min(_SCAN_SAMPLES, self.starts[-1] - start)), np.float32), start, [row])
            if values.view(np.uint32).any():
                return False
        return True

    def fill(self, out: NDArray[np.float32], start: int, rows: list[int]) -> None:
        """Read the stored values of `rows`, from sample `start` on."""
        stop = start + out.shape[1]
        block, at = bisect_right(self.starts, start) - 1, start
        with self._data.open() as file:
            while at < stop:
                first, end = self.starts[block], min(stop, self.starts[block + 1])
                length, piece = self.starts[block + 1] - first, out[:, at - start : end - start]
                if end > at:
                    self._read_block(file, self._offsets[block], length, at - first, rows, piece)
                block, at = block + 1, end

    def _read_block(
        self, file: FileIO, offset: int, length: int, skip: int, rows: list[int], out: NDArray[np.float32]
    ) -> None:
        if 4 * length * self.n_channels <= min(_WHOLE_BLOCK_BYTES, len(rows) * _READ_COST_BYTES):
            whole = np.empty((self.n_channels, length), "<f4")
            read_into(file, offset, whole)
            out[:] = whole[rows, skip : skip + out.shape[1]]
        else:
            for line, row in zip(out, rows, strict=True):
                read_into(file, offset + 4 * (row * length + skip), line)


def _start_of_zero_tail(file: FileIO, size: int) -> int:
    step = 1 << 14
    for start in reversed(range(0, size, step)):
        if content := read_at(file, start, step).rstrip(b"\0"):
            return start + len(content)
    return 0


def _read_header(file: FileIO, at: int, previous: _Layout | None) -> tuple[_Layout | None, int]:
    """The block's layout, or None if it is damaged; and where its samples start."""
    has_header, header_bytes, data_bytes, n_channels = struct.unpack("<4I", read_at(file, at, 16).ljust(16, b"\xff"))
    if has_header == 0:
        return previous, at + 4
    if has_header != 1 or not 0 < n_channels <= _MOST_CHANNELS or header_bytes < 16 + 8 * n_channels:
        return None, at
    table = read_at(file, at + 16, 8 * n_channels).ljust(8 * n_channels, b"\xff")
    offsets, formats = np.frombuffer(table, "<u4").reshape(2, n_channels)
    length, spare = divmod(data_bytes, 4 * n_channels)
    rate, bits = divmod(int(formats[0]), 256)
    # A PNS block that lost its last sample may still list the offsets of the whole one.
    evenly_spaced = any((offsets == 4 * step * np.arange(n_channels)).all() for step in (length, length + 1))
    sound = evenly_spaced and (formats == formats[0]).all() and rate and bits == 32 and not spare
    return _Layout(n_channels, rate, length) if sound else None, at + header_bytes


@dataclass(frozen=True)
class Sensor:
    """Row `row` of a stream. A type of None is told from the name."""

    row: int
    name: str
    unit: str = "uV"
    type: str | None = "eeg"
    position: tuple[float, float, float] | None = None
    reference: bool = False


def eeg_sensors(folder: Folder, n_channels: int, warnings: list[str]) -> list[Sensor]:
    sensors = [Sensor(row, f"E{row + 1}") for row in range(n_channels)]
    try:
        layout = _electrodes(folder.xml("sensorLayout.xml"), "sensorLayout.xml", n_channels)
        sensors = [
            Sensor(row, _electrode_name(entry, row), reference=text_of(entry, "type") == _REFERENCE)
            for row, entry in enumerate(layout)
        ]
    except EegkitError as error:
        warnings.append(f"the sensors are named by their order, and the reference is unknown: {error}")
    try:
        places = _positions(folder.xml("coordinates.xml"), n_channels)
        sensors = [replace(sensor, position=tuple(place)) for sensor, place in zip(sensors, places, strict=True)]
    except EegkitError as error:
        warnings.append(f"the sensors' positions are unknown: {error}")
    return sensors


def _electrodes(root: Element, file: str, n_channels: int) -> list[Element]:
    found = [entry for entry in root.iter("sensor") if text_of(entry, "type") in (_ELECTRODE, _REFERENCE)]
    if all(re.fullmatch(r"[0-9]{1,9}", text_of(entry, "number")) for entry in found):
        found.sort(key=lambda entry: int(text_of(entry, "number")))
    # A stream may lack the reference, which comes last.
    if len(found) == n_channels + 1 and text_of(found[-1], "type") == _REFERENCE:
        found.pop()
    if len(found) != n_channels:
        raise EegkitError(f"{file} lists {counted(len(found), 'sensor')} for {counted(n_channels, 'channel')}.")
    return found


def _electrode_name(entry: Element, row: int) -> str:
    name, label = text_of(entry, "name"), text_of(entry, "number")
    if name not in ("", "None"):  # mffpy writes a blank name as "None".
        return name
    return f"E{label if label and text_of(entry, 'type') == _ELECTRODE else row + 1}"


def _positions(root: Element, n_channels: int) -> NDArray[np.float64]:
    """In metres. With the three landmarks, x runs through the ears and y through the nasion."""

    def metres(entry: Element) -> NDArray[np.float64]:
        return np.array([number(text_of(entry, axis), "a coordinate in coordinates.xml") / 100 for axis in "xyz"])

    places: NDArray[np.float64] = np.array(
        [metres(entry) for entry in _electrodes(root, "coordinates.xml", n_channels)]
    )
    # Older files have no identifier, and put it in the number.
    marks = {text_of(entry, "identifier") or text_of(entry, "number"): entry for entry in root.iter("sensor")}
    if not marks.keys() >= {_NASION, _LEFT_EAR, _RIGHT_EAR}:
        return places
    nasion, left, right = (metres(marks[key]) for key in (_NASION, _LEFT_EAR, _RIGHT_EAR))
    across, up = right - left, np.cross(right - left, nasion - left)
    if np.linalg.norm(up) < 1e-9:
        return places
    axes = np.array([axis / np.linalg.norm(axis) for axis in (across, np.cross(up, across), up)])
    origin = left + axes[0] * (axes[0] @ (nasion - left))
    return np.asarray((places - origin) @ axes.T)


def pns_sensors(folder: Folder, blocks: Blocks, warnings: list[str]) -> list[Sensor]:
    """The physiological channels. The stream may end in a blank one that pnsSet.xml does not list."""
    n_channels = blocks.n_channels
    try:
        listed = list(folder.xml("pnsSet.xml").iter("sensor"))
    except EegkitError as error:
        warnings.append(f"the PNS channels' names and units are unknown: {error}")
        listed = []
    else:
        if listed and len(listed) == n_channels - 1 and blocks.is_blank(n_channels - 1):
            n_channels -= 1
        if len(listed) != n_channels:
            warnings.append(
                f"pnsSet.xml lists {counted(len(listed), 'sensor')} for {counted(n_channels, 'PNS channel')}. "
                "They are matched in order: check the names."
            )
    numbers = [text_of(entry, "number") for entry in listed]
    if sorted(numbers) == sorted(map(str, range(len(listed)))):
        listed.sort(key=lambda entry: int(text_of(entry, "number")))
    sensors = [
        Sensor(row, text_of(entry, "name") or f"PNS{row + 1}", text_of(entry, "unit"), None)
        for row, entry in enumerate(listed[:n_channels])
    ]
    return sensors + [Sensor(row, f"PNS{row + 1}", "", "misc") for row in range(len(sensors), n_channels)]


def gains(info: Element, sensors: list[Sensor], warnings: list[str]) -> list[float]:
    """For each sensor the factor from stored values to its unit: the amplifier's gain calibration, if there is one."""
    tables = [
        {
            whole(entry.get("n", "").strip(), "the channel of a gain") - 1: number(entry.text or "", "a gain (GCAL)")
            for entry in calibration.iter("ch")
        }
        for calibration in info.iter("calibration")
        if text_of(calibration, "type").upper() == "GCAL"
    ]
    if any(table != tables[0] for table in tables):
        warnings.append(f"it holds {len(tables)} gain calibrations; the first is applied throughout.")
    table = tables[0] if tables else {}
    # A flat reference needs no gain, and may have none.
    factors = [table.get(sensor.row) or 1.0 for sensor in sensors]
    if table and (lacking := [s.name for s in sensors if not table.get(s.row) and not s.reference]):
        warnings.append(f"the gain calibration lacks {some(lacking)}; the stored values are read as they stand.")
    return [check_gain(f * (microvolts_per(s.unit) or 1), s.name) for f, s in zip(factors, sensors, strict=True)]
