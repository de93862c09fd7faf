"""The rows of a text file in any encoding. Opening checks and indexes them all; a read parses only its chunks."""

import codecs
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError, Event
from eegkit.plugin import Samples, counted, decode_text
from eegkit_formats._fields import check_code_page, is_skipped, split_cells, split_lines, unguarded
from eegkit_formats._files import DataFile, read_at
from eegkit_formats.text.layout import Layout, is_number, to_number, to_seconds

CHUNK_BYTES = 1 << 20
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")

_CHUNKS_KEPT = 32


class TextFile:
    def __init__(self, data: DataFile, code_page: str | None) -> None:
        self._data, self._code_page = data, code_page
        self.doubts: list[str] = []
        with data.open() as file:
            head = read_at(file, 0, 256)
        beginning = decode_text(head)[:8]
        self._codec = next((codec for codec in _WIDE if _decode(head, codec).startswith(beginning)), None)

    def spans(self) -> Iterator[tuple[int, int]]:
        """The first and last byte of each chunk."""
        at = 0
        with self._data.open() as file:
            while self._data.size - at > CHUNK_BYTES:
                end = at + self._last_line_end(read_at(file, at, CHUNK_BYTES))
                yield at, end
                at = end
        yield at, self._data.size

    def _last_line_end(self, raw: bytes) -> int:
        for mark in (letter.encode(self._codec or "ascii") for letter in "\n\r"):
            found = raw.rfind(mark)
            while found > 0 and found % len(mark):
                found = raw.rfind(mark, 0, found + len(mark) - 1)
            if found >= 0:
                return found + len(mark)
        raise EegkitError("a line is over 1 MB long. Export it with a row a sample and a column a channel.")

    def lines(self, start: int, stop: int) -> list[str]:
        with self._data.open() as file:
            raw = read_at(file, start, stop - start)
        if not (self._codec or self._code_page or self.doubts):
            check_code_page(raw, "it", "name its code page, as in --option encoding=cp1251", self.doubts)
        codec = self._codec or (None if raw.startswith(codecs.BOM_UTF8) else self._code_page)
        return split_lines(_decode(raw, codec) if codec else decode_text(raw))


def _decode(raw: bytes, codec: str) -> str:
    return raw.decode(codec, errors="replace").lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


class _Chunk(NamedTuple):
    values: NDArray[np.float64]
    """A row a sample, and a column for each of the file's."""
    notes: list[tuple[int, int, str]]
    """(row, column, text)"""
    n_lines: int
    is_cut: bool


