"""A resonance that dies away: a cable or the amplifier, set ringing as the scanner starts."""

from functools import lru_cache

import numpy as np

from eegkit_fmri.arrays import Floats, single

_SECONDS = 0.16
# The first moments hold the amplifier's quick response as well, which is no damped tone.
_SKIPPED_SECONDS = 0.008
_HERTZ = np.geomspace(28, 160, 70)
_DECAY_SECONDS = (0.012, 0.024, 0.045, 0.08)
_HIGHEST_HZ = 250.0
_NOISE_STRETCHES = 48
# Of chi-square with two degrees of freedom; the best of all these shapes reaches 15 by chance.
_BAR = 30.0


def subtract_resonance(signal: Floats, rate: float) -> None:
    """Remove the damped tone with which `signal` begins, if one stands out from the EEG that follows."""
    shapes, spectra, analysis = _dictionary(rate)
    skipped, length = shapes.shape[2] - len(analysis), len(analysis)
    count = min(_NOISE_STRETCHES, (len(signal) - skipped) // length)
    if count < 16:
        return
    stretches = signal[skipped:][: count * length].reshape(count, length)
    observed = (stretches - stretches[:, :1]) @ analysis
    precision = 1 / (np.mean(observed[1:] ** 2, axis=0) + 1e-12)
    weighted = spectra * single(precision)
    (cc, cs), (_, ss) = np.einsum("ijk,ilk->jli", weighted, spectra).astype(np.float64)
    c, s = (weighted @ observed[0]).T
    amplitudes = np.array([ss * c - cs * s, cc * s - cs * c]) / (cc * ss - cs**2 + 1e-30)
    evidence = amplitudes[0] * c + amplitudes[1] * s
    if evidence[best := int(np.argmax(evidence))] > _BAR:
        signal[: shapes.shape[2]] -= amplitudes[:, best] @ shapes[best]


@lru_cache(maxsize=4)
def _dictionary(rate: float) -> tuple[Floats, Floats, Floats]:
    """(shape, 2, samples) cosines and sines, their cosine transforms, and that transform."""
    t = np.arange(round(_SECONDS * rate)) / rate
    exponents = (2j * np.pi * _HERTZ[rate / 2.5 > _HERTZ, None] - 1 / np.array(_DECAY_SECONDS)).ravel()
    tones = np.exp(exponents[:, None] * t) * (1 - (t / _SECONDS) ** 8)
    shapes = single(np.stack([tones.real, tones.imag], axis=1))
    length = len(t) - round(_SKIPPED_SECONDS * rate)
    cycles = np.arange(1, min(length, int(2 * _HIGHEST_HZ * length / rate)))
    analysis = single(np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, cycles)))
    return shapes, shapes[..., -length:] @ analysis, analysis
