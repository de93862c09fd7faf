"""A text file in chunks of whole lines, whatever its encoding and line ends."""

import codecs
from collections.abc import Iterator

from eegkit import EegkitError
from eegkit.plugin import decode_text
from eegkit_formats._cells import check_code_page, split_lines
from eegkit_formats._files import DataFile, read_at

CHUNK_BYTES = 1 << 20
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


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
