"""A recording in a notebook: its table, and its plot."""

from collections import Counter
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import numpy as np

from eegkit._core.channels import BRAIN_TYPES, Channel
from eegkit._core.errors import abridge
from eegkit._core.timeline import Event
from eegkit.dsp.arrays import Floats
from eegkit.dsp.medians import finite_median

_MOST_POINTS, _MOST_EVENTS, _MOST_NAMES = 4000, 200, 64


def facts_table(facts: dict[str, str], channels: Sequence[Channel], events: Sequence[Event]) -> str:
    kinds, labels = Counter(c.type for c in channels), Counter(event.label for event in events)
    rows = {
        "Channels": f"{len(channels)}: {', '.join(f'{count} {kind}' for kind, count in kinds.items())}",
        "Names": abridge((channel.name for channel in channels), 24),
        "Bad channels": abridge(channel.name for channel in channels if channel.bad),
        "Events": abridge(f"{count} x {label}" for label, count in labels.most_common()),
    }
    cell = 'style="text-align: left"'
    lines = (f"<tr><th {cell}>{k}</th><td {cell}>{escape(v)}</td></tr>" for k, v in (rows | facts).items() if v)
    return f"<table><caption>eegkit.Recording</caption>{''.join(lines)}</table>"


def plot_traces(
    read: Callable[[int, int], Floats],
    span: range,
    rate: float,
    channels: Sequence[Channel],
    events: Sequence[Event],
    scale: float | None,
) -> Any:
    from matplotlib import pyplot

    times, traces = _envelopes(read, span, rate, len(channels))
    traces -= np.array([[finite_median(line, 0)] for line in traces])
    sizes = np.array([8 * finite_median(abs(line), 0) or np.nanmax(abs(line), initial=0) or 1 for line in traces])
    if (brain := np.array([channel.type in BRAIN_TYPES for channel in channels])).any():
        sizes[brain] = scale = scale or float(f"{np.median(sizes[brain]):.1g}")
    figure, axes = pyplot.subplots(figsize=(10, min(12, 1.2 + 0.25 * len(channels))), layout="constrained")
    for row, (channel, line) in enumerate(zip(channels, traces / sizes[:, None], strict=True)):
        axes.plot(times, row - line, color="#a9b1bb" if channel.bad else "#1b2f4b", linewidth=0.6)
    shown = [event for event in events if event.sample < span.stop and event.sample + event.duration >= span.start]
    for event in shown[:_MOST_EVENTS]:
        start, colour = max(span.start, event.sample) / rate, "#c0392b" if event.label.upper()[:3] == "BAD" else "C2"
        axes.axvspan(start, (event.sample + event.duration) / rate, color=colour, alpha=0.2, linewidth=1)
        axes.text(start, -1, event.label[:20], size=7, color=colour, va="bottom", parse_math=False)
    named = range(0, len(channels), -(-len(channels) // _MOST_NAMES))
    axes.set_yticks(named, [channels[row].name for row in named], size=8, parse_math=False)
    label = "Time (s)" + f"; EEG rows are {scale or 0:g} µV apart" * bool(brain.any())
    axes.set(xlabel=label, xlim=(span.start / rate, span.stop / rate), ylim=(len(channels), -1))
    return figure


def _envelopes(read: Callable[[int, int], Floats], span: range, rate: float, count: int) -> tuple[Floats, Floats]:
    """The least and greatest sample of each column in turn, so that no peak is lost and memory is bounded."""
    width = -(-len(span) // _MOST_POINTS)
    length, parts = width * max(1, (1 << 21) // count // width), []
    for start in range(span.start, span.stop, length):
        samples = read(start, min(start + length, span.stop))
        samples[np.isinf(samples)] = np.nan
        firsts = np.arange(0, samples.shape[1], width)
        parts.append(np.stack([side.reduceat(samples, firsts, axis=1) for side in (np.fmin, np.fmax)], axis=2))
    return np.repeat(span[::width], 2) / rate, np.hstack(parts).reshape(count, -1).astype(np.float64)
