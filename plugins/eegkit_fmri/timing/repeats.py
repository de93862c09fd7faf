"""How long the artifact's waveform is, and where it recurs."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegkit.dsp.arrays import Floats, Mask
from eegkit.dsp.convolution import correlate
from eegkit_fmri.timing.pilot import Pilot

_LEAST_CORRELATION = 0.55
_LEAST_LIKENESS = 0.68
_BLOCK = 1 << 18
_SHORTEST_USUAL_SECONDS = 0.025
_MAINS_HZ = (50.0, 60.0)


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
        likeness = np.median(2 * gains[:, at] / (1 + local), axis=0) * heights / overall[at]
        found.append(first - 1 + times[likeness > _LEAST_LIKENESS])
        scores.append(likeness[likeness > _LEAST_LIKENESS])
    times = np.concatenate([np.empty(0), *found])
    return times[_tallest_within(times, np.concatenate([np.empty(0), *scores]), 0.6 * period)]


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
