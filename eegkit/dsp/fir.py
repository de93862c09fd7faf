"""Design of zero-phase FIR filters: symmetric impulse responses, with frequencies in cycles a sample unless named.

A low-pass is the sinc h[n] = sinc(2 f n) w[n], scaled to sum to one. Filters that users see have Kaiser's window, with
his formulas for its length and shape (Kaiser 1974), less its pedestal. The short ones inside methods have the
exponential of a semicircle. A Butterworth filter is given as its own response, cut off where that has died away.
The formulas stand here because importing scipy.signal takes longer than filtering most recordings.
"""

import math
from functools import lru_cache

import numpy as np

from eegkit.dsp.arrays import Doubles, Floats, as_float32

# Kaiser's formulas are approximate, and edges add up: this keeps the ripple of every band under 0.1 % (60 dB).
_STOPBAND_DB = 70.0
# An IIR response ends where all the rest could add no more than this share of the input.
_NEGLIGIBLE_TAIL = 1e-8
# Gains below this are rounding errors.
_LEAST_GAIN = 1e-12
LONGEST_FILTER = 1 << 23
SHIFT_REACH = 12
"""A fractional shift looks this many samples to either side."""


class FilterTooLongError(ValueError):
    """It would have over LONGEST_FILTER taps."""


def windowed_sinc(lags: Floats, cutoff: float, window: Floats) -> Floats:
    """A low-pass with half gain at `cutoff`, at any lags. Along the last axis it sums to one, so offsets are exact."""
    taps: Floats = np.sinc(2 * cutoff * lags) * window
    taps /= taps.sum(-1, keepdims=True)
    return taps


def kaiser_half_length(transition: float, decibels: float = _STOPBAND_DB) -> int:
    half = (decibels - 7.95) / (2.285 * 4 * math.pi * max(transition, 1e-300))
    _check_length(half)
    return math.ceil(half)


def kaiser(lags: Floats, half: int, decibels: float = _STOPBAND_DB) -> Floats:
    """Kaiser's window without its pedestal: continuous, so that lags between samples can be interpolated."""
    beta = 0.1102 * (decibels - 8.7)
    window: Floats = (np.i0(beta * np.sqrt(np.maximum(0, 1 - (lags / half) ** 2))) - 1) / (np.i0(beta) - 1)
    return window


def kaiser_lowpass(edge: float, transition: float) -> Floats:
    """Keeps what lies below `edge`, and removes what lies above `edge + transition`."""
    half = kaiser_half_length(transition)
    lags = np.arange(-half, half + 1.0)
    return windowed_sinc(lags, edge + transition / 2, kaiser(lags, half))


@lru_cache(maxsize=16)
def short_lowpass(cutoff_hz: float, rate: float, cycles: float) -> Floats:
    """In float32. Half the amplitude passes at the cutoff, and the taps reach so many of its cycles to either side."""
    reach = int(np.ceil(cycles * rate / cutoff_hz))
    return _short_sinc(np.arange(-reach, reach + 1.0), cutoff_hz / rate, reach)


def shift_taps(fractions: Floats) -> Floats:
    """For each fraction (at most half a sample), the float32 taps that read a signal so much later."""
    return _short_sinc(np.arange(-SHIFT_REACH, SHIFT_REACH + 1) - fractions[:, None], 0.5, SHIFT_REACH)


def _short_sinc(lags: Floats, cutoff: float, reach: int) -> Floats:
    # This window is as good as Kaiser's with a beta of 7, and much quicker to compute.
    taps = windowed_sinc(lags, cutoff, np.exp(7 * np.sqrt(1 - (lags / (reach + 1)) ** 2)))
    # The sinc's zeros come out as 1e-17, whose products are subnormal numbers, and those are very slow.
    return as_float32(np.where(np.abs(taps) < _LEAST_GAIN, 0, taps))


def difference(kept: Floats | None, removed: Floats) -> Floats:
    """One response less another, centre on centre. None keeps everything."""
    kept = np.ones(1) if kept is None else kept
    size = max(len(kept), len(removed))
    taps = np.pad(kept, (size - len(kept)) // 2)
    taps -= np.pad(removed, (size - len(removed)) // 2)
    return taps


def butterworth(low: float | None, high: float | None, order: int) -> Floats:
    """The response of a Butterworth filter that is run forwards and backwards."""
    narrowest = np.diff([0, *(edge for edge in (low, high) if edge is not None), 0.5]).min()
    _check_length(1 / max(narrowest, 1e-300))
    size = 1 << math.ceil(math.log2(8 / narrowest))
    while True:
        # The bilinear transform's frequency axis, then the low-pass prototype's.
        warped = np.tan(np.pi * np.fft.rfftfreq(size))
        lower = 0.0 if low is None else math.tan(math.pi * low)
        with np.errstate(divide="ignore", over="ignore"):
            inverse = lower / warped if lower else 0.0
            if high is None:
                prototype = inverse
            else:
                upper = math.tan(math.pi * high)
                prototype = (warped - upper * inverse) / (upper - lower)
            gain = 1 / (1 + np.abs(prototype) ** (2 * order))
        side = np.fft.irfft(gain)[: size // 2]
        half = int(np.count_nonzero(2 * np.cumsum(np.abs(side[::-1])) > _NEGLIGIBLE_TAIL))
        _check_length(half)
        if half < 0.4 * size:
            taps: Floats = np.concatenate([side[half:0:-1], side[: half + 1]])
            taps += (gain[0] - taps.sum()) / len(taps)
            return taps
        size *= 2


def frequency_response(impulse_response: Floats, length: int) -> tuple[Doubles, Doubles]:
    """The gain in dB and the phase in degrees, at the frequencies of a transform of `length`. Its centre is lag 0."""
    padded = np.pad(impulse_response, (0, length - len(impulse_response)))
    gain = np.fft.rfft(np.roll(padded, -(len(impulse_response) // 2)))
    # Rounding would make the phase of a zero-phase filter flicker between -180 and 180 degrees.
    imaginary = np.where(abs(gain.imag) > _LEAST_GAIN, gain.imag, 0)
    phase = np.arctan2(imaginary, np.where(abs(gain) > _LEAST_GAIN, gain.real, 1))
    return 20 * np.log10(abs(gain).clip(_LEAST_GAIN)), np.degrees(phase)


def _check_length(half: float) -> None:
    if 2 * half > LONGEST_FILTER:
        raise FilterTooLongError
