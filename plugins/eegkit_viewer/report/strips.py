"""Panels of traces side by side, as an SVG image. Matplotlib would take twenty times as long, mostly for its axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from matplotlib.ticker import MaxNLocator

from eegkit.dsp.arrays import Doubles, true_runs
from eegkit_viewer.report import drawing
from eegkit_viewer.report.markup import Image

# In tenths of the page's pixels, so that whole numbers are exact enough.
_WIDTH, _ROW, _TOP, _BOTTOM, _BETWEEN, _LETTER = 10_000, 270, 240, 430, 260, 80
_FEWEST_ROWS = 4
_MOST_POINTS = 1500


@dataclass(frozen=True)
class Panel:
    title: str
    note: str
    colour: str
    traces: Doubles
    """(channels, samples), in rows of the image: 1 reaches the next trace above."""


def strips(
    panels: Sequence[Panel],
    names: Sequence[str],
    span: tuple[float, float],
    marked: Sequence[tuple[float, float]],
    caption: str,
) -> Image:
    """`span` and the `marked` stretches are (start, stop) in seconds."""
    height, labels = _ROW * (max(len(names), _FEWEST_ROWS) + 1), [drawing.short(name) for name in names]
    left, pitch = _LETTER * (max(map(len, labels)) + 2), height / (len(names) + 1)
    width = (_WIDTH - left) // len(panels) - _BETWEEN
    whole = _TOP + height + _BOTTOM
    root = _add(None, "svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {_WIDTH} {whole}", fill=drawing.INK)
    root.attrib |= {"width": f"{_WIDTH / 5:g}", "height": f"{whole / 5:g}"}
    root.attrib |= {"font-family": "DejaVu Sans, Verdana, sans-serif", "font-size": "125", "text-anchor": "middle"}
    for row, label in enumerate(labels, 1):
        _add(root, "text", label, x=left - _LETTER, y=round(_TOP + row * pitch + 40), text_anchor="end")
    ticks = np.asarray(MaxNLocator(18 // len(panels), steps=[1, 2, 5, 10]).tick_values(*span))
    for index, panel in enumerate(panels):
        group = _add(root, "g", transform=f"translate({left + index * (width + _BETWEEN)} {_TOP})")
        _add(group, "text", panel.title, y=-80, font_size=140, text_anchor="start")
        _add(group, "text", panel.note, x=width, y=-80, font_size=110, text_anchor="end", fill=drawing.REMOVED)
        plot = _add(group, "svg", width=width, height=height)  # It clips what it holds.
        for start, stop in marked:
            if start <= span[1] and stop >= span[0]:
                low, high = np.interp([start, stop], span, [0, width]).round()
                _add(plot, "rect", x=low, width=max(10, high - low), height=height, fill=drawing.MARK, opacity=0.15)
        lines = _add(plot, "g", fill="none", stroke=panel.colour, stroke_width=7.5, stroke_linejoin="round")
        for row, trace in enumerate(panel.traces, 1):
            _add(lines, "path", d=_path(((row - trace) * pitch).clip(-10 * height, 10 * height), width))
        _add(group, "path", d=f"M0 {height}h{width}", stroke=drawing.AXIS, stroke_width=10)
        for tick in ticks[(ticks >= span[0]) & (ticks <= span[1])].tolist():
            x = round(float(np.interp(tick, span, [0, width])))
            _add(group, "path", d=f"M{x} {height}v50", stroke=drawing.AXIS, stroke_width=10)
            _add(group, "text", f"{tick:z.10g}", x=x, y=height + 200)
        _add(group, "text", "Time (s)", x=width // 2, y=height + 380)
    return Image("svg+xml", tostring(root), _WIDTH // 10, caption)


def _add(parent: Element | None, tag: str, text: str | None = None, **attributes: object) -> Element:
    named = {key.replace("_", "-"): str(value) for key, value in attributes.items()}
    made = Element(tag, named) if parent is None else SubElement(parent, tag, named)
    made.text = text and drawing.printable(text)
    return made


def _path(heights: Doubles, width: int) -> str:
    """Broken where samples are missing. Of many samples, minima and maxima are drawn in turn, so no peak is lost."""
    places = np.arange(len(heights)) * (width / len(heights))
    if len(heights) > 2 * _MOST_POINTS:
        firsts = np.linspace(0, len(heights), _MOST_POINTS, endpoint=False).astype(int)
        places = np.repeat(places[firsts], 2)
        heights = np.column_stack([np.fmin.reduceat(heights, firsts), np.fmax.reduceat(heights, firsts)]).ravel()
    parts = []
    for start, stop in true_runs(np.isfinite(heights)):
        points = np.column_stack([places[start:stop], heights[start:stop]]).round().astype(int)
        steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
        parts.append(f"M{points[0, 0]} {points[0, 1]}l{steps or '0 0'}")
    return "".join(parts)
