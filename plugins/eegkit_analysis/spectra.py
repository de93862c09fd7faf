"""Power spectra, power in frequency bands, and the frequency response of a filter step.

Spectra are the periodogram, Welch's average (eegkit.dsp.spectra) or Thomson's multitaper (1982). The multitaper weights
each taper by its concentration, not adaptively. A long stretch is cut into equal pieces, whose spectra are averaged;
missing samples count as the mean, and the tapers' energy there is left out of the divisor. Band power is a density
summed by the rectangle rule. A filter's response is the transform of its answer to an impulse.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import pairwise
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegkit import EegkitError, Recording, Registry, Runtime, apply, from_array
from eegkit.dsp.arrays import Doubles, Indices
from eegkit.dsp.fir import frequency_response
from eegkit.dsp.spectra import hann, one_sided, periodograms, rfft_frequencies, summed_periodograms
from eegkit.plugin import BadStretches, Context, Samples, suggest
from eegkit_analysis.selection import Channels, Selection, in_decibels, positive, ratio, select

_METHODS = ("periodogram", "welch", "multitaper")
_TAPERS = ("hann", "boxcar")
WELCH_SECONDS = 4.0
_LONGEST_PIECE = 1 << 16
_BYTES_A_VALUE = 24
# NW of the Slepian tapers: the usual choice, which gives 7 of them.
_HALF_BANDWIDTH = 4
# With so many, overlapping ones would double the work and hardly smooth the curve.
_ENOUGH_WINDOWS = 100
_FEWEST_DRAWN = 16

Bands: TypeAlias = Mapping[str, tuple[float, float]]

BANDS: Bands = MappingProxyType(
    {"delta": (0.5, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0), "gamma": (30.0, math.inf)}
)
"""In Hz. A band holds its lower edge and not its upper one."""

# The impulse lies in a probe that doubles from the first length, up to the second, until the answer dies away in it.
_FIRST_SECONDS, _LONGEST = 32, 1 << 23
_FINER = 4
_NOTHING = 1e-12


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`power` is (channels, frequencies), in µV²/Hz, up to half the sampling rate; NaN for a channel without data."""

    channels: tuple[str, ...]
    frequencies: Doubles
    power: Doubles
    skipped_s: float = 0.0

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
    skip_bad: bool = True,
    runtime: Runtime | None = None,
) -> Spectrum:
    """The one-sided power spectral density of each channel, without its mean.

    "welch" averages Hann windows of `window` seconds (4) that overlap by half, except those with a missing sample.
    "periodogram" and "multitaper" (7 Slepian tapers, NW = 4) take each stretch between gaps whole, or average
    equal pieces of it if it is longer than `window` (65,536 samples); missing samples count for nothing.
    """
    selection = select(recording, channels, start, stop, runtime).without_bad(skip_bad)
    if (kind := str(method).lower()) not in _METHODS:
        raise EegkitError(f"there is no spectrum '{method}'. {suggest(kind, _METHODS)}")
    if kind == "welch":
        return welch(selection, selection.window(WELCH_SECONDS if window is None else window), "hann")
    return _in_pieces(selection, selection.window(_LONGEST_PIECE / recording.rate if window is None else window), kind)


