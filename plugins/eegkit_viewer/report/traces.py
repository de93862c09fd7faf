"""The sections on the signal in time: its size through the whole recording, and stretches of it before and after."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from eegkit import Event
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.medians import finite_median
from eegkit_viewer.report import drawing
from eegkit_viewer.report.markup import Folded, Image, Tiles, brief, rounded
from eegkit_viewer.report.strips import Panel, strips
from eegkit_viewer.report.subject import Subject

_MOST_COLUMNS = 600
_MOST_IMAGE_ROWS = 260
_MOST_STRETCHES = 100

_SECONDS = 6.0
_MOST_CHANNELS = 10


def overview(subject: Subject) -> Iterator[object]:
    yield Tiles(list(_tiles(subject)))
    if (subject.levels.rms > 0).any():
        yield _figure(subject)
    if loud := sorted(subject.loud, key=lambda event: -(event.score or 0))[:_MOST_STRETCHES]:
        rows = [
            {
                "start_s": round(event.sample / subject.rate, 1),
                "length_s": round(event.duration / subject.rate, 1),
                "times the usual RMS": rounded(event.score or 0),
                "channels": brief(event.channels),
            }
            for event in loud
        ]
        yield Folded(f"Stretches of high amplitude, largest first ({len(loud)} of {len(subject.loud)})", rows)
    if subject.comparison and subject.comparison.notes:
        yield " ".join(subject.comparison.notes)


def _tiles(subject: Subject) -> Iterator[tuple[str, str]]:
    sizes = [subject.levels.rms]
    if subject.comparison:
        sizes.insert(0, subject.comparison.levels_before.rms[subject.rows])
    usual = " → ".join(brief(rounded(finite_median(rms))) for rms in sizes)
    yield f"{usual} {subject.unit}", "median RMS"
    length = subject.result.n_samples / subject.rate
    for events, label in ((subject.marked, "marked bad"), (subject.loud, "at high amplitude")):
        yield f"{brief(rounded(100 * subject.seconds(events) / length))} %", f"of the time {label}"
    channels = subject.result.channels
    yield f"{sum(channel.bad for channel in channels)} of {len(channels)}", "channels marked bad"


def _figure(subject: Subject) -> Figure:
    levels, count = subject.levels, len(subject.rows)
    window = np.median(np.diff(levels.edges)) / subject.rate
    firsts = np.arange(0, levels.rms.shape[1], -(-levels.rms.shape[1] // _MOST_COLUMNS))
    edges = np.append(levels.edges[firsts], levels.edges[-1]) / subject.rate
    ticks = range(0, count, -(-count // (20 if count > 8 else 8)))
    names = [drawing.short(subject.names[row]) for row in ticks]
    figure = drawing.new_figure(
        4.6 if count > 8 else 3.6,
        f"The signal's RMS in windows of {window:.3g} s. Above: the median of {count} channels, on the range from the "
        "10th to the 90th percentile. Below: each channel"
        + " after cleaning" * bool(subject.before)
        + " against its own median. Red marks an artifact or strong brain activity, and blue a quiet or lost signal."
        + " Each column shows the largest of several windows." * (len(firsts) < levels.rms.shape[1]),
        (max(0.8, 0.15 + 0.075 * max(map(len, names))), 0.6, 0.45, 0.25),
    )
    heights = [1, 1.25 if count > 8 else 0.7]
    grid = figure.add_gridspec(2, 2, width_ratios=[1, 0.015], height_ratios=heights, wspace=0.03, hspace=0.08)
    above = figure.add_subplot(grid[0, 0])
    below = figure.add_subplot(grid[1, 0], sharex=above)

    def pooled(rms: Doubles) -> Doubles:
        return np.asarray(np.fmax.reduceat(rms, firsts, axis=1), np.float64)

    curves = [(levels.rms, drawing.AFTER, "after" if subject.before else "recording")]
    if subject.comparison:
        curves.insert(0, (subject.comparison.levels_before.rms[subject.rows], drawing.BEFORE, "before"))
    for rms, colour, label in curves:
        steps = np.repeat(pooled(np.where(rms > 0, rms, np.nan)), 2, axis=1)
        drawing.band(above, np.repeat(edges, 2)[1:-1], steps, colour, label)
    _shade_marks(above, subject)
    above.set(yscale="log", ylabel=f"RMS ({subject.unit})", xlim=edges[[0, -1]])
    low, high = above.get_ylim()
    above.set_ylim(max(low, min(finite_median(levels.usual) / 30, high / 10)) / 1.2, high * 1.2)
    above.tick_params(labelbottom=False)
    above.grid(axis="y")
    drawing.plain_logarithms(above.yaxis)
    drawing.legend_above(above)

    # More rows than pixels would hide a channel.
    tops = np.arange(0, count, -(-count // _MOST_IMAGE_ROWS))
    ratios = np.fmax.reduceat(pooled(levels.rms) / levels.usual[:, None], tops, axis=0).clip(1 / 8, 8)
    colours = colormaps["RdBu_r"].with_extremes(bad="#b9c0c8")
    bounds = np.append(tops, count) - 0.5
    mesh = below.pcolorfast(edges, bounds, np.ma.masked_invalid(ratios), norm=LogNorm(1 / 8, 8), cmap=colours)
    below.set_yticks(ticks, names, fontsize=7)
    below.set(xlabel="Time (s)", ylim=(count - 0.5, -0.5))
    bar = figure.colorbar(mesh, figure.add_subplot(grid[1, 1]), label="RMS / usual RMS")
    bar.set_ticks([1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8], labels=["1/8", "1/4", "1/2", "1", "2", "4", "8"])
    bar.minorticks_off()
    return figure


def traces(subject: Subject) -> Iterator[object]:
    levels = subject.levels
    ratios = np.nan_to_num(levels.rms / levels.usual[:, None])
    centres = (levels.edges[:-1] + levels.edges[1:]) // 2
    removed = subject.comparison.levels_difference.rms[subject.rows] if subject.comparison else levels.rms
    sizes = np.nan_to_num(drawing.spread(removed)[1])
    typical = np.argsort(sizes, kind="stable")[len(sizes) // 2]
    by = "the amount removed" if subject.before else "the signal's RMS"
    yield _excerpt(subject, int(centres[typical]), f"A typical stretch: at its centre, {by} is at its median.")
    if ratios.any() and subject.after.n_samples > _SECONDS * subject.rate:
        row, window = np.unravel_index(ratios.argmax(), ratios.shape)
        caption = (
            f"The stretch of highest amplitude{' after cleaning' * bool(subject.before)}: {subject.names[row]} reaches "
            f"{ratios.max():.1f} times its usual RMS."
        )
        yield _excerpt(subject, int(centres[window]), caption, [subject.names[row]])


def around_event(subject: Subject, event: Event) -> Image:
    return _excerpt(subject, event.sample + event.duration // 2, event.label, event.channels)


def _excerpt(subject: Subject, centre: int, caption: str, wanted: Sequence[str] = ()) -> Image:
    """A few seconds around `centre`, of the channels `wanted` and others from all over the montage."""
    after = subject.after
    segment = next((s for s in after.segments if centre < s.stop), after.segments[-1])
    length = max(2, round(_SECONDS * subject.rate), int(np.median(np.diff(subject.levels.edges))))
    start = max(segment.start, min(centre - length // 2, segment.stop - length))
    stop = min(start + length, segment.stop)
    named = [row for row, channel in enumerate(after.channels) if channel.name in wanted[: _MOST_CHANNELS // 2]]
    rows = sorted(
        {*named, *drawing.evenly([row for row in subject.rows if row not in named], _MOST_CHANNELS - len(named))}
    )
    panels = [("After" if subject.before else "", drawing.AFTER, after.get(start, stop, rows).astype(np.float64))]
    if subject.before:
        panels.insert(0, ("Before", drawing.BEFORE, subject.before.get(start, stop, rows).astype(np.float64)))
    centred = [_centred(samples) for _, _, samples in panels]
    if subject.before:
        panels.append(("Removed", drawing.REMOVED, centred[0] - centred[1]))
        centred.append(panels[-1][2])

    # Panels share the result's usual scale as far as they fit it, so that a residual looks as large as it is.
    usual = _round_up(
        max(6 * np.nan_to_num(finite_median(subject.levels.usual)), _extent(centred[len(panels) // 2]) / 3)
    )
    scales = [usual if _extent(own) < 3 * usual else _round_up(_extent(own)) for own in centred]
    caption += " The panels differ in scale." * (len(set(scales)) > 1)
    drawn = [
        Panel(title, f"rows {scale:g} {subject.unit} apart", colour, samples / scale)
        for (title, colour, _), samples, scale in zip(panels, centred, scales, strict=True)
    ]
    marked = [(event.sample / subject.rate, (event.sample + event.duration) / subject.rate) for event in subject.marked]
    names = [after.channels[row].name for row in rows]
    return strips(drawn, names, (start / subject.rate, stop / subject.rate), marked, caption)


def _centred(samples: Doubles) -> Doubles:
    present = np.where(np.isfinite(samples), samples, np.nan)
    return np.asarray(present - drawing.spread(present.T)[1][:, None], np.float64)


def _extent(centred: Doubles) -> float:
    """From peak to peak, on a usual channel."""
    return float(np.nan_to_num(finite_median(np.fmax.reduce(centred, axis=1) - np.fmin.reduce(centred, axis=1))))


def _round_up(value: float) -> float:
    if not value > 0:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 1.5, 2, 3, 5, 7.5, 10, 15) if step * decade >= value)


def _shade_marks(axes: Axes, subject: Subject) -> None:
    """Bad stretches and gaps, on an axis in seconds."""
    height = axes.get_xaxis_transform()
    if spans := [(event.sample / subject.rate, event.duration / subject.rate) for event in subject.marked]:
        axes.broken_barh(spans, (0, 1), transform=height, color=drawing.MARK, alpha=0.15, lw=0.6, label="marked as bad")
    if gaps := [segment.start / subject.rate for segment in subject.result.segments[1:]]:
        axes.vlines(gaps, 0, 1, transform=height, color=drawing.REMOVED, linestyles=":", lw=0.8, label="gap")
