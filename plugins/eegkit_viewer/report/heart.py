"""The heart rate, and what the EEG still holds in step with the heart."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from eegkit_viewer.report import drawing
from eegkit_viewer.report.drawing import Floats
from eegkit_viewer.report.subject import Subject
from eegkit_viewer.report.traces import shade_marks

_MOST_BEATS = 300
_MOST_CHANNELS = 64
_FEWEST_BEATS = 10
_AROUND_SECONDS = (0.2, 0.7)


def heart_rates(subject: Subject) -> tuple[Floats, Floats]:
    """Seconds and beats a minute, of the intervals that span no pause."""
    beats = np.array(subject.beats, np.float64)
    same = np.diff(np.searchsorted([segment.start for segment in subject.result.segments], beats, "right")) == 0
    return beats[1:][same] / subject.rate, 60 * subject.rate / np.diff(beats)[same]


def heart(subject: Subject) -> Iterator[object]:
    times, rates = heart_rates(subject)
    if not len(rates):
        return
    figure = drawing.new_figure(
        2.3,
        "The heart rate from each QRS mark to the next. A lone point at half the usual rate is a missed beat; a pair "
        "far above it is a false or an early one.",
    )
    course, counts = figure.subplots(1, 2, sharey=True, width_ratios=[6, 1])
    course.plot(times, rates, ".", color=drawing.AFTER, markersize=3.5 if len(rates) < 2000 else 1.2)
    shade_marks(course, subject)
    limits = max(0, rates.min() - 8), rates.max() + 8
    course.set(
        xlabel="Time (s)", ylabel="Heart rate (bpm)", xlim=(0, subject.result.n_samples / subject.rate), ylim=limits
    )
    course.grid(axis="y")
    counts.hist(rates, 30, range=limits, orientation="horizontal", color=drawing.AFTER, alpha=0.7)
    counts.set(xlabel="Beats")
    yield figure


def locked_to_beats(subject: Subject) -> Figure | None:
    """The mean around the beats, beside a mean with alternating signs, in which all that repeats cancels."""
    lead, tail = (round(seconds * subject.rate) for seconds in _AROUND_SECONDS)
    rows, segments = drawing.evenly(subject.rows, _MOST_CHANNELS), subject.after.segments
    fitting = [b for s in segments for b in subject.beats if s.start + lead <= b <= s.stop - tail]
    if len(fitting) < _FEWEST_BEATS or tail < 2:
        return None
    beats = drawing.evenly(fitting, min(_MOST_BEATS, len(fitting) // 2 * 2))
    means = np.zeros((2, len(rows), lead + tail))
    for number, beat in enumerate(beats):
        samples = subject.after.get(beat - lead, beat + tail, rows).astype(np.float64)
        samples[~np.isfinite(samples).all(1)] = 0
        means += np.multiply.outer([1, (-1) ** number], samples - samples.mean(1, keepdims=True)) / len(beats)
    figure = drawing.new_figure(
        2.1,
        f"What remains in step with the heart: the result's mean over {len(beats)} beats, on {len(rows)} channels. "
        "With every second beat inverted, the pulse artifact cancels and chance remains. A left panel far larger than "
        "the right shows a residual.",
    )
    titles = "Mean around the beats", "By chance"
    for axes, mean, colour, title in zip(
        grid := figure.subplots(1, 2, sharey=True), means, (drawing.AFTER, drawing.REMOVED), titles, strict=True
    ):
        axes.plot(1000 * np.arange(-lead, tail) / subject.rate, mean.T, color=colour, linewidth=0.5, alpha=0.6)
        axes.set(title=title, xlabel="Time from the R peak (ms)", xmargin=0)
        axes.set_title(f"RMS {np.sqrt(np.mean(mean**2)):.2g} {subject.unit}", loc="right", fontsize=8)
    grid[0].set_ylabel(subject.unit)
    return figure
