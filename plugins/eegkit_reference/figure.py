"""The figure of a comparison: traces on one scale, and spectra."""

import math

import numpy as np
from matplotlib.figure import Figure

from eegkit import EegkitError, Recording
from eegkit.plugin import Samples, abridge
from eegkit_reference.comparison import Comparison

_COLOURS = {"avg": "#7f7f7f", "find": "#d55e00", "calc": "#0072b2"}
_WINDOW_SECONDS = 2.0
_MOST_WINDOWS = 64
_MOST_DRAWN = 1_000_000


def draw(comparison: Comparison, start: float, seconds: float) -> Figure:
    estimates = comparison.estimates
    first, stop = stretch(estimates, start, seconds)
    figure = Figure(figsize=(12, 6), dpi=110, layout="constrained")
    axes = figure.subplot_mosaic([[method, "spectra"] for method in _COLOURS], width_ratios=[3, 2])
    times = np.arange(first, stop) / estimates.rate
    frequencies, densities = _spectra(estimates)
    for (method, colour), trace, density in zip(_COLOURS.items(), estimates.get(first, stop), densities, strict=True):
        axis = axes[method]
        axis.plot(times, trace - trace.mean(), color=colour, linewidth=0.6)
        facts = f"RMS {comparison.rms[method]:.3g} µV, largest bipolar |r| {comparison.bipolar_correlation[method]:.2f}"
        axis.set_title(f"{method}: {facts}", loc="left", fontsize=10)
        axis.set_ylabel("µV")
        axis.margins(x=0)
        axis.tick_params(labelbottom=method == "calc")
        if density.any():
            axes["spectra"].loglog(frequencies, density, color=colour, linewidth=0.9, label=method)
    for method in ("find", "calc"):
        axes[method].sharex(axes["avg"])
        axes[method].sharey(axes["avg"])
    axes["avg"].autoscale(axis="y")
    axes["calc"].set_xlabel("seconds")
    between = ",  ".join(f"{a} and {b} {r:.2f}" for (a, b), r in comparison.correlations.items())
    axes["spectra"].set_title(f"r: {between}", loc="left", fontsize=10)
    axes["spectra"].set(xlabel="Hz", ylabel="µV²/Hz")
    axes["spectra"].grid(alpha=0.3)
    if densities.any():
        axes["spectra"].legend()
    title = f"The reference of {len(comparison.channels)} channels: {abridge(comparison.channels, 4)}"
    figure.suptitle(title, parse_math=False)
    return figure


def stretch(recording: Recording, start: float, seconds: float) -> tuple[int, int]:
    duration = recording.n_samples / recording.rate
    if not (0 <= start < duration and seconds > 0):
        raise EegkitError(
            f"{seconds:g} s from {start:g} s on cannot be drawn, as the recording lasts {duration:g} s. "
            "Give a start within it and a positive length."
        )
    first = math.floor(start * recording.rate)
    stop = min(recording.n_samples, first + math.ceil(min(seconds, duration) * recording.rate))
    if stop - first > _MOST_DRAWN:
        raise EegkitError(f"{seconds:g} s are too many to draw. Give at most {_MOST_DRAWN // recording.rate:g}.")
    return first, stop


def _spectra(estimates: Recording) -> tuple[Samples, Samples]:
    """Welch's, from a bounded number of windows spread over the recording, none across a pause."""
    longest = max(segment.stop - segment.start for segment in estimates.segments)
    length = min(longest, max(8, round(_WINDOW_SECONDS * estimates.rate)))
    starts = np.concatenate([np.arange(s.start, s.stop - length + 1, (length + 1) // 2) for s in estimates.segments])
    starts = starts[:: math.ceil(len(starts) / _MOST_WINDOWS)]
    taper, power = np.hanning(length + 2)[1:-1], np.zeros((len(estimates.channels), length // 2 + 1))
    for at in starts:
        window = estimates.get(at, at + length).astype(np.float64)
        power += np.abs(np.fft.rfft((window - window.mean(1, keepdims=True)) * taper)) ** 2
    power *= 2 / (len(starts) * estimates.rate * (taper @ taper))
    return np.fft.rfftfreq(length, 1 / estimates.rate)[1:], power[:, 1:]
