"""From the items of a section to HTML. This is the only place where text becomes markup, and it escapes all of it."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eegkit import Event
from eegkit.plugin import format_finding, warnings_aside

_MOST_ROWS = 1100
_LONG_TABLE = 40
_LONGEST_TEXT = 20_000
_DPI = 170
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


def render(item: object, draw: Callable[[Event], Figure] | None = None) -> str:
    """`draw` gives the traces around an event."""
    if item is None:
        return ""
    if isinstance(item, str):
        tag = "h3" if isinstance(item, Heading) else "pre" if isinstance(item, Code) else "p"
        return element(tag, item, "alert" if isinstance(item, Alert) else "")
    if isinstance(item, Figure):
        return _figure(item)
    if draw and isinstance(item, Event):
        return _figure(draw(item))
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


def _figure(figure: Figure) -> str:
    """The figure's label is its caption."""
    image, (width, height) = io.BytesIO(), figure.get_size_inches()
    with warnings_aside(UserWarning, "missing from"):  # A glyph. The tables show such a name in full.
        figure.savefig(
            image, format="png", dpi=min(_DPI, _LONGEST_SIDE / max(width, height)), metadata={"Software": None}
        )
    caption, data = str(figure.get_label() or ""), base64.b64encode(image.getvalue()).decode()
    alternative = escape(caption.partition(". ")[0] or "A figure")
    return (
        f'<figure><img width="{round(100 * width)}" alt="{alternative}" src="data:image/png;base64,{data}">'
        f"{element('figcaption', caption) if caption else ''}</figure>"
    )
