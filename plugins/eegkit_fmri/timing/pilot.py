"""The pilot, a few channels with a strong artifact; how long its waveform is, and where that recurs.

The period is the shortest lag at which the normalised autocorrelation of the pilot's slope is about as high as at any.
As in FASTR (Niazy et al. 2005), slices are then placed by cross-correlation with one waveform w. A window x repeats it
if 2 x.w / (x.x + w.w) is near 1. A cosine through three samples gives the peak's place between them (de Jong et al.
1990).
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from eegkit import Recording
from eegkit.dsp.arrays import Floats, Mask, bridge_missing
from eegkit.dsp.convolution import correlate
from eegkit.dsp.fir import short_lowpass
from eegkit.dsp.medians import running_median
from eegkit.plugin import BRAIN_TYPES, Context, Scratch

_FRAME_SECONDS = 0.1
_BLOCK_FRAMES = 600
# Three, so that the median survives one that fails; not the loudest, which may be broken or clipped.
_LOUDNESS_QUANTILES = (0.6, 0.72, 0.85)
# Above this lies the readout's oscillation, which would match itself a cycle off.
_HIGHEST_HZ = 200.0
_LEAST_CORRELATION = 0.55
_LEAST_SIMILARITY = 0.68
# The relative difference of two waveforms, and repeats to either side.
_OTHER_SEQUENCE, _LASTING_REPEATS = 0.2, 8
_BLOCK = 1 << 18
_SHORTEST_USUAL_SECONDS = 0.025
_MAINS_HZ = (50.0, 60.0)


@dataclass(frozen=True)
class Pilot:
    rate: float
    n_samples: int
    rows: list[int]
    source: Scratch
    band: Scratch
    frame: int
    power: Floats
    """The band's mean square in each frame of `frame` samples."""

    def filtered(self, start: int, stop: int) -> Floats:
        """The band, with zeros beyond the recording."""
        low, high = self._inside(start, stop)
        samples = self.band.read(low, high, list(range(len(self.rows))))
        if (low, high) == (start, stop):
            return samples
        places = np.arange(start, stop) - low
        return samples.take(places, axis=1, mode="clip") * ((places >= 0) & (places < high - low))

    def raw(self, start: int, stop: int) -> Floats:
        """The channels as recorded, with their end values beyond the recording."""
        low, high = self._inside(start, stop)
        samples = np.array([bridge_missing(row) for row in self.source.read(low, high, self.rows)], np.float64)
        if (low, high) == (start, stop):
            return samples
        return samples.take(np.arange(start, stop) - low, axis=1, mode="clip")

    def mean_power(self, start: float, stop: float) -> float:
        return float(np.median(np.mean(self.filtered(int(start), int(stop) + 1) ** 2, axis=1)))

    def _inside(self, start: int, stop: int) -> tuple[int, int]:
        low = min(max(start, 0), self.n_samples - 1)
        return low, max(min(stop, self.n_samples), low + 1)


