"""The first screen: a few numbers, and the signal's size through the whole recording."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from eegkit_viewer.report import drawing
from eegkit_viewer.report.drawing import Floats
from eegkit_viewer.report.heart import heart_rates
from eegkit_viewer.report.markup import Folded, Tiles, brief, rounded
from eegkit_viewer.report.subject import Subject
from eegkit_viewer.report.traces import shade_marks

_MOST_COLUMNS = 600
_MOST_IMAGE_ROWS = 260
_MOST_STRETCHES = 100


def overview(subject: Subject) -> Iterator[object]:
    yield Tiles(list(_tiles(subject)))
    if (subject.levels.rms > 0).any():
        yield _figure(subject)
    if loud := sorted(subject.loud, key=lambda event: -(event.score or 0))[:_MOST_STRETCHES]:
        rows = [
            {
                "start_s": round(event.sample / subject.rate, 1),
                "length_s": round(event.duration / subject.rate, 1),
                "times the usual size": rounded(event.score or 0),
                "channels": brief(event.channels),
            }
            for event in loud
        ]
        yield Folded(f"Loud stretches, largest first ({len(loud)} of {len(subject.loud)})", rows)
    if subject.comparison and subject.comparison.notes:
        yield " ".join(subject.comparison.notes)


def _tiles(subject: Subject) -> Iterator[tuple[str, str]]:
    sizes = [subject.levels.rms]
    if subject.comparison:
        sizes.insert(0, subject.comparison.levels_before.rms[subject.rows])
    usual = " → ".join(brief(rounded(drawing.middle(rms))) for rms in sizes)
    yield f"{usual} {subject.unit}", "median RMS"
    length = subject.result.n_samples / subject.rate
    for events, label in ((subject.marked, "marked bad"), (subject.loud, "loud")):
        yield f"{brief(rounded(100 * subject.seconds(events) / length))} %", f"of the time {label}"
    channels = subject.result.channels
    yield f"{sum(channel.bad for channel in channels)} of {len(channels)}", "channels marked bad"
    if len(rates := heart_rates(subject)[1]):
        yield f"{np.median(rates):.0f} bpm", "median heart rate"


def _figure(subject: Subject) -> Figure:
    levels, count = subject.levels, len(subject.rows)
    window = np.median(np.diff(levels.edges)) / subject.rate
    firsts = np.arange(0, levels.rms.shape[1], -(-levels.rms.shape[1] // _MOST_COLUMNS))
    edges = np.append(levels.edges[firsts], levels.edges[-1]) / subject.rate
    figure = drawing.new_figure(
        4.6 if count > 8 else 3.6,
        f"The signal's size in windows of {window:.3g} s. Above: the median of {count} channels, on the range from the "
        "10th to the 90th percentile. Below: each channel"
        + " after cleaning" * bool(subject.before)
        + " against its own median. Red marks an artifact or strong brain activity, and blue a quiet or lost signal."
        + " Each column shows the largest of several windows." * (len(firsts) < levels.rms.shape[1]),
    )
    grid = figure.add_gridspec(2, 2, width_ratios=[1, 0.015], height_ratios=[1, 1.25 if count > 8 else 0.7])
    above = figure.add_subplot(grid[0, 0])
    below = figure.add_subplot(grid[1, 0], sharex=above)

    def pooled(rms: Floats) -> Floats:
        return np.asarray(np.fmax.reduceat(rms, firsts, axis=1), np.float64)

    curves = [(levels.rms, drawing.AFTER, "after" if subject.before else "recording")]
    if subject.comparison:
        curves.insert(0, (subject.comparison.levels_before.rms[subject.rows], drawing.BEFORE, "before"))
    for rms, colour, label in curves:
        steps = np.repeat(pooled(np.where(rms > 0, rms, np.nan)), 2, axis=1)
        drawing.band(above, np.repeat(edges, 2)[1:-1], steps, colour, label)
    shade_marks(above, subject)
    above.set(yscale="log", ylabel=f"RMS ({subject.unit})", xlim=edges[[0, -1]])
    low, high = above.get_ylim()
    above.set_ylim(max(low, min(drawing.middle(levels.usual) / 30, high / 10)) / 1.2, high * 1.2)
    above.tick_params(labelbottom=False)
    above.grid(axis="y")
    drawing.plain_logarithms(above.yaxis)
    drawing.legend_above(above)

    # More rows than pixels would hide a channel.
    tops = np.arange(0, count, -(-count // _MOST_IMAGE_ROWS))
    ratios = np.fmax.reduceat(pooled(levels.rms) / levels.usual[:, None], tops, axis=0).clip(1 / 8, 8)
    colours = colormaps["RdBu_r"].with_extremes(bad="#b9c0c8")
    mesh = below.pcolormesh(edges, np.append(tops, count) - 0.5, ratios, norm=LogNorm(1 / 8, 8), cmap=colours)
    ticks = range(0, count, -(-count // (20 if count > 8 else 8)))
    below.set_yticks(ticks, [drawing.short(subject.names[row]) for row in ticks], fontsize=7)
    below.set(xlabel="Time (s)", ylim=(count - 0.5, -0.5))
    bar = figure.colorbar(mesh, figure.add_subplot(grid[1, 1]), label="RMS / usual RMS")
    bar.set_ticks([1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8], labels=["1/8", "1/4", "1/2", "1", "2", "4", "8"])
    bar.minorticks_off()
    return figure
