"""Power in frequency bands: a spectral density summed over each band by the rectangle rule."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TypeAlias

import numpy as np

from eegkit import EegkitError, Recording, Runtime
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.spectra import periodograms, rfft_frequencies
from eegkit.plugin import Samples
from eegkit_analysis.selection import Channels, ratio, select
from eegkit_analysis.spectra import WELCH_SECONDS, Spectrum, taper_of, welch

Bands: TypeAlias = Mapping[str, tuple[float, float]]

BANDS: Bands = MappingProxyType(
    {"delta": (0.5, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0), "gamma": (30.0, math.inf)}
)
"""In Hz. A band holds its lower edge and not its upper one."""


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


def band_power(
    recording: Recording,
    channels: Channels = None,
    *,
    start: int = 0,
    stop: int | None = None,
    bands: Bands | None = None,
    window: float | None = None,
    taper: str = "hann",
    runtime: Runtime | None = None,
) -> BandPower:
    """Each channel's spectrum summed over each band; `bands` maps names to (low, high) in Hz, by default `BANDS`.

    Without `window`, the spectrum is Welch's, of the whole stretch. With it, each window of so many seconds has its own
    periodogram; what is left before a pause or the end is not used. `taper` is "hann" or "boxcar".
    """
    selection, edges = select(recording, channels, start, stop, runtime), _checked(BANDS if bands is None else bands)
    if window is None:
        return of_spectrum(welch(selection, selection.window(WELCH_SECONDS), taper), edges)
    length, rate = selection.window(window), recording.rate
    shape, weights = taper_of(taper, length), _weights(rfft_frequencies(length, rate), edges)

    def measure(windows: Samples) -> Doubles:
        return np.stack([periodograms(own, shape, rate) @ weights for own in windows], axis=1)

    starts, parts = zip(*selection.map_windows(measure, "band power", length, length), strict=True)
    return _result(selection.names, edges, np.concatenate(parts), np.concatenate(starts) / rate)


def of_spectrum(spectrum: Spectrum, bands: Bands = BANDS) -> BandPower:
    return _result(spectrum.channels, bands, spectrum.power @ _weights(spectrum.frequencies, bands), None)


def _result(names: tuple[str, ...], bands: Bands, sums: Doubles, times: Doubles | None) -> BandPower:
    return BandPower(names, dict(bands), sums[..., :-1], ratio(sums[..., :-1], sums[..., -1:]), times)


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
