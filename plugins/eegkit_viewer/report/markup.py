"""From the items of a section to HTML. This is the only place where text becomes markup, and it escapes all of it."""

import base64
import struct
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from eegkit import Event
from eegkit.plugin import format_finding, warnings_aside

_MOST_ROWS = 1100
_LONG_TABLE = 40
_LONGEST_TEXT = 20_000
_DPI = 170
_COMPRESSION = 3
_LONGEST_SIDE = 2400


class Heading(str):
    pass


class Code(str):
    pass


class Alert(str):
    pass


@dataclass(frozen=True)
class Tiles:
    """Headline numbers, each as (value, what it is)."""

    tiles: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Folded:
    """Items that show on a click."""

    title: str
    items: object


@dataclass(frozen=True)
class Image:
    """A finished image, and its width on the page in pixels."""

    kind: str
    data: bytes
    width: int
    caption: str


def render(item: object, draw: Callable[[Event], Image] | None = None) -> str:
    """`draw` gives the traces around an event."""
    if item is None:
        return ""
    if isinstance(item, str):
        tag = "h3" if isinstance(item, Heading) else "pre" if isinstance(item, Code) else "p"
        return element(tag, item, "alert" if isinstance(item, Alert) else "")
    if isinstance(item, Figure):
        return _image(_drawn(item))
    if isinstance(item, Image):
        return _image(item)
    if draw and isinstance(item, Event):
        return _image(draw(item))
    if isinstance(item, Tiles):
        tiles = (f"<div>{element('strong', value)}{element('span', label)}</div>" for value, label in item.tiles)
        return f'<div class="tiles">{"".join(tiles)}</div>'
    if isinstance(item, Folded):
        return f"<details>{element('summary', item.title)}{render(item.items)}</details>"
    if isinstance(item, Mapping):
        found = (format_finding(str(key), value) for key, value in item.items() if value is not None)
        pairs = ((name, f"{text} {unit}".rstrip()) for name, text, unit in found)
        return "<dl>" + "".join(f"<div>{element('dt', k)}{element('dd', v)}</div>" for k, v in pairs) + "</dl>"
    if isinstance(item, Iterable) and not isinstance(item, bytes | np.ndarray):
        parts = item if isinstance(item, Sequence) else None
        if parts and all(isinstance(part, Mapping) for part in parts):
            return _table(parts)
        return "\n".join(render(part, draw) for part in item)
    raise TypeError(f"it gave the type {type(item).__name__}, and not text, a mapping, a list, an event or a figure")


def element(tag: str, text: str, kind: str = "") -> str:
    shown = text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + " …"
    return f"<{tag}{f' class={kind}' if kind else ''}>{escape(shown)}</{tag}>"


def brief(value: object) -> str:
    return format_finding("", value)[1]


def rounded(value: float) -> float:
    """To three significant digits."""
    return float(f"{value:.3g}")


def _table(rows: Sequence[Mapping[Any, Any]]) -> str:
    keys = list(dict.fromkeys(key for row in rows[:_MOST_ROWS] for key in row))
    sides = ["" if isinstance(rows[0].get(key), str) else "number" for key in keys]
    titles = [f"{name} ({unit})" if unit else name for name, _, unit in (format_finding(str(key), 0) for key in keys)]
    head = "".join(element("th", title, side) for title, side in zip(titles, sides, strict=True))
    body = "".join(
        "<tr>" + "".join(element("td", brief(row.get(k)), side) for k, side in zip(keys, sides, strict=True)) + "</tr>"
        for row in rows[:_MOST_ROWS]
    )
    rest = element("p", f"{len(rows) - _MOST_ROWS} more rows are left out.") * (len(rows) > _MOST_ROWS)
    box = "table long" if len(rows) > _LONG_TABLE else "table"
    rest += element("p", f"The table has {len(rows)} rows, and scrolls.", "hint") * (len(rows) > _LONG_TABLE)
    return f'<div class="{box}"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>{rest}'


def _drawn(figure: Figure) -> Image:
    """The figure's label is its caption. `savefig` would go through the figure twice."""
    (width, height), own_dpi, own_canvas = figure.get_size_inches(), figure.dpi, figure.canvas
    canvas = FigureCanvasAgg(figure)
    try:
        figure.set_dpi(min(_DPI, _LONGEST_SIDE / max(width, height)))
        with warnings_aside(UserWarning, "missing from"):  # A glyph. The tables show such a name in full.
            pixels, size = canvas.print_to_buffer()  # type: ignore[no-untyped-call]
    finally:
        figure.set_dpi(own_dpi)
        figure.set_canvas(own_canvas)
    return Image("png", _png(pixels, *size), round(100 * width), str(figure.get_label() or ""))


def _png(pixels: bytes, width: int, height: int) -> bytes:
    """From RGBA. Pillow tries five filters on each row, which for plots takes four times as long and saves nothing."""
    rows = np.zeros((height, 1 + 4 * width), np.uint8)  # A row begins with its filter: none.
    rows[:, 1:] = np.frombuffer(pixels, np.uint8).reshape(height, -1)
    header = struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(rows.data, _COMPRESSION), b"IEND")
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def _image(image: Image) -> str:
    source = f"data:image/{image.kind};base64,{base64.b64encode(image.data).decode()}"
    alternative = escape(image.caption.partition(". ")[0] or "A figure")
    return (
        f'<figure><img width="{image.width}" alt="{alternative}" src="{source}">'
        f"{element('figcaption', image.caption) if image.caption else ''}</figure>"
    )
