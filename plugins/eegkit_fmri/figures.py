"""The report's sections on scanner EEG: the start of the scan, the heartbeats, and the ballistocardiogram."""

from collections.abc import Iterator

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from eegkit import Event, Recording
from eegkit.dsp.arrays import Indices
from eegkit.plugin import BadStretches
from eegkit_fmri.bcg.locked import locked_mean
from eegkit_fmri.qrs.step import BEAT, Qrs

_STRIP_SECONDS = 10


def scan_start(recording: Recording, original: Recording | None) -> Iterator[Event]:
    for entry in reversed(recording.history):
        if entry.method == "crop":  # The runs' times are no longer those of the result.
            return
        if entry.method == "fastr" and entry.findings.get("runs"):
            caption = "The start of the first scan, where a residual is most likely. Later steps have acted too."
            yield Event(round(entry.findings["runs"][0]["start_s"] * recording.rate), caption)


def heart_rate(recording: Recording, original: Recording | None) -> Iterator[object]:
    beats = _beats(recording)
    in_one_segment = np.diff(np.searchsorted([segment.start for segment in recording.segments], beats, "right")) == 0
    times, rates = beats[1:][in_one_segment] / recording.rate, 60 * recording.rate / np.diff(beats)[in_one_segment]
    if not len(rates):
        return
    yield {"median_bpm": round(float(np.median(rates)))}
    figure = _figure(2.3, wspace=0.08)
    figure.set_label(
        "The heart rate from each QRS mark to the next. A lone point at half the usual rate is a missed beat; a pair "
        "far above it is a false or an early one. Stretches marked as bad are shaded."
    )
    course, counts = figure.subplots(1, 2, sharey=True, width_ratios=[6, 1])
    course.plot(times, rates, ".", markersize=3.5 if len(rates) < 2000 else 1.2)
    bad = BadStretches(recording).events
    spans = [(event.sample / recording.rate, event.duration / recording.rate) for event in bad]
    course.broken_barh(spans, (0, 1), transform=course.get_xaxis_transform(), color="C3", alpha=0.15, lw=0.6)
    limits, seconds = (max(0, rates.min() - 8), rates.max() + 8), recording.n_samples / recording.rate
    course.set(xlabel="Time (s)", ylabel="Heart rate (bpm)", xlim=(0, seconds), ylim=limits)
    course.grid(axis="y")
    counts.hist(rates, 30, range=limits, histtype="stepfilled", orientation="horizontal", alpha=0.7)
    counts.set(xlabel="Beats")
    yield figure


def ecg_with_marks(recording: Recording, original: Recording | None) -> Figure | None:
    used = [entry.findings.get("channel") for entry in recording.history if entry.method == Qrs.name]
    names = [name for name in used if name in recording.channel_names]
    names += [channel.name for channel in recording.channels if channel.type == "ecg"]
    if not names or len(beats := _beats(recording)) < 3:
        return None
    intervals, length = np.diff(beats), min(recording.n_samples, round(_STRIP_SECONDS * recording.rate))
    oddest = beats[1 + abs(np.diff(np.log(intervals))).argmax()]
    figure = _figure(3, hspace=0.55)
    figure.set_label(f"The ECG with its marks, on {names[0]}. Each heartbeat should have one, at the same place in it.")
    strips = {"In the middle": beats[len(beats) // 2], "Where the rhythm changes most": oddest}
    for axes, (title, centre) in zip(figure.subplots(2), strips.items(), strict=True):
        start = int(np.clip(centre - length // 2, 0, recording.n_samples - length))
        ecg, marks = (
            recording.get(start, start + length, names[0])[0],
            beats[(beats >= start) & (beats < start + length)],
        )
        axes.plot(np.arange(start, start + length) / recording.rate, ecg, linewidth=0.7)
        axes.plot(marks / recording.rate, ecg[marks - start], "o", color="C3", markersize=4)
        axes.set(title=title, ylabel="µV", xmargin=0)
    axes.set_xlabel("Time (s)")
    return figure


def pulse_residual(recording: Recording, original: Recording | None) -> Figure | None:
    removals = [entry.findings for entry in recording.history if entry.method.partition("-")[0] == "pulse"]
    if not (removals and (after := locked_mean(recording, _beats(recording)))):
        return None
    panels = [("After", "C0", after.milliseconds, after.mean), ("By chance", "C2", after.milliseconds, after.chance)]
    if before := removals[0].get("_mean_before"):
        panels.insert(0, ("Before", "C1", np.array(before["milliseconds"]), np.array(before["mean"])))
    figure = _figure(2.3, wspace=0.08)
    figure.set_label(
        f"The ballistocardiogram (BCG): the mean over {after.beats} beats, on {len(after.mean)} channels. "
        "With every second beat inverted, the artifact cancels and chance remains. A mean after the cleaning that is "
        "far larger than chance shows a residual."
    )
    grid = figure.subplots(1, len(panels), sharey=True)
    for axes, (title, colour, times, mean) in zip(grid, panels, strict=True):
        lines = [np.column_stack([times, line]) for line in mean]
        axes.add_collection(LineCollection(lines, color=colour, linewidth=0.5, alpha=0.6))
        axes.autoscale()
        axes.set(title=title, xlabel="Time from the R peak (ms)", xmargin=0)
        axes.set_title(f"RMS {np.sqrt(np.mean(mean**2)):.3g} µV", loc="right", fontsize=8)
    grid[0].set_ylabel("µV")
    return figure


def _figure(height: float, **spaces: float) -> Figure:
    """With fixed margins, since an automatic layout takes longer than the drawing."""
    figure = Figure((10, height))
    figure.subplots_adjust(left=0.08, right=0.985, bottom=0.45 / height, top=1 - 0.25 / height, **spaces)
    return figure


def _beats(recording: Recording) -> Indices:
    return np.unique(np.array([event.sample for event in recording.events if event.label == BEAT], np.int64))
