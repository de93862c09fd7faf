"""Power spectra: the periodogram, Welch's average (eegkit.dsp.spectra) and Thomson's multitaper (1982).

The multitaper weights each taper by its concentration, not adaptively. A long stretch is cut into equal pieces, whose
spectra are averaged. Missing samples count as the mean, and the energy of the tapers there is left out of the divisor.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from eegkit import EegkitError, Recording, Runtime
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.spectra import hann, one_sided, rfft_frequencies, summed_periodograms
from eegkit.plugin import Context, suggest
from eegkit_analysis.selection import Channels, Selection, in_decibels, ratio, select

_METHODS = ("periodogram", "welch", "multitaper")
_TAPERS = ("hann", "boxcar")
WELCH_SECONDS = 4.0
_LONGEST_PIECE = 1 << 16
_BYTES_A_VALUE = 24
# NW of the Slepian tapers: the usual choice, which gives 7 of them.
_HALF_BANDWIDTH = 4
# With so many, overlapping ones would double the work and hardly smooth the curve.
_ENOUGH_WINDOWS = 100


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`power` is (channels, frequencies), in µV²/Hz, from 0 Hz to half the rate; NaN for a channel without data."""

    channels: tuple[str, ...]
    frequencies: Doubles
    power: Doubles

    @property
    def decibels(self) -> Doubles:
        """The power in dB re 1 µV²/Hz; NaN where there is none."""
        return in_decibels(self.power)


def spectrum(
    recording: Recording,
    channels: Channels = None,
    *,
    method: str = "welch",
    start: int = 0,
    stop: int | None = None,
    window: float | None = None,
    runtime: Runtime | None = None,
) -> Spectrum:
    """The one-sided power spectral density of each channel, without its mean.

    "welch" averages Hann windows of `window` seconds (4) that overlap by half, except those with a missing sample.
    "periodogram" and "multitaper" (7 Slepian tapers, NW = 4) take each stretch between pauses whole, or average
    equal pieces of it if it is longer than `window` (65,536 samples); missing samples count for nothing.
    """
    selection = select(recording, channels, start, stop, runtime)
    if (kind := str(method).lower()) not in _METHODS:
        raise EegkitError(f"there is no spectrum '{method}'. {suggest(kind, _METHODS)}")
    if kind == "welch":
        return welch(selection, selection.window(WELCH_SECONDS if window is None else window), "hann")
    return _in_pieces(selection, selection.window(_LONGEST_PIECE / recording.rate if window is None else window), kind)


def drawable_spectrum(recording: Recording, channels: Channels, runtime: Runtime | None) -> Spectrum:
    """Welch's spectrum, in the samples' own precision: quicker, and in float32 within 0.5 dB at -120 dB."""
    selection = select(recording, channels, 0, None, runtime)
    length = selection.window(WELCH_SECONDS)
    is_long = sum((high - low) // length for low, high in selection.stretches) >= _ENOUGH_WINDOWS
    return welch(selection, length, "hann", recording.dtype, overlap=not is_long)


def welch(
    selection: Selection, length: int, taper: str, dtype: type[np.floating[Any]] = np.float64, *, overlap: bool = True
) -> Spectrum:
    rate, hop = selection.recording.rate, length - length // 2 if overlap else length
    work = partial(summed_periodograms, taper=taper_of(taper, length).astype(dtype), rate=rate)
    total, count = np.zeros((len(selection.rows), length // 2 + 1)), np.zeros((len(selection.rows), 1))
    for _, (power, windows) in selection.map_windows(work, "spectrum", length, hop):
        total, count = total + power, count + windows[:, None]
    return Spectrum(selection.names, rfft_frequencies(length, rate), ratio(total, count))


def taper_of(name: str, length: int) -> Doubles:
    if name not in _TAPERS:
        raise EegkitError(f"there is no taper '{name}'. {suggest(name, _TAPERS)}")
    return hann(length) if name == "hann" else np.ones(length)


def _in_pieces(selection: Selection, most: int, method: str) -> Spectrum:
    pieces = [
        piece
        for low, high in selection.stretches
        for piece in pairwise(np.linspace(low, high, math.ceil((high - low) / most) + 1).round().astype(int).tolist())
    ]
    length, rate = max(high - low for low, high in pieces), selection.recording.rate

    def measure(piece: tuple[int, int]) -> tuple[Doubles, Doubles]:
        size = piece[1] - piece[0]
        tapers = _slepians(size) if method == "multitaper" and size > 2 * _HALF_BANDWIDTH else np.ones((1, size))
        power, energy = np.zeros((len(selection.rows), length // 2 + 1)), np.zeros((len(selection.rows), 1))
        weights = (tapers**2).sum(0)
        for row, line in enumerate(selection.get(*piece)):
            if (present := np.isfinite(line)).any():
                centred = np.where(present, line.astype(np.float64) - line[present][0], 0)
                centred[present] -= centred[present].mean()
                power[row], energy[row] = (
                    (abs(np.fft.rfft(tapers * centred, length)) ** 2).sum(0),
                    weights[present].sum(),
                )
        return power, energy

    with Context("spectrum", selection.runtime) as context:
        parts = context.map(measure, pieces, bytes_each=_BYTES_A_VALUE * length * len(selection.recording.channels))
        total, energy = reduce(lambda one, other: (one[0] + other[0], one[1] + other[1]), parts)
    return Spectrum(selection.names, rfft_frequencies(length, rate), ratio(total * one_sided(length), rate * energy))


@lru_cache(4)
def _slepians(length: int) -> Doubles:
    """Each weighted by its concentration. Their energy is `length` in all, so a piece counts by its length."""
    from scipy.signal.windows import dpss

    tapers, concentrations = dpss(length, _HALF_BANDWIDTH, 2 * _HALF_BANDWIDTH - 1, sym=False, return_ratios=True)
    return np.asarray(tapers * np.sqrt(length * concentrations / concentrations.sum())[:, None], np.float64)
