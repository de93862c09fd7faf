"""Tells which spectral lines stand out, from a bounded sample of a recording.

In each window, the periodogram at a line is divided by the median of its flanks. For noise that ratio is roughly
exponential, so its mean over the windows has a threshold for a stated rate of false alarms.
"""

import math
from collections.abc import Sequence

import numpy as np

from eegkit import EegkitError, Recording
from eegkit.dsp.spectra import tapered_transform
from eegkit.plugin import Context, Samples
from eegkit_filters.filtering import window_starts

# Bins of 0.25 Hz, which is how far line noise may wander.
_WINDOW_SECONDS = 4.0
_SHORTEST_SECONDS = 1.0
# In bins from a line: where the Hann window's main lobe has ended, and how many make up the background on each side.
_LOBE, _FLANK = 3, 12
# The chance that noise passes for a given line, in any of the channels.
_FALSE_ALARMS = 1e-4
# Rounding to float32 puts lines of its own into a periodic signal.
_ROUNDING = 1e-6


def wander(frequency: float) -> float:
    """How far a line may lie from its nominal frequency: mains strays by 0.1 %, and harmonics with it."""
    return max(0.25, frequency / 1000)


def prominent(recording: Recording, rows: list[int], lines: Sequence[float], context: Context) -> dict[float, float]:
    """The lines that stand out in some channel, each with its decibels over the background in the clearest one."""
    length = min(round(_WINDOW_SECONDS * recording.rate), max(s.stop - s.start for s in recording.segments))
    taper = np.hanning(length)
    bins_per_hz = length / recording.rate

    def measure(start: int) -> Samples:
        samples = recording.get(start, start + length, rows)
        samples[~np.isfinite(samples).all(1)] = 0
        floor = (_ROUNDING * np.abs(samples).max(1).astype(np.float64) * taper.mean()) ** 2
        power = np.abs(tapered_transform(samples, taper)) ** 2
        return np.array([_over_background(power, floor, f * bins_per_hz, wander(f) * bins_per_hz) for f in lines])

    if not lines:
        return {}
    if length < _SHORTEST_SECONDS * recording.rate:
        raise EegkitError(
            f"finding mains takes {_SHORTEST_SECONDS:g} s without a pause, and there are only {bins_per_hz:.2g} s. "
            "Apply the notch before cropping, or give the `frequency` and harmonics = false."
        )
    starts = window_starts(recording, length)
    ratios = sum(context.map(measure, starts, "looking for mains", bytes_each=40 * len(rows) * length), np.zeros(1))
    peak, left, right = ratios.swapaxes(0, 1) / len(starts)
    # A steady heartbeat makes a comb of lines, and a tooth among its equals is not mains.
    clearest = np.where(peak > 2 * np.minimum(left, right), peak, 0).max(1)
    # A mean of n exponential variables rarely passes 1 + sqrt(2 t / n) + t / n, with t = -log(probability).
    # The factor allows for a background that is itself estimated, and for taking the highest of a few bins.
    surprise = math.log(len(rows) / _FALSE_ALARMS) / len(starts)
    threshold = 2 * (1 + math.sqrt(2 * surprise) + surprise)
    return {f: 10 * math.log10(ratio) for f, ratio in zip(lines, clearest, strict=True) if ratio > threshold}


def _over_background(power: Samples, floor: Samples, centre: float, reach: float) -> Samples:
    """The highest power at the line, below it and above it: three rows with a column for each channel."""
    low, high = round(centre - reach), round(centre + reach)
    flanks = power[:, 1 : max(1, low - _LOBE + 1)][:, -_FLANK:], power[:, high + _LOBE :][:, :_FLANK]
    sides = [flank for flank in flanks if flank.size]
    # The higher side counts, so that an earlier filter's slope is no line. The median of noise is ln 2 of its mean.
    background = np.max([floor, *(np.median(side, 1) / math.log(2) for side in sides)], 0)
    peaks = np.array([part.max(1) for part in (power[:, low : high + 1], sides[0], sides[-1])])
    ratio: Samples = np.divide(peaks, background, out=np.zeros_like(peaks), where=background > 0)
    return ratio
