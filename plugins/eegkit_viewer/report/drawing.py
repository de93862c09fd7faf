"""The look that the report's figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from eegkit.dsp.arrays import Doubles

BEFORE, AFTER, REMOVED, MARK, INK = "#d1791f", "#14568f", "#7a8694", "#c0392b", "#1c2530"
AXIS = "#8793a1"
WIDTH = 10.0
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,  # A channel's name may hold dollar signs.
    "text.color": INK,
    "axes.prop_cycle": cycler("color", [AFTER, BEFORE, REMOVED, MARK, "#2e8b6b", "#7b5ea7", "#8c6d31", INK]),
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # Searching for a free place would measure all the ticks again.
    "axes.titlelocation": "left",
    "axes.edgecolor": AXIS,
    "axes.labelcolor": INK,
    "axes.axisbelow": True,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.color": AXIS,
    "ytick.color": AXIS,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "grid.color": "#e8ecf0",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
}
_LONGEST_NAME = 18


def new_figure(height: float, caption: str, margins: tuple[float, float, float, float] | None = None) -> Figure:
    """`margins` are inches at the left, right, bottom and top. An automatic layout is slower than the drawing."""
    figure = Figure((WIDTH, height), layout=None if margins else "constrained")
    if margins:
        left, right, bottom, top = margins
        figure.subplots_adjust(left / WIDTH, bottom / height, 1 - right / WIDTH, 1 - top / height)
    figure.set_label(caption)
    return figure


def plain_logarithms(axis: Axis) -> None:
    """Ticks of a logarithmic axis as ordinary numbers."""
    low, high = sorted(axis.get_view_interval())
    steps = (1.0,) if high > 500 * low else (1.0, 2.0, 5.0) if high > 4 * low else tuple(np.arange(1.0, 10))
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def spread(values: Doubles) -> Doubles:
    """The 10th, 50th and 90th percentile over the first axis, of what is not NaN."""
    ordered, count = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)
    places = np.multiply.outer([0.1, 0.5, 0.9], np.maximum(count - 1, 0))
    below, above = (np.take_along_axis(ordered, side(places).astype(int), 0) for side in (np.floor, np.ceil))
    return np.asarray(below + (above - below) * (places % 1), np.float64)


def band(axes: Axes, x: Doubles, values: Doubles, colour: str, label: str) -> None:
    """The median over channels, on the range that holds four fifths of them."""
    low, median, high = spread(values)
    axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, median, color=colour, label=label)


def legend_above(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=5, borderaxespad=0, borderpad=0.2)


def evenly(items: Sequence[int], most: int) -> list[int]:
    return [items[index] for index in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def short(name: str) -> str:
    return printable(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…")
