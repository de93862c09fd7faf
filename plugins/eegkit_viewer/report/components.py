"""The section on `ica`: each component's map, spectrum and time course, and why it was removed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eegkit import Channel
from eegkit.dsp.arrays import Doubles
from eegkit_analysis import BrainMap
from eegkit_viewer.components import describe, head_of
from eegkit_viewer.report import drawing
from eegkit_viewer.report.markup import Folded, Heading
from eegkit_viewer.report.subject import Subject

_ROWS_A_FIGURE, _MOST_DRAWN = 16, 96
_CAPTION = (
    "From the left: the map, red for positive, or the weight of each channel if positions are unknown; the spectrum, "
    "from its least to its greatest value in dB; the window in which the component is largest; and its RMS in all the "
    "windows that were fitted on."
)


def components(subject: Subject) -> Iterator[object]:
    fits = [(n, entry.findings) for n, entry in enumerate(subject.result.history, 1) if "_portraits" in entry.findings]
    for step, findings in fits:
        if len(fits) > 1:
            yield Heading(f"Step {step}")
        known = {c.name: c for recording in (subject.result, subject.original) if recording for c in recording.channels}
        head = head_of([known.get(name, Channel(name)) for name in findings["_fit"]["channels"]])
        removed, count = findings["numbers_removed"], findings["components"]
        kept = [number for number in range(count) if number not in removed][:_MOST_DRAWN]
        yield (
            f"{len(removed)} of {count} components were removed. They are numbered from 0, by the variance that they "
            "explain. Check that no removed one shows a brain rhythm."
        )
        yield from _figures(findings, removed[:_MOST_DRAWN], head, "Removed components.")
        figures = _figures(findings, kept, head, "Kept components.")
        yield Folded(f"Kept components ({len(kept)} drawn)", figures) if removed else figures


def _figures(findings: Mapping[str, Any], numbers: list[int], head: BrainMap | None, title: str) -> Iterator[Figure]:
    for first in range(0, len(numbers), _ROWS_A_FIGURE):
        yield _figure(findings, numbers[first : first + _ROWS_A_FIGURE], head, f"{title} {_CAPTION}")


def _figure(findings: Mapping[str, Any], numbers: list[int], head: BrainMap | None, caption: str) -> Figure:
    """A column is one plot, in which component k of `numbers` is centred on -k: far quicker than a plot for each."""
    shown, figure = findings["_portraits"], drawing.new_figure(0.68 * len(numbers) + 0.55, caption)
    columns = figure.subplots(1, 5, sharey=True, width_ratios=[2.3, 0.72, 1.7, 3.4, 1.6])
    text, maps, spectra, traces, levels = columns
    for row, number in enumerate(numbers):
        component, weights = findings["_components"][number], np.array(findings["_fit"]["maps"][number])
        colour = drawing.MARK if component["reasons"] else drawing.AFTER
        text.text(0, -row, str(number), size=12, weight="bold", va="center", color=colour)
        lines = ["".join(filter(str.isprintable, line))[:34] for line in describe(component)[:3]]
        text.text(0.16, -row, "\n".join(lines), size=8, va="center")
        if head:
            limit = abs(weights).max()
            box = (-0.43, 0.43, -row - 0.43, -row + 0.43)
            maps.imshow(
                head.image(weights), "RdBu_r", vmin=-limit, vmax=limit, extent=box, origin="lower", aspect="auto"
            )
            for line in head.outline:
                maps.plot(0.43 * line[:, 0], 0.43 * line[:, 1] - row, color=drawing.INK, linewidth=0.6)
        else:
            maps.plot(np.linspace(-0.45, 0.45, len(weights)), _fitted(weights) - row, color=colour, linewidth=0.6)
        spectra.plot(shown["hertz"], _fitted(shown["decibels"][number]) - row, color=colour)
        trace = shown["traces"][number]
        traces.plot(np.arange(len(trace)) / shown["trace_rate"], _fitted(trace) - row, color=colour, linewidth=0.6)
        traces.text(0, 0.5 - row, f"from {shown['trace_starts'][number]:g} s", size=6, va="top")
        heights = _fitted([0, *shown["levels"][number]])[1:] - row
        levels.vlines(shown["window_starts"], -row - 0.4, heights, color=colour, linewidth=0.8)
    for axes, label in zip(columns, ("", "", "Frequency (Hz)", "Time (s)", "Time (s)"), strict=True):
        axes.set(xlabel=label, yticks=[], ylim=(0.5 - len(numbers), 0.5))
        axes.spines["left"].set_visible(False)
        axes.axis("on" if label else "off")
    maps.set_xlim(-0.5, 0.5)
    spectra.set_xticks(np.arange(0, max(shown["hertz"], default=0) + 1, 10))
    spectra.grid(axis="x")
    return figure


def _fitted(values: Sequence[float] | Doubles) -> Doubles:
    """Into a row's height."""
    line = np.asarray(values, np.float64)
    return np.asarray(0.8 * (line - line.min()) / (np.ptp(line) + 1e-20) - 0.4) if len(line) else line
