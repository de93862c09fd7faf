"""Peaks of the ECG's energy that may be beats, each with its evidence.

The ECG x is thinned and band-passed. Its k-Teager energy x[n]^2 - x[n - k] x[n + k] (Kim et al. 2004) is compared with
the combined adaptive threshold M + F + R of Christov (2004), which follows the beats' size, the noise and the rhythm.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, Indices, Mask, as_float32, even_sample
from eegkit.dsp.convolution import polyphase
from eegkit.dsp.fir import difference, short_lowpass
from eegkit.dsp.medians import upper_median
from eegkit_fmri.qrs import _kernels
from eegkit_fmri.qrs.rhythm import LONGEST_INTERVAL, local_median

LARGEST_VALUE = 1e12
"""A value whose square may overflow is no more a signal than NaN is."""
_LEAST_WORKING_RATE = 110
_MUSCLE_SECONDS = 0.028
_ENERGY_SECONDS = 0.04
_MARGIN_SECONDS = 0.6
# The published F adds 1/150 of a maximum with each sample at 125 Hz, and keeps it for 0.3 s.
_NOISE_WEIGHT = 0.3 * 125 / 150
ALIKE = 0.9
"""The correlation from which a peak has the usual beat's shape."""
ABOVE_NOISE = 14
DISTINCT = 40
"""Prominences. Runs of peaks in noise stay below the first, and single ones below the second."""
_TEMPLATE_REACH = 0.1
_SLACK = 0.035
_BEATS_IN_TEMPLATE = 64
_TINY = np.finfo(np.float32).tiny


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
    phases, count = _phases(factor), (len(ecg) - 1) // factor + 1 + 2 * margin
    wave = _kernels.band(ecg, phases, -(margin + len(taps) // 2 + phases.shape[1] // 2) * factor, count, taps)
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
        ceilings = as_float32(local_median(trace.tops, 1))
    dead = trace.samples(settings.dead_time)
    found = _kernels.cross(energy, trace.rate, settings.threshold, settings.sink, _NOISE_WEIGHT, dead, ceilings, span)
    return found + trace.margin


class Candidates:
    """The rows of `table` are the attributes below, so that choosing among the columns is one operation."""

    def __init__(self, table: Floats) -> None:
        self.table = table
        self.peaks: Indices = table[0].astype(np.int64)
        self.size: Floats = table[1]
        """The root of the energy."""
        self.prominence: Floats = table[2]
        """The energy over that of the quiet third of the second around. Noise and EEG have about 5."""
        self.aligned: Floats = table[3]
        """Where the template fits best, to a fraction of a sample."""
        self.correlation: Floats = table[4]
        self.hertz: Floats = table[5]
        """The mean frequency: a QRS complex is sharper than a P or T wave."""
        self.noise_level: Floats = table[6]
        """The energy that a third of the second around exceeds."""

    def __len__(self) -> int:
        return len(self.peaks)

    def only(self, chosen: Mask) -> "Candidates":
        return self if np.count_nonzero(chosen) == len(self) else Candidates(self.table.compress(chosen, axis=1))

    def plus(self, others: "Candidates") -> "Candidates":
        table = np.hstack([self.table, others.table])
        return Candidates(table.take(np.argsort(table[0], kind="stable"), axis=1))


def examine(trace: Trace, peaks: Indices, template: Floats) -> Candidates:
    shift, correlation, radians = _kernels.match(trace.wave, peaks, template, trace.samples(_SLACK))
    size, hertz = np.sqrt(trace.energy[peaks]), radians * (trace.rate / (2 * np.pi))
    prominence, noise_level = _surroundings(trace, peaks)
    return Candidates(np.array([peaks, size, prominence, peaks + shift, correlation, hertz, noise_level]))


def _surroundings(trace: Trace, peaks: Indices) -> tuple[Floats, Floats]:
    step, top = trace.samples(0.06), trace.energy[peaks]
    # Near an end the second is moved inwards, as the margin is quieter than any signal.
    first = np.maximum(np.minimum(peaks - 8 * step, len(trace.energy) - trace.margin - 16 * step), trace.margin)
    quiet, noise_level = _kernels.terciles(trace.energy, first, step)
    return top / np.maximum(quiet, 1e-6 * top + _TINY), noise_level


def usual_beat(trace: Trace, peaks: Indices) -> Floats:
    """The mean of the commonest sharp shape among the prominent peaks."""
    for tried in (even_sample(peaks, 2 * _BEATS_IN_TEMPLATE), peaks):
        prominence, _ = _surroundings(trace, tried)
        if upper_median(prominence) > DISTINCT:
            break
    # Most of the signal may be noise, around a few seconds of ECG.
    least = DISTINCT if np.count_nonzero(prominence > 2 * DISTINCT) >= 4 else min(upper_median(prominence), DISTINCT)
    peaks = even_sample(tried[prominence >= least], _BEATS_IN_TEMPLATE)
    shapes = _unit(trace.around(peaks, _TEMPLATE_REACH))
    squares = np.square(np.maximum(shapes @ shapes.T, 0))
    votes = np.square(squares).sum(axis=1) * _norms(shapes[:, 1:] - shapes[:, :-1])
    shift, correlation, _ = _kernels.match(trace.wave, peaks, shapes[votes.argmax()], trace.samples(_SLACK))
    alike = (peaks + np.rint(shift).astype(np.int64))[correlation >= min(0.8, correlation.max())]
    return as_float32(_unit(trace.around(alike, _TEMPLATE_REACH)).mean(axis=0))


def sharpness(template: Floats, rate: float) -> float:
    """The share of the energy above 22 Hz: some thousandths or more in a QRS complex, less in a pulse artifact."""
    power = abs(_tapered_fourier(len(template)) @ template) ** 2
    return float(power[int(22 * 128 / rate) + 1 :].sum() / max(power.sum(), 1e-30))


@lru_cache(maxsize=8)
def _tapered_fourier(length: int) -> NDArray[np.complex128]:
    return np.fft.rfft(np.diag(np.hanning(length)), 128, axis=0)


def _norms(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.add.reduce(rows * rows, axis=1)))


def _unit(rows: Floats) -> Floats:
    return as_float32(rows / (_norms(rows)[:, None] + _TINY))
