"""Power against time and frequency: the spectrogram and the wavelet scalogram.

The first is a periodogram for each Hann window. The second is 2 |x * wavelet|^2 / rate, with each wavelet of unit
energy, so that both give white noise the same density. For it the signal is mirrored at a gap, and missing samples
are bridged by straight lines and then left out of the means.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial, reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from eegkit import EegkitError, Recording, Runtime
from eegkit.dsp.arrays import Doubles, bridge_missing
from eegkit.dsp.spectra import periodograms, rfft_frequencies
from eegkit.plugin import Samples
from eegkit_analysis.selection import in_decibels, ratio, select_one, whole
from eegkit_analysis.spectra import taper_of

_MOST_COLUMNS = 100_000
_USUAL_SCALES = 48
_LONGEST_WAVELET = 1 << 22
# A wavelet ends where it has fallen to this share of its peak.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class TimeFrequency:
    """`power` is (frequencies, times), in µV²/Hz, and NaN where there is no data.

    `times` are the columns' evenly spaced centres, in seconds from the recording's first sample; gaps take none.
    """

    times: Doubles
    frequencies: Doubles
    power: Doubles

    @property
    def decibels(self) -> Doubles:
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
    work = partial(periodograms, taper=taper, rate=recording.rate)
    for starts, (power,) in selection.map_windows(work, "spectrogram", length, hop):
        kept = ~np.isnan(power[:, 0])
        places = (starts[kept] - selection.start) // (hop * group)
        np.add.at(total, places, power[kept])
        count += np.bincount(places, minlength=width)
    centres = selection.start + length / 2 + hop * (group * np.arange(width) + (group - 1) / 2)
    return TimeFrequency(centres / recording.rate, rfft_frequencies(length, recording.rate), ratio(total.T, count))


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
            f"the frequencies do not fit the sampling rate. Give a list, above 0 and below {rate / 2:g} Hz."
        )
    kernels = _wavelets(wavelet, wanted / rate)
    margin = max(map(len, kernels)) // 2
    group = math.ceil((selection.stop - selection.start) / whole("columns", columns, 1, _MOST_COLUMNS))
    width = math.ceil((selection.stop - selection.start) / group)

    def measure(first: int, samples: Samples, own: slice) -> Doubles:
        """For each column, the summed power at each frequency; and in a last row, the number of samples."""
        present, line = np.isfinite(samples[0, own]), bridge_missing(samples[0].astype(np.float64))
        line = np.pad(line - line[0], (margin - own.start, margin - (len(line) - own.stop)), "reflect")
        places = (first + own.start + np.flatnonzero(present) - selection.start) // group
        size = fft.next_fast_len(len(line)) or len(line)
        transform, sums = fft.fft(line, size), []
        for kernel in kernels:
            wave = fft.ifft(transform * fft.fft(kernel, size))[margin + len(kernel) // 2 :][: len(present)][present]
            sums.append(np.bincount(places, wave.real**2 + wave.imag**2, width))
        return np.array([*sums, np.bincount(places, minlength=width)], np.float64)

    sums = reduce(np.add, selection.map_pieces(measure, "scalogram", 1, (margin, margin)))
    centres = selection.start + group * np.arange(width) + (group - 1) / 2
    return TimeFrequency(centres / rate, wanted, ratio(2 * sums[:-1] / rate, sums[-1]))


@lru_cache(8)
def _centre_and_reach(name: str) -> tuple[float, float]:
    """The frequency at which the wavelet answers most, and how far it extends to either side."""
    import pywt

    values, places = pywt.ContinuousWavelet(name).wavefun(12)
    response = abs(fft.fft(values, 1 << 18))
    centre = abs(fft.fftfreq(len(response), places[1] - places[0])[response.argmax()])
    return centre, abs(places[abs(values) > _NEGLIGIBLE * abs(values).max()]).max()


def _wavelets(name: str, cycles_a_sample: Doubles) -> list[NDArray[np.complex128]]:
    """Each is sampled anew and has unit energy. pywt.cwt stretches one table, which turns coarse at large scales."""
    import pywt

    try:
        mother = pywt.ContinuousWavelet(name)
    except (ValueError, TypeError) as error:
        raise EegkitError(f"'{name}' is no continuous wavelet. Give one such as cmor1.5-1.0, morl or mexh.") from error
    centre, reach = _centre_and_reach(name)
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
