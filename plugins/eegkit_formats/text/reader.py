"""The reader of delimited text, and which files hold samples.

It has its own parser because pyarrow's needs to be told the layout and encoding.
"""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from eegkit import EegkitError, Recording, Segment
from eegkit.plugin import counted, decode_text, make_channels, microvolts_per
from eegkit_formats._fields import is_skipped, some, split_cells
from eegkit_formats._files import DataFile, find_file, read_head
from eegkit_formats._options import Names, Rate, Unit, check_names, need_rate, unit_gains
from eegkit_formats.bids import EVENTS_SUFFIX, SidecarReader, with_events
from eegkit_formats.brainvision.reader import BrainVisionReader, belongs_to_header
from eegkit_formats.text.layout import (
    SECONDS_PER,
    Layout,
    find_layout,
    find_separator,
    is_clock,
    is_data,
    is_number,
    time_unit,
)
from eegkit_formats.text.stated import read_stated
from eegkit_formats.text.table import Table, TextFile
from eegkit_formats.text.timing import read_timing
from eegkit_formats.through_mne.reader import is_foreign_dat

_NOVATECH_NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2"
# Suffixes that say nothing, or not the truth. Any other may be that of a plugin's own text format.
_VAGUE_SUFFIXES = ("", ".dat", ".xls")
_LARGEST_LABEL_FILE = 1 << 20

_HEAD_BYTES = 1 << 16
_ROWS_SEEN = 20
# Fewer rows than this are a list of something, unless a heading calls a column the time.
_FEWEST_ROWS = 32
_OTHER_TABLES = re.compile(
    r"participants|.*[._](?:events|channels|electrodes|optodes|scans|sessions|sensors|beh|motion|timeseries)", re.I
)
# The first headings of tables that have a row for something else than an instant.
_OTHER_ROWS = re.compile(
    r"onset|latency|id|name|label|channel|file(?:name)?|input"
    r"|(?:participant|subject|patient|electrode|trial)(?:[ _]?id)?"
)


