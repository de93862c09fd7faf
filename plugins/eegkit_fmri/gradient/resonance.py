"""A resonance that dies away: a cable or the amplifier, set ringing as the scanner starts."""

from functools import lru_cache

import numpy as np

from eegkit.dsp.arrays import Floats, as_float32
from eegkit_fmri.gradient import _kernels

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
    best, evidence, *amplitudes = _kernels.best_resonance(as_float32(stretches - stretches[:, :1]) @ analysis, spectra)
    if evidence > _BAR:
        signal[: shapes.shape[2]] -= amplitudes @ shapes[best]


@lru_cache(maxsize=4)
def _dictionary(rate: float) -> tuple[Floats, Floats, Floats]:
    """(shape, 2, samples) cosines and sines, their cosine transforms, and that transform."""
    t = np.arange(round(_SECONDS * rate)) / rate
    exponents = (2j * np.pi * _HERTZ[rate / 2.5 > _HERTZ, None] - 1 / np.array(_DECAY_SECONDS)).ravel()
    tones = np.exp(exponents[:, None] * t) * (1 - (t / _SECONDS) ** 8)
    shapes = as_float32(np.stack([tones.real, tones.imag], axis=1))
    length = len(t) - round(_SKIPPED_SECONDS * rate)
    cycles = np.arange(1, min(length, int(2 * _HIGHEST_HZ * length / rate)))
    analysis = as_float32(np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, cycles)))
    return shapes, shapes[..., -length:] @ analysis, analysis
