"""The ECG as the detector sees it: thinned, band-passed, and as energy."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, Indices, as_float32
from eegkit.dsp.convolution import correlate, polyphase
from eegkit.dsp.fir import difference, short_lowpass
from eegkit.dsp.medians import running_median
from eegkit_fmri.heart import _kernels
from eegkit_fmri.heart.rhythm import LONGEST_INTERVAL

LARGEST_VALUE = 1e12
"""A value whose square may overflow is no more a signal than NaN is."""
_LEAST_WORKING_RATE = 110
_MUSCLE_SECONDS = 0.028
_ENERGY_SECONDS = 0.04
_MARGIN_SECONDS = 0.6
# The published F adds 1/150 of a maximum with each sample at 125 Hz, and keeps it for 0.3 s.
_NOISE_WEIGHT = 0.3 * 125 / 150


@dataclass(frozen=True)
class Settings:
    """See the parameters of the step."""

    low: float | None
    high: float
    teager: float
    threshold: float
    sink: float
    dead_time: float
    recover: bool
    correct: bool


@dataclass(frozen=True)
class Trace:
    wave: Floats
    energy: Floats
    tops: Floats
    """The highest energy of each stretch of LONGEST_INTERVAL."""
    rate: float
    factor: int
    margin: int
    """So many samples at each end lie outside the recording, so that a window around any beat fits."""

    def samples(self, seconds: float) -> int:
        return max(1, round(seconds * self.rate))

    def around(self, beats: Indices, seconds: float) -> Floats:
        """A row of the wave for each beat."""
        reach = self.samples(seconds)
        return self.wave.take(beats[:, None] + np.arange(-reach, reach + 1))

    def at_full_rate(self, positions: Floats | Indices) -> Indices:
        return np.rint((positions - self.margin) * self.factor).astype(np.int64)


def thinning(rate: float) -> int:
    return max(1, int(rate / _LEAST_WORKING_RATE))


def thin(signal: Floats, factor: int, margin: int = 0) -> Floats:
    """Every factor-th sample, low-passed enough to keep aliases out of a QRS, less the first value."""
    phases, count = _phases(factor), (len(signal) - 1) // factor + 1 + 2 * margin
    return kernels.decimate(signal, phases, -(margin + phases.shape[1] // 2) * factor, count, signal[0])


@lru_cache(maxsize=8)
def _phases(factor: int) -> Floats:
    return polyphase(short_lowpass(0.5, factor, 1) if factor > 1 else np.ones(1), factor)


@lru_cache(maxsize=8)
def moving_average(width: float) -> Floats:
    """Centred taps for a width that need be no whole number of samples."""
    reach = int(np.ceil((width - 1) / 2))
    taps = np.clip((width + 1) / 2 - abs(np.arange(-reach, reach + 1.0)), 0, 1)
    return as_float32(taps / taps.sum())


@lru_cache(maxsize=8)
def bandpass_taps(low: float, high: float, rate: float, smoothing: float = 0.0) -> Floats:
    slow, fast = short_lowpass(low, rate, 2), short_lowpass(min(high, rate / 2), rate, 2)
    taps = difference(fast, slow)
    taps = np.convolve(taps, moving_average(max(1, smoothing * rate)))
    # The tails cost a third of the work and do next to nothing. What is left must still block a constant.
    tail = int(np.argmax(abs(taps) > 0.002 * taps.max()))
    taps = taps[tail : len(taps) - tail]
    return as_float32(taps - taps.sum() * np.hanning(len(taps)) / np.hanning(len(taps)).sum())


def make_trace(ecg: Floats, full_rate: float, low: float, settings: Settings) -> Trace:
    factor = thinning(full_rate)
    rate = full_rate / factor
    taps, margin = bandpass_taps(low, settings.high, rate, _MUSCLE_SECONDS), round(_MARGIN_SECONDS * rate)
    wave = correlate(thin(ecg, factor, margin + len(taps) // 2), taps)
    lag = max(1, round(rate / (4 * settings.teager)))
    energy = _kernels.teager(wave, lag, moving_average(_ENERGY_SECONDS * rate))
    starts = np.arange(margin, len(energy) - margin, round(LONGEST_INTERVAL * rate))
    return Trace(wave, energy, np.maximum.reduceat(energy, starts), rate, factor, margin)


def threshold_crossings(trace: Trace, settings: Settings) -> Indices:
    """The peaks of the energy that reach the combined adaptive threshold."""
    energy, span = trace.energy[trace.margin : -trace.margin], trace.samples(LONGEST_INTERVAL)
    ceilings = np.full_like(trace.tops, np.inf)
    if settings.recover:
        # The beats to come bound the size that is expected, so that neither a burst nor a drop in size blinds.
        ceilings = as_float32(running_median(trace.tops, 1))
    dead = trace.samples(settings.dead_time)
    found = _kernels.cross(energy, trace.rate, settings.threshold, settings.sink, _NOISE_WEIGHT, dead, ceilings, span)
    return found + trace.margin