class Table:
    def __init__(self, file: TextFile, layout: Layout, sure_of_decimal: bool, warnings: list[str]) -> None:
        self._file, self._layout, self._sure = file, layout, sure_of_decimal
        self._spans = list(file.spans())
        self._first_lines, self._bounds = [0], [0]
        self._chunk = lru_cache(_CHUNKS_KEPT)(self._parse)
        self.events: list[Event] = []
        times, n_missing, self.skips = [], 0, 0
        last_notes: dict[int, tuple[int, str]] = {}
        for index in range(len(self._spans)):
            chunk = self._chunk(index)
            for row, column, label in chunk.notes:
                sample = self._bounds[-1] + row
                # A text that fills a stretch of rows is one event.
                if last_notes.get(column) != (sample - 1, label):
                    self.events.append(Event(sample, label))
                last_notes[column] = sample, label
            n_missing += int(np.isnan(chunk.values[:, layout.signals]).sum())
            if layout.counter is not None:
                self.skips += int(np.count_nonzero(np.diff(chunk.values[:, layout.counter]) > 1))
            if layout.time is not None:
                times.append(chunk.values[:, layout.time].copy())
            self._first_lines.append(self._first_lines[-1] + chunk.n_lines)
            self._bounds.append(self._bounds[-1] + len(chunk.values))
            if chunk.is_cut:
                warnings.append("its last line is incomplete. It may be cut off; every whole row is read.")
        if any(column >= len(layout.units) for column in last_notes):
            warnings.append("some rows have one cell more than the others, which is read as an event.")
        if n_missing:
            warnings.append(f"it lacks {counted(n_missing, 'value')}, read as NaN.")
        self.n_samples = self._bounds[-1]
        self.times = np.concatenate(times) if times else None

    def read(self, start: int, stop: int, columns: list[int], gains: NDArray[np.float64]) -> Samples:
        out = np.empty((len(columns), stop - start), np.float32)
        for index in range(bisect_right(self._bounds, start) - 1, bisect_right(self._bounds, stop - 1)):
            first = self._bounds[index]
            at, end = max(start, first), min(stop, self._bounds[index + 1])
            with np.errstate(over="ignore"):
                out[:, at - start : end - start] = (
                    self._chunk(index).values[at - first : end - first, columns] * gains
                ).T
        return out

    def _parse(self, index: int) -> _Chunk:
        layout, first = self._layout, self._first_lines[index]
        lines = self._file.lines(*self._spans[index])
        rows = {
            number: line
            for number, line in enumerate(lines, first + 1)
            if number > layout.first_line and not is_skipped(line)
        }
        is_cut = False
        if (last := first + len(lines)) in rows:  # It has no line end.
            try:
                self._carefully({last: rows[last]})
            except EegkitError:
                is_cut = bool(rows.pop(last))
        values = self._quickly(list(rows.values()))
        return _Chunk(*(self._carefully(rows) if values is None else (values, [])), len(lines) - 1, is_cut)

    def _quickly(self, lines: list[str]) -> NDArray[np.float64] | None:
        """None unless every cell is a plain number."""
        layout = self._layout
        if not lines or layout.clock or layout.notes not in ([], [len(layout.units) - 1]):
            return None
        if layout.decimal == ",":
            if layout.separator == "," or any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        try:
            values = np.loadtxt(lines, delimiter=layout.separator.strip(" ") or None, comments=None, ndmin=2)
        except ValueError:
            return None
        return values if values.shape == (len(lines), len(layout.units) - len(layout.notes)) else None

    def _carefully(self, rows: dict[int, str]) -> tuple[NDArray[np.float64], list[tuple[int, int, str]]]:
        layout, width = self._layout, len(self._layout.units)
        numeric = layout.signals + ([] if layout.time is None else [layout.time])
        values, notes, row = np.zeros((len(rows), width)), [], 0
        for number, line in rows.items():
            cells = split_cells(line, layout.separator)
            # One more cell is a marker, unless it has decimals: then the row's cells have slipped.
            beyond = [cell for cell in cells[width:] if cell]
            if len(cells) <= max(numeric) or len(beyond) > 1 or any(is_number(c) and not c.isdecimal() for c in beyond):
                raise EegkitError(
                    f"line {number} has {counted(len(cells), 'cell')}, where the others have {width}. "
                    "Correct or remove it; a line that starts with # is skipped."
                )
            texts = [(n, cells[n]) for n in (*layout.notes, *range(width, len(cells))) if n < len(cells) and cells[n]]
            notes += [(row, column, unguarded(text)) for column, text in texts]
            if texts and not any(cells[column] for column in layout.signals):
                continue  # A row for the marker alone.
            for column in numeric:
                try:
                    is_clock = layout.clock and column == layout.time
                    cell = cells[column]
                    values[row, column] = (
                        to_seconds(cell) if is_clock else to_number(cell, layout.decimal, sure=self._sure)
                    )
                except (ValueError, OverflowError):
                    raise EegkitError(
                        f"line {number}, column {column + 1} holds {cells[column][:40]!r}, which is no number with "
                        f"the decimal mark '{layout.decimal}'. Correct it, or set the option decimal or separator."
                    ) from None
            if layout.counter is not None:
                with suppress(ValueError, IndexError):
                    values[row, layout.counter] = float(cells[layout.counter][:18])
            row += 1
        return values[:row], notes
