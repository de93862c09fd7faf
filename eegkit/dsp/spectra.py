"""Periodograms, and their average (Welch 1967).

A window x, less its mean and times the taper w, has the one-sided density 2 |DFT(w x)|^2 / (rate x the sum of w^2),
without the 2 at 0 Hz and at the Nyquist frequency. Beyond Welch, a window with a missing sample is left out.
All functions take windows along the last axis, and compute in the taper's precision.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegkit.dsp.arrays import Doubles, Floats, Indices, Spectra


def hann(length: int) -> Doubles:
    """The periodic Hann taper, whose copies at half its length add up to one."""
    return np.hanning(length + 1)[:-1].astype(np.float64)


def rfft_frequencies(length: int, rate: float) -> Doubles:
    # Multiplied first, so that a frequency on a band's edge comes out exactly.
    return np.arange(length // 2 + 1, dtype=np.float64) * rate / length


def tapered_transform(windows: Floats, taper: Floats, *, detrend: bool = False) -> Spectra:
    """DFT(w x) / length; not finite for a window with a missing sample. `detrend` takes a line off, not the mean."""
    with np.errstate(over="ignore", invalid="ignore"):
        centred = windows.astype(np.promote_types(windows.dtype, taper.dtype))
        if detrend:
            centred -= centred @ _lines(len(taper)) @ _lines(len(taper)).T
        else:
            centred -= centred[..., :1].copy()  # This goes first, so that a flat window has no power at all.
            centred -= centred.mean(-1, keepdims=True)
        centred = centred.astype(taper.dtype, copy=False)
        centred *= taper
        return np.fft.rfft(centred, norm="forward")  # Without a norm, NumPy transforms float32 in float64.


def short_time_spectra(signals: Floats, hop: int) -> Spectra:
    """(frequencies, channels, frames), in sine windows of two hops. Frame m is centred on sample m * hop."""
    padded = np.pad(signals, ((0, 0), (hop, 2 * hop - 1)))
    windows = sliding_window_view(padded, 2 * hop, axis=1)[:, ::hop] * _sine_window(hop)
    return np.ascontiguousarray(np.fft.rfft(windows, norm="forward").transpose(2, 0, 1)) * np.float32(2 * hop)


def overlap_add(spectra: Spectra, hop: int, n: int) -> Floats:
    """The inverse of `short_time_spectra`, for `n` samples. Frequencies that are left off count as zero."""
    windows = np.fft.irfft(spectra.transpose(1, 2, 0), 2 * hop) * _sine_window(hop)
    return np.asarray((windows[:, :-1, hop:] + windows[:, 1:, :hop]).reshape(len(windows), -1)[:, :n])


def _sine_window(hop: int) -> Floats:
    return np.sin(np.pi / (2 * hop) * (np.arange(2 * hop, dtype=np.float32) + 0.5))


def one_sided(length: int) -> Doubles:
    """How often each frequency of a real signal's transform counts."""
    counts = np.ones(length // 2 + 1)
    counts[1 : (length + 1) // 2] = 2
    return counts


def periodograms(windows: Floats, taper: Floats, rate: float) -> Doubles:
    """Each window's density; NaN for one with a missing sample."""
    transform = tapered_transform(windows, taper)
    with np.errstate(over="ignore", invalid="ignore"):
        power: Doubles = (transform.real**2 + transform.imag**2) * _density_scale(taper, rate)
    power[~np.isfinite(power).all(-1)] = np.nan
    return power


def summed_periodograms(windows: Floats, taper: Floats, rate: float) -> tuple[Doubles, Indices]:
    """From (channels, windows, samples), each channel's sum of densities and their number. Sums add up over pieces."""
    total, count = np.empty((len(windows), len(taper) // 2 + 1)), np.full(len(windows), windows.shape[1])
    for row, own in enumerate(windows):  # One at a time stays in the cache.
        parts = tapered_transform(own, taper).view(taper.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            total[row] = np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(1)
    total *= _density_scale(taper, rate)
    for row in np.flatnonzero(~np.isfinite(total).all(1)).tolist():  # A sample is missing, or too large for float32.
        power = periodograms(windows[row], taper.astype(np.float64), rate)
        total[row], count[row] = np.nansum(power, axis=0), np.count_nonzero(~np.isnan(power[:, 0]))
    return total, count


@lru_cache(maxsize=4)
def _lines(length: int) -> Floats:
    """Two orthonormal columns that span the straight lines."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, length), 2))[0]


def _density_scale(taper: Floats, rate: float) -> Doubles:
    return one_sided(len(taper)) * (len(taper) ** 2 / (rate * float(np.square(taper, dtype=np.float64).sum())))