def make_pilot(recording: Recording, source: Scratch, rows: list[int], context: Context) -> Pilot:
    rate, n = recording.rate, recording.n_samples
    chosen = _choose_rows(recording, source, rows)
    # The slope of the low-passed signal: EEG falls with frequency, and the artifact rises.
    taps = np.convolve(short_lowpass(min(_HIGHEST_HZ, rate / 5), rate, 1.5), [-0.5, 0, 0.5])
    reach, frame = len(taps) // 2, max(1, round(_FRAME_SECONDS * rate))
    pilot = Pilot(rate, n, chosen, source, context.scratch(len(chosen), n), frame, np.zeros(-(-n // frame), np.float32))

    def fill(start: int) -> None:
        stop = min(n, start + _BLOCK_FRAMES * frame)
        band = np.array([correlate(row - row[0], taps) for row in pilot.raw(start - reach, stop + reach)])
        pilot.band.write(start, list(range(len(chosen))), band)
        power = np.median(np.add.reduceat(band**2, np.arange(0, stop - start, frame), axis=1), axis=0) / frame
        pilot.power[start // frame :][: len(power)] = power

    for _ in context.map(fill, range(0, n, _BLOCK_FRAMES * frame), "finding the scan"):
        pass
    return pilot


def _choose_rows(recording: Recording, source: Scratch, rows: list[int]) -> list[int]:
    length = min(recording.n_samples, round(recording.rate / 2) + 1)
    loudness = np.zeros(len(rows))
    for start in np.linspace(0, recording.n_samples - length, 32).astype(int).tolist():
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(source.read(start, start + length, rows))
            loudness += np.nan_to_num(np.einsum("ij,ij->i", steps, steps), posinf=0)
    live = [index for index in np.argsort(loudness, kind="stable") if loudness[index] > 1e-6 * loudness.max()]
    on_head = [index for index in live if recording.channels[rows[index]].type in BRAIN_TYPES]
    ranked = [rows[index] for index in on_head or live] or rows
    if len(ranked) < 12:
        return ranked[-3:]
    return [ranked[int(quantile * len(ranked))] for quantile in _LOUDNESS_QUANTILES]


def find_period(pilot: Pilot, start: int, stop: int, shortest: float, longest: float) -> float | None:
    """The shortest lag, in samples, at which this stretch repeats about as well as at any."""
    band = pilot.filtered(start, stop).astype(np.float64)
    n = band.shape[1]
    longest = min(longest, n / 3)
    if longest < shortest + 2:
        return None
    band /= np.linalg.norm(band, axis=1, keepdims=True) + 1e-30
    size = 1 << (n + int(longest) + 1).bit_length()
    products = np.fft.irfft(np.sum(np.abs(np.fft.rfft(band, size)) ** 2, axis=0), size)[: int(longest) + 2]
    energy = np.concatenate([[0], np.cumsum(np.sum(band**2, axis=0))])
    lag = np.arange(len(products))
    correlation = products / (np.sqrt(energy[n - lag] * (energy[n] - energy[lag])) + 1e-30)
    lags, heights = _peaks(correlation, _LEAST_CORRELATION)
    if not np.any(lags >= shortest):
        return None
    best = min(1.0, heights[lags >= shortest].max())
    for hertz in _MAINS_HZ:
        # Hum repeats as faithfully as a scanner. No scanner repeats after one cycle of it and after two.
        cycles = [np.abs(lags - k * pilot.rate / hertz) < 0.01 * k * pilot.rate / hertz + 0.1 for k in (1, 2, 3)]
        if all(np.any(heights[near] > best - 0.1) for near in cycles):
            return None
    lags, heights = lags[lags >= shortest], heights[lags >= shortest]
    period = float(lags[np.argmax(1 - heights <= 1.5 * (1 - best) + 0.03)])
    # Aliases make some multiples of the period repeat better than the period itself.
    fair = lags[heights > 0.6 * best]
    for parts in range(int(period / max(shortest, _SHORTEST_USUAL_SECONDS * pilot.rate)), 1, -1):
        if np.all(np.abs(fair - period / parts * np.arange(1, parts)[:, None]).min(axis=1) < 0.5):
            return period / parts
    return period


def find_repeats(pilot: Pilot, onset: int, period: float, start: int, stop: int) -> Floats:
    """The times from `start` to `stop`, to a fraction of a sample, at which the waveform at `onset` recurs."""
    length = int(period)
    waves = pilot.filtered(onset, onset + length)
    energies = np.einsum("ij,ij->i", waves, waves) + 1e-20
    shares = energies / energies.sum()
    found, scores = [], []
    for first in range(start, stop, _BLOCK):
        count = min(_BLOCK, stop - first)
        band = pilot.filtered(first - 1, first + count + length)
        gains = np.array([correlate(row, wave / e) for row, wave, e in zip(band, waves, energies, strict=True)])
        times, heights = _peaks(overall := shares @ gains, 0.3)
        at = np.rint(times).astype(int)
        # Only the highest peaks can be repeats; the others are the waveform's own ripples.
        tallest = _tallest_within(times, heights, 0.3 * period)
        times, heights, at = times[tallest], heights[tallest], at[tallest]
        windows = sliding_window_view(band, length, axis=1)[:, at]
        local = np.einsum("ijk,ijk->ij", windows, windows) / energies[:, None]
        # 1 for the same waveform at the same size; unlike a correlation, it is small for faint noise.
        similarity = np.median(2 * gains[:, at] / (1 + local), axis=0) * heights / overall[at]
        found.append(first - 1 + times[similarity > _LEAST_SIMILARITY])
        scores.append(similarity[similarity > _LEAST_SIMILARITY])
    times, similarity = (np.concatenate([np.empty(0), *parts]) for parts in (found, scores))
    best = _tallest_within(times, similarity, 0.6 * period)
    if not best.any():
        return times
    # Movements change the waveform briefly, or by small steps. What jumps far and stays there is another sequence.
    times = times[best]
    distance = np.sqrt(2 * running_median(np.maximum(0, 1 - similarity[best]), _LASTING_REPEATS))
    jumped = distance > _OTHER_SEQUENCE + 1.5 * scipy.ndimage.minimum_filter1d(distance, 4 * _LASTING_REPEATS + 1)
    return np.asarray(times[distance < distance[jumped].min(initial=np.inf)])


def _peaks(curve: Floats, least: float) -> tuple[Floats, Floats]:
    """The places and heights of local maxima, from the cosine through each and its two neighbours."""
    inner = curve[1:-1]
    at = 1 + np.flatnonzero((inner > least) & (inner > curve[:-2]) & (inner >= curve[2:]))
    before, top, after = (curve[at + step].astype(np.float64) for step in (-1, 0, 1))
    frequency = np.arccos(np.clip((before + after) / (2 * top), 0, 1 - 1e-12))
    offset = np.clip(np.arctan((after - before) / (2 * top * np.sin(frequency))) / frequency, -0.499, 0.499)
    return at + offset, top / np.cos(frequency * offset)


def _tallest_within(times: Floats, scores: Floats, distance: float) -> Mask:
    """Which times have no better one within `distance`."""
    beaten = np.zeros(len(times), bool)
    for step in range(1, len(times)):
        close = times[step:] - times[:-step] < distance
        if not close.any():
            break
        beaten[step:] |= close & (scores[step:] <= scores[:-step])
        beaten[:-step] |= close & (scores[step:] > scores[:-step])
    return ~beaten
