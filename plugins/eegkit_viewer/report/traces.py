"""Stretches of the signal itself, before and after."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eegkit_viewer.report import drawing
from eegkit_viewer.report.drawing import Floats
from eegkit_viewer.report.subject import Subject

_SECONDS = 6.0
_MOST_CHANNELS = 10
_MOST_POINTS = 1500


def traces(subject: Subject) -> Iterator[object]:
    levels = subject.levels
    ratios = np.nan_to_num(levels.rms / levels.usual[:, None])
    centres = (levels.edges[:-1] + levels.edges[1:]) // 2
    removed = subject.comparison.levels_difference.rms[subject.rows] if subject.comparison else levels.rms
    sizes = np.nan_to_num(drawing.spread(removed)[1])
    typical = np.argsort(sizes, kind="stable")[len(sizes) // 2]
    by = "the amount removed" if subject.before else "the signal's size"
    yield excerpt(subject, int(centres[typical]), f"A typical stretch: at its centre, {by} is at its median.")
    if ratios.any() and subject.after.n_samples > _SECONDS * subject.rate:
        row, window = np.unravel_index(ratios.argmax(), ratios.shape)
        caption = (
            f"The loudest stretch{' after cleaning' * bool(subject.before)}: {subject.names[row]} reaches "
            f"{ratios.max():.1f} times its usual size."
        )
        yield excerpt(subject, int(centres[window]), caption, [subject.names[row]])


def excerpt(
    subject: Subject, centre: int, caption: str, wanted: Sequence[str] = (), most: int = _MOST_CHANNELS
) -> Figure:
    """A few seconds around `centre`, of the channels `wanted` and others from all over the montage."""
    after = subject.after
    segment = next((s for s in after.segments if centre < s.stop), after.segments[-1])
    length = max(2, round(_SECONDS * subject.rate), int(np.median(np.diff(subject.levels.edges))))
    start = max(segment.start, min(centre - length // 2, segment.stop - length))
    stop = min(start + length, segment.stop)
    named = [row for row, channel in enumerate(after.channels) if channel.name in wanted[: most // 2]]
    rows = sorted({*named, *drawing.evenly([row for row in subject.rows if row not in named], most - len(named))})
    panels = [("After" if subject.before else "", drawing.AFTER, after.get(start, stop, rows).astype(np.float64))]
    if subject.before:
        panels.insert(0, ("Before", drawing.BEFORE, subject.before.get(start, stop, rows).astype(np.float64)))
    centred = [_centred(samples) for _, _, samples in panels]
    if subject.before:
        panels.append(("Removed", drawing.REMOVED, centred[0] - centred[1]))
        centred.append(panels[-1][2])

    # Panels share the result's usual scale as far as they fit it, so that a residual looks as large as it is.
    usual = _round_up(
        max(6 * np.nan_to_num(drawing.middle(subject.levels.usual)), _extent(centred[len(panels) // 2]) / 3)
    )
    scales = [usual if _extent(own) < 3 * usual else _round_up(_extent(own)) for own in centred]
    caption += " The panels differ in scale." * (len(set(scales)) > 1)
    figure = drawing.new_figure(0.9 + 0.27 * max(len(rows), 4), caption)
    times = np.arange(start, stop) / subject.rate
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False, gridspec_kw={"wspace": 0.05})[0]
    for axes, (title, colour, _), samples, scale in zip(grid, panels, centred, scales, strict=True):
        for place, line in enumerate(samples):
            x, y = _thinned(times, line)
            axes.plot(x, place - y / scale, color=colour, linewidth=0.55)
        shade_marks(axes, subject)
        axes.set(title=title, xlabel="Time (s)", xlim=(times[0], stop / subject.rate), ylim=(len(rows), -1))
        axes.set_title(f"rows {scale:g} {subject.unit} apart", loc="right", fontsize=8, color=drawing.REMOVED)
        axes.spines["left"].set_visible(False)
        axes.tick_params(left=False)
    grid[0].set_yticks(range(len(rows)), [drawing.short(after.channels[row].name) for row in rows])
    return figure


def _centred(samples: Floats) -> Floats:
    present = np.where(np.isfinite(samples), samples, np.nan)
    return np.asarray(present - drawing.spread(present.T)[1][:, None], np.float64)


def _extent(centred: Floats) -> float:
    """From peak to peak, on a usual channel."""
    return float(np.nan_to_num(drawing.middle(np.fmax.reduce(centred, axis=1) - np.fmin.reduce(centred, axis=1))))


def _round_up(value: float) -> float:
    if not value > 0:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 1.5, 2, 3, 5, 7.5, 10, 15) if step * decade >= value)


def _thinned(times: Floats, line: Floats) -> tuple[Floats, Floats]:
    """Minima and maxima in turn, so that no peak is lost."""
    if len(line) <= 2 * _MOST_POINTS:
        return times, line
    firsts = np.linspace(0, len(line), _MOST_POINTS, endpoint=False).astype(int)
    both = np.column_stack([np.fmin.reduceat(line, firsts), np.fmax.reduceat(line, firsts)])
    return np.repeat(times[firsts], 2), both.ravel()


def shade_marks(axes: Axes, subject: Subject) -> None:
    """Bad stretches and pauses, on an axis in seconds."""
    height = axes.get_xaxis_transform()
    if spans := [(event.sample / subject.rate, event.duration / subject.rate) for event in subject.marked]:
        axes.broken_barh(spans, (0, 1), transform=height, color=drawing.MARK, alpha=0.15, lw=0.6, label="marked as bad")
    if pauses := [segment.start / subject.rate for segment in subject.result.segments[1:]]:
        axes.vlines(pauses, 0, 1, transform=height, color=drawing.REMOVED, linestyles=":", lw=0.8, label="pause")
