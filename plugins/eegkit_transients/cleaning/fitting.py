"""Each artifact as one waveform times one topography, with as little of the EEG in either as the data allows."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from eegkit_transients.arrays import Flags, Floats, Indices

Spectra: TypeAlias = NDArray[np.complex128]

_HOP_SECONDS = 0.125
# The background's power varies about its mean, so somewhat more than that is held back.
_CAUTION = 1.5
# Bands that a filter has emptied must not get all the weight.
_SPECTRAL_FLOOR = 1e-4
_TINY = 1e-300


def hop_length(rate: float) -> int:
    """Frames are two hops long."""
    return max(2, round(_HOP_SECONDS * rate))


def quiet_frames(quiet: Flags, hop: int) -> Indices:
    calm = np.asarray(quiet.reshape(-1, hop).all(1))
    return np.flatnonzero(calm[:-1] & calm[1:])


@dataclass(frozen=True)
class Fit:
    """Each array has a row for each source."""

    waves: Floats
    topographies: Floats
    errors: Floats
    """The standard errors that the background gives the topographies."""


def fit_sources(samples: Floats, filters: Floats, start: int, stop: int, quiet: Indices, hop: int) -> Fit:
    """The sources that `filters` pick out of samples[:, start:stop], as far as they exceed the `quiet` frames.

    `samples` holds a whole number of hops, with one or more to spare on either side.
    """
    window = np.sin(np.pi / (2 * hop) * (np.arange(2 * hop) + 0.5))
    active = np.arange(start // hop - 1, (stop - 1) // hop + 1)
    frames, count = np.concatenate([active, quiet]), len(active)
    hops = samples.reshape(len(samples), -1, hop).take(frames[:, None] + [0, 1], axis=1)
    channels = np.fft.rfft(hops.reshape(len(samples), len(frames), -1) * window)
    sources = (filters @ _flat(channels)).view(np.complex128).reshape(len(filters), len(frames), -1)

    power = _power(sources)
    noise = power[:, count:].mean(1, keepdims=True)
    gains = np.maximum(0, 1 - _CAUTION * noise / (_smoothed(power[:, :count]) + _TINY))
    sources = sources[:, :count]

    # Least squares that trusts each time and frequency as far as the source stands above the EEG there.
    background = _power(channels[:, count:]).mean(1)
    typical = (background / (background.mean(1, keepdims=True) + _TINY)).mean(0)
    probes = _flat(sources * (gains * gains / (typical + _SPECTRAL_FLOOR)))
    overlap = probes @ _flat(sources).T
    probes = np.linalg.pinv(overlap, 1e-10) @ probes if len(filters) > 1 else probes / (overlap + _TINY)
    reach = (probes * probes).reshape(len(filters), count, -1, 2).sum((1, 3))

    pieces = np.fft.irfft(sources * gains) * window
    waves = (pieces[:, :-1, hop:] + pieces[:, 1:, :hop]).reshape(len(filters), -1)[:, start % hop :][:, : stop - start]
    return Fit(waves, probes @ _flat(channels[:, :count]).T, np.sqrt(reach @ background.T))


def _flat(spectra: Spectra) -> Floats:
    """A row of real and imaginary parts for each channel."""
    return np.ascontiguousarray(spectra).view(np.float64).reshape(len(spectra), -1)


def _power(spectra: Spectra) -> Floats:
    return spectra.real**2 + spectra.imag**2


def _smoothed(power: Floats) -> Floats:
    padded = np.concatenate([power[..., 1:2], power, power[..., -2:-1]], axis=-1)
    return (padded[..., :-2] + padded[..., 2:] + 2 * power) / 4
