"""Symmetric impulse responses. Frequencies are in cycles a sample.

These few formulas are here because importing scipy.signal takes longer than filtering most recordings.
"""

import math

import numpy as np

from eegkit import EegkitError
from eegkit.plugin import Samples

# Kaiser's formulas are approximate, and edges add up: this keeps the ripple of every band under 0.1 % (60 dB).
_DECIBELS = 70.0
# An IIR response ends where all the rest could add no more than this share of the input.
_NEGLIGIBLE = 1e-8
_LONGEST_HALF = 1 << 22


def half_length(transition: float, decibels: float = _DECIBELS) -> int:
    """How many samples a Kaiser window needs on each side."""
    half = (decibels - 7.95) / (2.285 * 4 * math.pi * max(transition, 1e-300))
    _check_length(half)
    return math.ceil(half)


def kaiser(lags: Samples, half: int, decibels: float = _DECIBELS) -> Samples:
    """Kaiser's window without its pedestal: continuous, so that lags between samples can be interpolated."""
    beta = 0.1102 * (decibels - 8.7)
    window: Samples = (np.i0(beta * np.sqrt(np.maximum(0, 1 - (lags / half) ** 2))) - 1) / (np.i0(beta) - 1)
    return window


def windowed_sinc(lags: Samples, middle: float, half: int, decibels: float = _DECIBELS) -> Samples:
    """A low-pass with half gain at `middle`, at any lags. Along the last axis it sums to one, so offsets are exact."""
    taps: Samples = np.sinc(2 * middle * lags) * kaiser(lags, half, decibels)
    taps /= taps.sum(-1, keepdims=True)
    return taps


def fir_lowpass(edge: float, transition: float) -> Samples:
    """Keeps what lies below `edge`, and removes what lies above `edge + transition`."""
    half = half_length(transition)
    return windowed_sinc(np.arange(-half, half + 1.0), edge + transition / 2, half)


def difference(kept: Samples | None, removed: Samples) -> Samples:
    """One response less another, centre on centre. None keeps everything."""
    kept = np.ones(1) if kept is None else kept
    size = max(len(kept), len(removed))
    taps = np.pad(kept, (size - len(kept)) // 2)
    taps -= np.pad(removed, (size - len(removed)) // 2)
    return taps


def butterworth(low: float | None, high: float | None, order: int) -> Samples:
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
        half = int(np.count_nonzero(2 * np.cumsum(np.abs(side[::-1])) > _NEGLIGIBLE))
        _check_length(half)
        if half < 0.4 * size:
            taps: Samples = np.concatenate([side[half:0:-1], side[: half + 1]])
            taps += (gain[0] - taps.sum()) / len(taps)
            return taps
        size *= 2


def _check_length(half: float) -> None:
    if half > _LONGEST_HALF:
        raise EegkitError(
            f"the filter would be over {2 * _LONGEST_HALF} samples long. "
            "Ask for a less sharp or less extreme one, or resample to a lower rate first."
        )
