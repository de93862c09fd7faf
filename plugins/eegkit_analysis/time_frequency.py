"""Power against time and frequency: the spectrogram and the wavelet scalogram."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from eegkit import EegkitError, Recording, Runtime
from eegkit_analysis.selection import Floats, Selection, in_decibels, ratio, select_one, whole
from eegkit_analysis.spectra import densities, frequencies_of, taper_of

_MOST_COLUMNS = 100_000
_USUAL_SCALES = 48
_LONGEST_WAVELET = 1 << 22
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class TimeFrequency:
    """`power` is (frequencies, times), in µV²/Hz, and NaN where there is no data.

    `times` are the columns' evenly spaced centres, in seconds from the recording's first sample; pauses take none.
    """

    times: Floats
    frequencies: Floats
    power: Floats

    @property
    def decibels(self) -> Floats:
        """The power in dB re 1 µV²/Hz; NaN where there is none."""
        return in_decibels(self.power)


def spectrogram(
    recording: Recording,
    channel: str | int,
    *,
    start: int = 0,
    stop: int | None = None,
    window: float = 1.0,
    columns: int = 1000,
    runtime: Runtime | None = None,
) -> TimeFrequency:
    """One channel's spectra in Hann windows of `window` seconds that overlap by half.

    Neighbouring windows are averaged as far as needed to give at most `columns` columns.
    """
    selection = select_one(recording, channel, start, stop, runtime)
    length = selection.window(window)
    hop, taper = length - length // 2, taper_of("hann", length)
    windows = (selection.stop - selection.start - length) // hop + 1
    group = math.ceil(windows / whole("columns", columns, 1, _MOST_COLUMNS))
    width = math.ceil(windows / group)
    total, count = np.zeros((width, length // 2 + 1)), np.zeros(width)
    for starts, frames in selection.frames(length, hop, "spectrogram"):
        power = densities(frames[0], taper, recording.rate)
        kept = ~np.isnan(power[:, 0])
        places = (starts[kept] - selection.start) // (hop * group)
        np.add.at(total, places, power[kept])
        count += np.bincount(places, minlength=width)
    centres = selection.start + length / 2 + hop * (group * np.arange(width) + (group - 1) / 2)
    return TimeFrequency(centres / recording.rate, frequencies_of(length, recording.rate), ratio(total.T, count))


def scalogram(
    recording: Recording,
    channel: str | int,
    *,
    start: int = 0,
    stop: int | None = None,
    frequencies: ArrayLike | None = None,
    wavelet: str = "cmor1.5-1.0",
    columns: int = 1000,
    runtime: Runtime | None = None,
) -> TimeFrequency:
    """One channel's continuous wavelet transform, as a power density, averaged into at most `columns` columns.

    `wavelet` is a continuous wavelet of PyWavelets, by default a complex Morlet. `frequencies` are in Hz: by default
    48, evenly spaced in their logarithm from 1 Hz to 100 Hz or 0.4 times the rate.
    """
    selection, rate = select_one(recording, channel, start, stop, runtime), recording.rate
    top = min(100, 0.4 * rate)
    usual = np.geomspace(min(1, top / 10), top, _USUAL_SCALES)
    try:
        wanted = np.array(usual if frequencies is None else frequencies, np.float64, ndmin=1)
    except (TypeError, ValueError):
        wanted = np.empty(0)
    if wanted.ndim != 1 or not len(wanted) or not ((wanted > 0) & (wanted < rate / 2)).all():
        raise EegkitError(
            f"the frequencies do not fit the rate. Give a list of them, above 0 and below {rate / 2:g} Hz."
        )
    kernels = _wavelets(wavelet, wanted / rate)
    margin = max(map(len, kernels)) // 2
    group = math.ceil((selection.stop - selection.start) / whole("columns", columns, 1, _MOST_COLUMNS))
    width = math.ceil((selection.stop - selection.start) / group)
    total, count = np.zeros((len(wanted), width)), np.zeros(width)
    step = max(selection.block_length, 2 * margin)
    spans = [(at, min(at + step, high)) for low, high in selection.stretches for at in range(low, high, step)]
    for low, high in selection.tracked(spans, "scalogram"):
        line, present = _with_margins(selection, low, high, margin)
        places = (np.arange(low, high)[present] - selection.start) // group
        count += np.bincount(places, minlength=width)
        size = fft.next_fast_len(len(line)) or len(line)
        transform = fft.fft(line, size)
        for sums, kernel in zip(total, kernels, strict=True):
            first = margin + len(kernel) // 2
            own = fft.ifft(transform * fft.fft(kernel, size))[first : first + high - low][present]
            sums += np.bincount(places, own.real**2 + own.imag**2, width)
    centres = selection.start + group * np.arange(width) + (group - 1) / 2
    return TimeFrequency(centres / rate, wanted, ratio(2 * total / rate, count))


def _wavelets(name: str, cycles_a_sample: Floats) -> list[NDArray[np.complex128]]:
    """Each is sampled anew and has unit energy. pywt.cwt stretches one table, which turns coarse at large scales."""
    import pywt

    try:
        mother = pywt.ContinuousWavelet(name)
    except (ValueError, TypeError) as error:
        raise EegkitError(f"'{name}' is no continuous wavelet. Give one such as cmor1.5-1.0, morl or mexh.") from error
    values, places = mother.wavefun(12)
    response = abs(fft.fft(values, 1 << 18))
    centre = abs(fft.fftfreq(len(response), places[1] - places[0])[response.argmax()])
    reach = abs(places[abs(values) > _NEGLIGIBLE * abs(values).max()]).max()
    if not 0 < 2 * reach * centre / cycles_a_sample.min() < _LONGEST_WAVELET:
        raise EegkitError("the wavelet would be too long. Raise the lowest frequency, or resample first.")
    kernels = []
    for scale in centre / cycles_a_sample:
        half = math.ceil(reach * scale)
        mother.lower_bound, mother.upper_bound = -half / scale, half / scale
        kernel = np.asarray(mother.wavefun(length=2 * half + 1)[0], np.complex128)
        kernel -= abs(kernel) * kernel.sum() / abs(kernel).sum()  # So that an offset leaves no trace.
        kernels.append(kernel / np.linalg.norm(kernel))
    return kernels


def _with_margins(selection: Selection, low: int, high: int, margin: int) -> tuple[Floats, NDArray[np.bool_]]:
    """The samples with their surroundings, mirrored at a pause and bridged over gaps; and which are present."""
    segment = next(s for s in selection.recording.segments if s.start <= low < s.stop)
    first, last = max(segment.start, low - margin), min(segment.stop, high + margin)
    line = selection.get(first, last)[0].astype(np.float64)
    present = np.isfinite(line)
    if not present.all():
        known = np.flatnonzero(present)
        line = np.interp(np.arange(len(line)), known, line[known]) if len(known) else np.zeros(len(line))
    padded = np.pad(line - line[0], (margin - (low - first), margin - (last - high)), "reflect")
    return padded, present[low - first : high - first]
