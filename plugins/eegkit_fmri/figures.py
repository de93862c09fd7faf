"""The report's sections on scanner EEG: the start of the scan, the heart rate, and what keeps step with the heart."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from eegkit import Event, Recording
from eegkit.dsp.arrays import Indices, even_sample
from eegkit.plugin import BRAIN_TYPES, BadStretches, select_channels
from eegkit_fmri.qrs.step import BEAT

_MOST_BEATS, _FEWEST_BEATS = 300, 10
_MOST_CHANNELS = 64
_AROUND_SECONDS = (0.2, 0.7)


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
    figure = Figure((10, 2.3), layout="constrained")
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
    counts.hist(rates, 30, range=limits, orientation="horizontal", alpha=0.7)
    counts.set(xlabel="Beats")
    yield figure


def pulse_residual(recording: Recording, original: Recording | None) -> Figure | None:
    """The mean around the beats, beside a mean with alternating signs, in which all that repeats cancels."""
    lead, tail = (round(seconds * recording.rate) for seconds in _AROUND_SECONDS)
    brain = select_channels(recording.channels, None, default_types=BRAIN_TYPES)
    good = np.array([row for row in brain if not recording.channels[row].bad] or brain, np.int64)
    rows, beats = np.unique(even_sample(good, _MOST_CHANNELS)).tolist(), _beats(recording)
    beats = np.concatenate([beats[(beats >= s.start + lead) & (beats <= s.stop - tail)] for s in recording.segments])
    removed = any(entry.method.partition("-")[0] == "pulse" for entry in recording.history)
    if not (removed and rows and len(beats) >= _FEWEST_BEATS and tail > 1):
        return None
    beats = beats[np.linspace(0, len(beats) - 1, min(_MOST_BEATS, len(beats) // 2 * 2)).round().astype(int)]
    means = np.zeros((2, len(rows), lead + tail))
    for number, beat in enumerate(beats):
        samples = recording.get(beat - lead, beat + tail, rows).astype(np.float64)
        samples[~np.isfinite(samples).all(1)] = 0
        means += np.multiply.outer([1, (-1) ** number], samples - samples.mean(1, keepdims=True)) / len(beats)
    figure = Figure((10, 2.1), layout="constrained")
    figure.set_label(
        f"What remains in step with the heart: the result's mean over {len(beats)} beats, on {len(rows)} channels. "
        "With every second beat inverted, the pulse artifact cancels and chance remains. A left panel far larger than "
        "the right shows a residual."
    )
    grid = figure.subplots(1, 2, sharey=True)
    for axes, mean, colour, title in zip(grid, means, ("C0", "C2"), ("Mean", "By chance"), strict=True):
        axes.plot(1000 * np.arange(-lead, tail) / recording.rate, mean.T, color=colour, linewidth=0.5, alpha=0.6)
        axes.set(title=title, xlabel="Time from the R peak (ms)", xmargin=0)
        axes.set_title(f"RMS {np.sqrt(np.mean(mean**2)):.2g} µV", loc="right", fontsize=8)
    grid[0].set_ylabel("µV")
    return figure


def _beats(recording: Recording) -> Indices:
    return np.unique(np.array([event.sample for event in recording.events if event.label == BEAT], np.int64))
