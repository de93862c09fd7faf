"""One channel in depth: its features, and Bokeh figures of its histogram, spectra, spectrogram and scalogram."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from bokeh.embed import json_item
from bokeh.layouts import column, row
from bokeh.models import ColorBar, LinearColorMapper, PlainText, PrintfTickFormatter, Range1d, Title
from bokeh.plotting import figure

import eegkit_analysis as analysis
from eegkit import EegkitError, Recording, Runtime
from eegkit_viewer.view.overview import readable

_SPECTRA = {"periodogram": "Periodogram", "welch": "Welch", "multitaper": "Multitaper"}
_FEWEST_SAMPLES = 16
_COLUMNS = 500
_MOST_FREQUENCIES = 256
_SCALES = 48
_DEEPEST_DB = 60
_INK = "#5d6875"


@dataclass(frozen=True)
class Stretch:
    """Samples `start` to `stop` of one channel of the recording called `name`."""

    name: str
    colour: str
    recording: Recording
    row: int
    start: int
    stop: int


def inspect(stretches: Sequence[Stretch], bins: int, top_hz: float, runtime: Runtime) -> dict[str, Any]:
    stretches = [stretch for stretch in stretches if stretch.stop - stretch.start >= _FEWEST_SAMPLES]
    if not stretches:
        raise EegkitError(f"This page holds fewer than {_FEWEST_SAMPLES} samples of the channel. Zoom out, or go back.")
    unit = readable(stretches[0].recording.channels[stretches[0].row].unit) or "1"
    top_hz = min(top_hz, max(stretch.recording.rate for stretch in stretches) / 2)

    def measure(function: Callable[..., Any], own: Stretch, **more: Any) -> Any:
        return function(own.recording, own.row, start=own.start, stop=own.stop, runtime=runtime, **more)

    histogram = _figure("Histogram", f"Amplitude ({unit})", "Samples (%)", height=140)
    band = Range1d(start=0, end=top_hz)
    spectra = [_figure(title, "Frequency (Hz)", "", x_range=band, height=175) for title in _SPECTRA.values()]
    spectra[0].yaxis.axis_label = decibels = f"dB re 1 {unit}²/Hz"
    images: dict[str, list[figure]] = {"Spectrogram": [], "Scalogram": []}
    times = Range1d(
        start=min(s.start / s.recording.rate for s in stretches), end=max(s.stop / s.recording.rate for s in stretches)
    )
    for own in stretches:
        counted = measure(analysis.histogram, own, bins=bins)
        edges, shares = counted.edges[0], 100 * counted.counts[0] / max(1, counted.counts.sum())
        histogram.quad(edges[:-1], edges[1:], shares, 0, color=own.colour, fill_alpha=0.55, line_width=0)
        for method, plot in zip(_SPECTRA, spectra, strict=True):
            found = measure(analysis.spectrum, own, method=method)
            # The mean was removed, so 0 Hz holds only rounding.
            kept = (found.frequencies > 0) & (found.frequencies <= top_hz)
            plot.line(found.frequencies[kept], found.decibels[0, kept], color=own.colour, line_width=1)
            plot.y_range = spectra[0].y_range
        rate, seconds = own.recording.rate, (own.stop - own.start) / own.recording.rate
        window = max(4 / rate, min(1, seconds / 4, _MOST_FREQUENCIES / top_hz))
        highest = min(top_hz, 0.4 * rate)
        scales = np.geomspace(min(1, highest / 10), highest, _SCALES)
        for kind, power in (
            ("Spectrogram", measure(analysis.spectrogram, own, window=window, columns=_COLUMNS)),
            ("Scalogram", measure(analysis.scalogram, own, frequencies=scales, columns=_COLUMNS)),
        ):
            title = f"{kind} of {own.name}" if len(stretches) > 1 else kind
            images[kind].append(_image(title, power, times, top_hz, decibels))

    features = [measure(analysis.features, own, bins=bins) for own in stretches]
    side_by_side = row(*spectra, sizing_mode="stretch_width")
    layout = column(histogram, side_by_side, *images["Spectrogram"], *images["Scalogram"], sizing_mode="stretch_width")
    return {
        "columns": [{"name": own.name, "colour": own.colour} for own in stretches],
        "span": [times.start, times.end],
        "features": [
            {
                "name": name,
                "unit": own_unit.replace("µV", unit),
                "values": [value if math.isfinite(value := float(f.values[name][0])) else None for f in features],
            }
            for name, own_unit in features[0].units.items()
        ],
        "figures": json_item(layout),
    }


def _image(title: str, power: analysis.TimeFrequency, times: Range1d, top_hz: float, unit: str) -> figure:
    """Rows from 0 Hz are evenly spaced; other rows are so in their logarithm."""
    kept = power.frequencies <= top_hz
    frequencies, decibels = power.frequencies[kept], power.decibels[kept].astype(np.float32)
    if linear := frequencies[0] == 0:
        bottom, top = frequencies[[0, -1]] + np.array([-0.5, 0.5]) * power.frequencies[1]
    else:
        bottom, top = frequencies[[0, -1]] * (frequencies[1] / frequencies[0]) ** np.array([-0.5, 0.5])
    scale = {"y_axis_type": "linear" if linear else "log", "y_range": (frequencies[0], frequencies[-1] or top)}
    plot = _figure(title, "Time (s)", "Frequency (Hz)", x_range=times, height=170, **scale)
    plot.grid.visible = False
    if not linear:
        plot.yaxis.ticker = [digit * 10.0**decade for decade in range(-3, 5) for digit in (1, 3)]
        plot.yaxis.formatter = PrintfTickFormatter(format="%g")
    known = decibels[np.isfinite(decibels)]
    low, high = np.percentile(known, [3, 99.8]) if known.size else (0, 1)
    colours = LinearColorMapper(
        palette="Viridis256", low=np.clip(low, high - _DEEPEST_DB, high - 1), high=high, nan_color="white"
    )
    step = power.times[1] - power.times[0] if len(power.times) > 1 else times.end - times.start
    left, width = power.times[0] - step / 2, step * len(power.times)
    plot.image([decibels], x=left, y=bottom, dw=width, dh=top - bottom, color_mapper=colours)
    text = {"title_text_font_style": "normal", "title_text_font_size": "11px", "title_text_color": _INK}
    plot.add_layout(ColorBar(color_mapper=colours, width=8, padding=2, title=unit, **text), "right")
    return plot


def _figure(title: str, across: str, up: str, **more: Any) -> figure:
    plot = figure(
        # As plain text, or Bokeh would take a name with dollar signs for mathematics.
        title=Title(text=PlainText(text=title), text_font_size="12px", text_color="#1c2530", standoff=2),
        x_axis_label=across,
        y_axis_label=up,
        tools="box_zoom,reset,save",
        toolbar_location="above",
        toolbar_inner=True,
        sizing_mode="stretch_width",
        outline_line_color=None,
        **more,
    )
    plot.toolbar.update(logo=None, autohide=True)
    plot.grid.grid_line_color = "#eef1f4"
    for axis in plot.axis:
        axis.update(
            axis_label_text_font_style="normal",
            axis_label_text_font_size="11px",
            axis_label_text_color=_INK,
            axis_label_standoff=2,
            axis_line_color=_INK,
            major_label_text_color=_INK,
            major_tick_line_color=_INK,
            major_tick_in=0,
            major_tick_out=3,
            minor_tick_line_color=None,
        )
    return plot