class DrawableSpectrum:
    """Welch's spectrum of all of a selection's samples but the bad ones, summed over the pieces of any pass.

    It is in the samples' own precision: quicker, and in float32 within 0.5 dB at -120 dB.
    """

    def __init__(self, selection: Selection) -> None:
        self._selection, self._bad = selection, BadStretches(selection.recording)
        self._length = length = selection.window(WELCH_SECONDS)
        is_long = sum((high - low) // length for low, high in selection.stretches) >= _ENOUGH_WINDOWS
        self._hop = length if is_long else length - length // 2
        self._origins = [low for low, _ in selection.stretches]
        self._total, self._count = np.zeros((len(selection.rows), length // 2 + 1)), np.zeros(len(selection.rows))

    @staticmethod
    def fits(recording: Recording) -> bool:
        return max(segment.stop - segment.start for segment in recording.segments) >= _FEWEST_DRAWN

    def piece_layout(self, unit: int = 1) -> tuple[int, int]:
        """A multiple of `unit` for the pieces, and the margin that their last window needs."""
        return (self._hop, self._length - self._hop) if self._hop % unit == 0 else (unit, self._length - 1)

    def measure(self, first: int, samples: Samples, own: slice) -> tuple[Doubles, Indices]:
        """Of the windows that start in a piece, for any thread. It overwrites the bad samples."""
        selection, length = self._selection, self._length
        offset = (self._origins[bisect_right(self._origins, first) - 1] - first) % self._hop
        if offset >= min(own.stop, samples.shape[1] - length + 1):
            return np.zeros_like(self._total), np.zeros(len(samples), np.int64)
        if self._bad:
            samples[self._bad.mask(first, first + samples.shape[1], selection.rows)] = np.nan
        windows = sliding_window_view(samples, length, axis=1)[:, offset : own.stop : self._hop]
        return summed_periodograms(windows, hann(length).astype(samples.dtype), selection.recording.rate)

    def add(self, power: Doubles, windows: Indices) -> None:
        self._total += power
        self._count += windows

    def spectrum(self) -> Spectrum:
        selection, power = self._selection, ratio(self._total, self._count[:, None])
        frequencies = rfft_frequencies(self._length, selection.recording.rate)
        return Spectrum(selection.names, frequencies, power, self._bad.seconds(selection.rows))


def drawable_spectrum(recording: Recording, channels: Channels, runtime: Runtime | None) -> Spectrum:
    total = DrawableSpectrum(selection := select(recording, channels, 0, None, runtime))
    unit, margin = total.piece_layout()
    for part in selection.map_pieces(total.measure, "spectrum", unit, (0, margin)):
        total.add(*part)
    return total.spectrum()


def welch(selection: Selection, length: int, taper: str) -> Spectrum:
    rate, hop = selection.recording.rate, length - length // 2
    work = partial(summed_periodograms, taper=taper_of(taper, length), rate=rate)
    total, count = np.zeros((len(selection.rows), length // 2 + 1)), np.zeros((len(selection.rows), 1))
    for _, (power, windows) in selection.map_windows(work, "spectrum", length, hop):
        total, count = total + power, count + windows[:, None]
    return Spectrum(selection.names, rfft_frequencies(length, rate), ratio(total, count), selection.skipped_s)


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
    power = ratio(total * one_sided(length), rate * energy)
    return Spectrum(selection.names, rfft_frequencies(length, rate), power, selection.skipped_s)


@lru_cache(4)
def _slepians(length: int) -> Doubles:
    """Each weighted by its concentration. Their energy is `length` in all, so a piece counts by its length."""
    from scipy.linalg import eigh_tridiagonal  # SciPy's own dpss would import scipy.signal, which takes a second.

    # Slepian (1978): the tapers are the leading eigenvectors of a tridiagonal matrix. Periodic ones lack a last sample.
    n = length + 1
    width, t = _HALF_BANDWIDTH / n, np.arange(n)
    diagonal, beside = ((n - 1) / 2 - t) ** 2 * np.cos(2 * np.pi * width), t[1:] * (n - t[1:]) / 2
    leading = (n - 2 * _HALF_BANDWIDTH + 1, n - 1)
    tapers = eigh_tridiagonal(diagonal, beside, select="i", select_range=leading)[1].T
    # The energy within the band is the autocorrelation, summed against the band's sinc.
    size = 1 << (2 * n).bit_length()
    lags = np.fft.irfft(abs(np.fft.rfft(tapers, size)) ** 2)[:, :n]
    concentrations = lags @ (2 * width * np.sinc(2 * width * t) * np.where(t, 2, 1))
    return np.asarray(tapers[:, :-1] * np.sqrt(length * concentrations / concentrations.sum())[:, None], np.float64)


@dataclass(frozen=True, eq=False)
class BandPower:
    """`absolute` is in µV², and `relative` is the share, from 0 to 1, of the power that lies in any of the bands.

    Both are (channels, bands), and `times` is None. For windows they are (windows, channels, bands), and `times` holds
    each window's start in seconds from the recording's first sample. NaN marks missing samples, and a band that
    holds none of the spectrum's frequencies.
    """

    channels: tuple[str, ...]
    bands: dict[str, tuple[float, float]]
    absolute: Doubles
    relative: Doubles
    times: Doubles | None = None
    skipped_s: float = 0.0


def band_power(
    recording: Recording,
    channels: Channels = None,
    *,
    start: int = 0,
    stop: int | None = None,
    bands: Bands | None = None,
    window: float | None = None,
    taper: str = "hann",
    skip_bad: bool = True,
    runtime: Runtime | None = None,
) -> BandPower:
    """Each channel's spectrum summed over each band; `bands` maps names to (low, high) in Hz, by default `BANDS`.

    Without `window`, the spectrum is Welch's, of the whole stretch. With it, each window of so many seconds has its own
    periodogram; what is left before a gap or the end is not used. `taper` is "hann" or "boxcar".
    """
    selection = select(recording, channels, start, stop, runtime).without_bad(skip_bad)
    edges = _checked(BANDS if bands is None else bands)
    if window is None:
        return of_spectrum(welch(selection, selection.window(WELCH_SECONDS), taper), edges)
    length, rate = selection.window(window), recording.rate
    shape, weights = taper_of(taper, length), _weights(rfft_frequencies(length, rate), edges)

    def measure(windows: Samples) -> Doubles:
        return np.stack([periodograms(own, shape, rate) @ weights for own in windows], axis=1)

    starts, parts = zip(*selection.map_windows(measure, "band power", length, length), strict=True)
    return _result(selection.names, edges, np.concatenate(parts), np.concatenate(starts) / rate, selection.skipped_s)


def of_spectrum(spectrum: Spectrum, bands: Bands = BANDS) -> BandPower:
    return _result(
        spectrum.channels, bands, spectrum.power @ _weights(spectrum.frequencies, bands), None, spectrum.skipped_s
    )


def _result(names: tuple[str, ...], bands: Bands, sums: Doubles, times: Doubles | None, skipped: float) -> BandPower:
    return BandPower(names, dict(bands), sums[..., :-1], ratio(sums[..., :-1], sums[..., -1:]), times, skipped)


def _weights(frequencies: Doubles, bands: Bands) -> Doubles:
    """The rectangle rule: a column for each band, and a last one for all of them together."""
    inside = np.array([(frequencies >= low) & (frequencies < high) for low, high in bands.values()])
    inside = np.vstack([inside, inside.any(0)]).T
    return np.where(inside.any(0), inside * frequencies[1], np.nan)


def _checked(bands: Bands) -> Bands:
    if not isinstance(bands, Mapping) or not bands:
        raise EegkitError('`bands` names no band. Give names with edges in Hz, as in {"alpha": (8, 13)}.')
    checked = {}
    for name, edges in bands.items():
        try:
            low, high = map(float, edges)
        except (TypeError, ValueError):
            low = high = math.nan
        if isinstance(edges, str) or not 0 <= low < high:
            raise EegkitError(f"band '{name}' has the edges {edges!r}. Give two rising frequencies in Hz, from 0.")
        checked[str(name)] = low, high
    return checked


@dataclass(frozen=True, eq=False)
class FilterResponse:
    """At each of `frequencies` (Hz), the `magnitude` in dB and the `phase` in degrees."""

    frequencies: Doubles
    magnitude: Doubles
    phase: Doubles


def filter_response(
    method: str, sampling_rate: float, /, *, registry: Registry | None = None, **parameters: Any
) -> FilterResponse:
    """The response of a filter step, with these parameters, to an impulse; so it is that of the filter as applied."""
    rate = positive("sampling_rate", sampling_rate)
    length = min(_LONGEST, max(256, 2 * round(_FIRST_SECONDS * rate / 2)))
    quiet = Runtime(warn=lambda _: None)  # Warnings are about the probe, which grows until it fits.
    while True:
        impulse = np.zeros(length)
        impulse[length // 2] = 1
        result = apply(from_array(impulse, rate, ["Cz"]), method, registry=registry, runtime=quiet, **parameters)
        if (result.rate, result.n_samples) != (rate, length):
            raise EegkitError(
                f"{method}: it changes the sampling rate or length, so it has no response. Name a filter."
            )
        answer = result.get(channels=0)[0].astype(np.float64)
        if np.allclose(answer, impulse, rtol=0, atol=_NOTHING):
            raise EegkitError(
                f"{method}: it leaves an impulse as it is. Name a filter, and give the frequency that it would "
                "otherwise find in a recording."
            )
        if max(abs(answer[: length // 8]).max(), abs(answer[-length // 8 :]).max()) <= 1e-9 * abs(answer).max():
            break
        if (length := 2 * length) > _LONGEST:
            raise EegkitError(f"{method}: its response does not die away. Name a filter with a higher cut-off.")
    length *= _FINER if length < _LONGEST // _FINER else 1
    return FilterResponse(rfft_frequencies(length, rate), *frequency_response(answer, length))