class TextReader(SidecarReader):
    """Delimited text with a row a sample, such as CSV and NovaTech's 19 columns."""

    name = "text"
    suffixes = (".txt", ".csv", ".tsv", ".asc", ".m00", ".mul")

    rate: Rate = None
    names: Names = None
    unit: Unit = None
    separator: Literal[",", ";", "|", "tab", "space"] | None = Field(
        None, description="What stands between the cells; otherwise the content tells."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark; otherwise the content tells.")
    encoding: str | None = Field(None, description="The code page, such as cp1251, if not Unicode or Windows-1252.")

    @field_validator("encoding")
    @classmethod
    def _is_code_page(cls, name: str | None) -> str | None:
        with suppress(LookupError, ValueError):
            if name is None or b"0,\n\xff".decode(name, "replace").startswith("0,\n"):
                return name
            if name.casefold().startswith(("utf", "u16", "u32")):  # The content tells these, and their byte order.
                return None
        raise ValueError("it should be a code page, such as cp1251")

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        if path.suffix.lower() not in _VAGUE_SUFFIXES or BrainVisionReader.detect(path, head) or is_foreign_dat(path):
            return False
        lines = decode_text(head).split("\n")[:-1]
        return all(line.expandtabs().isprintable() for line in lines) and find_separator(lines) is not None

    @classmethod
    def is_recording(cls, path: Path) -> bool:
        return looks_like_samples(path) and not belongs_to_header(path)

    def open(self, path: Path) -> Recording:
        file, files = TextFile(DataFile(path), self.encoding), [path]
        warnings: list[str] = []
        lines = file.lines(*next(file.spans()))
        separator = self.separator and {"tab": "\t", "space": " "}.get(self.separator, self.separator)
        layout = find_layout(lines, separator, self.decimal, warnings)
        header = read_stated(lines[: layout.first_line], len(layout.signals))
        if layout.time is None and not (self.rate or header.rate):
            raise need_rate("it has no time column, so its sampling rate is unknown")
        names = self._names(path, layout, files, warnings)
        table = Table(file, layout, self.decimal is not None, warnings)
        if table.n_samples < (due := header.n_samples or 0):
            warnings.append(f"it states {due:.0f} samples, but holds {table.n_samples}. It may be cut off.")
        segments: list[Segment] = []
        rate = self.rate or header.rate or 0
        if self.rate and header.rate and abs(self.rate / header.rate - 1) > 0.01:
            warnings.append(f"it states {header.rate:g} Hz, but is read at the {self.rate:g} Hz that were given.")
        if table.times is not None and layout.time is not None:
            unit = 1.0 if layout.clock else SECONDS_PER.get((layout.units[layout.time] or "").casefold())
            rate, segments = read_timing(table.times, unit, rate or None, warnings)
            table.times = None
        if table.skips > len(segments[1:]):
            warnings.append(
                f"its sample counter skips {counted(table.skips, 'time')}, so samples were lost. "
                "The rows are read as if they followed each other."
            )
        if len(names) > max(table.n_samples, 64):
            warnings.append(
                f"it has {len(names)} columns in {counted(table.n_samples, 'row')}; a row is read as a sample."
            )
        stated = [layout.units[column] for column in layout.signals]
        if header.n_eeg and not (self.names or layout.names):
            stated[header.n_eeg :] = [""] * len(stated[header.n_eeg :])
        units = [(self.unit or "uV") if unit is None else unit for unit in stated]
        if garbled := [unit for unit in units if unit.endswith("V") and not microvolts_per(unit)]:
            warnings.append(f"the unit {some(garbled)} is unknown. If it means microvolts, write uV.")
        gains = unit_gains(units) / (header.counts_per_microvolt or 1)
        recording = Recording(
            rate=rate,
            n_samples=table.n_samples,
            channels=make_channels(names, units),
            read=lambda start, stop, rows: table.read(start, stop, [layout.signals[row] for row in rows], gains[rows]),
            events=table.events,
            segments=segments,
            start_time=_start_time(lines, layout),
            warnings=[*warnings, *file.doubts],
            files=files,
        )
        if self.sidecars and (events := find_file(path.parent, path.stem + EVENTS_SUFFIX)):
            recording = with_events(recording, events)
        return recording

    def _names(self, path: Path, layout: Layout, files: list[Path], warnings: list[str]) -> list[str]:
        n_channels = len(layout.signals)
        if self.names:
            return check_names(self.names, n_channels)
        if layout.names:
            return [layout.names[column] for column in layout.signals]
        if labels := find_file(path.parent, f"{path.stem}_sensors.txt"):
            files.append(labels)
            return _read_labels(labels, n_channels)
        if n_channels != len(_NOVATECH_NAMES.split()):
            return [""] * n_channels
        warnings.append(
            f"it names no channels, so NovaTech's order is assumed: {_NOVATECH_NAMES}. The option names overrides it."
        )
        return _NOVATECH_NAMES.split()


def _read_labels(path: Path, n_channels: int) -> list[str]:
    """The count, then a label a line."""
    lines = decode_text(path.read_bytes()).split("\n") if path.stat().st_size <= _LARGEST_LABEL_FILE else []
    labels = [line.strip().strip('",;') for line in lines if not is_skipped(line)]
    if str(n_channels) in labels[:-n_channels]:
        labels = labels[labels.index(str(n_channels)) + 1 :]
    if len(labels) != n_channels or labels[0] == str(n_channels):
        raise EegkitError(
            f"{path.name} does not list {counted(n_channels, 'label')}, one a line. Correct it, or give the option "
            "names."
        )
    return labels


def _start_time(lines: list[str], layout: Layout) -> datetime | None:
    if not layout.clock or layout.time is None:
        return None
    try:
        return datetime.fromisoformat(split_cells(lines[layout.first_line], layout.separator)[layout.time])
    except (ValueError, IndexError):
        return None


def looks_like_samples(path: Path) -> bool:
    if _OTHER_TABLES.fullmatch(path.stem):
        return False
    head = read_head(path, _HEAD_BYTES)
    lines = [line for line in decode_text(head).split("\n")[:-1] if not is_skipped(line)]
    try:
        if not (separator := find_separator(lines)):
            return False
        first, last = ([split_cells(line, separator) for line in part] for part in (lines[:5], lines[-_ROWS_SEEN:]))
    except EegkitError:
        return False
    headings = [cells for cells in first if not is_data(cells)]
    if any(_OTHER_ROWS.fullmatch(cells[0].casefold()) and len(cells) == len(last[-1]) for cells in headings):
        return False
    # A table of features begins each row with a name.
    samples = sum(is_data(cells) and (is_number(cells[0]) or is_clock(cells[0])) for cells in last)
    is_timed = any(time_unit(cell) is not None for cells in headings for cell in cells[:2])
    return 2 * samples >= len(last) and (is_timed or len(lines) >= _FEWEST_ROWS or len(head) == _HEAD_BYTES)
