"""Steady oscillations, which must not pass for the artifact.

Mains hum, a gamma rhythm or a response to flicker forms a pair of principal components, just as two changes of the
artifact do. The pair gives itself away: it turns by a fixed angle from epoch to epoch, and its waveform is a pure tone.
"""

from collections.abc import Callable

import numpy as np

from eegkit.dsp.arrays import Floats, as_float32
from eegkit_fmri.gradient import _kernels

_MOST_TONES = 8
_NEIGHBOURS = 8
_LONE = 12.0
_LEAST_COHERENCE = 0.4
_LEAST_PURITY = 0.6


def steady_tones(wave: Floats) -> Floats | None:
    """The lone spectral lines of a volume's mean. A response to 40 Hz clicks is one; slices that differ give many."""
    if len(wave) < 4 * _NEIGHBOURS:
        return None
    spectrum = np.fft.rfft(wave).astype(np.complex64, copy=False)
    lone = _kernels.lone_lines(spectrum.view(np.float32), _NEIGHBOURS, _LONE)
    return as_float32(np.fft.irfft(spectrum * lone, len(wave))) if lone.any() else None


def components_without_tones(
    covariance: Floats, chance: float, most: int, tones: Floats, pairs: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The variances above `chance` and their vectors, largest first.

    `tones` (frequency, 2, feature) holds a cosine and a sine of each frequency. `pairs` gives, for some vectors,
    their scores in some epochs and in those that follow them.
    """
    variances, vectors = np.linalg.eigh(covariance)
    variances, vectors = variances[::-1], vectors[:, ::-1]
    for _ in range(_MOST_TONES + 1):
        variances, vectors = variances[variances > chance], vectors[:, variances > chance]
        leading = as_float32(vectors[:, :most])
        found = _turning_tone(tones, leading, pairs) if len(variances) > 1 else None
        if found is None:
            return variances[:most], leading
        near = tones[max(0, found - 1) : found + 2].reshape(-1, len(covariance)).astype(np.float64)
        _, strengths, directions = np.linalg.svd(near, full_matrices=False)
        aside = directions[strengths > 0.005 * strengths[0]]
        factors = vectors * np.sqrt(variances)
        vectors, deviations, _ = np.linalg.svd(factors - aside.T @ (aside @ factors), full_matrices=False)
        variances = deviations**2
    return variances[:0], as_float32(vectors[:, :0])


def _turning_tone(tones: Floats, vectors: Floats, pairs: Callable[[Floats], Floats]) -> int | None:
    """The frequency of the purest tone among the modes in which the scores carry over to the next epoch."""
    inside = (tones.reshape(-1, len(vectors)) @ vectors).reshape(len(tones), 2, -1)
    sizes = np.einsum("ijk,ijk->i", tones, tones) + 1e-20
    if (2 * np.einsum("ijk,ijk->i", inside, inside) <= _LEAST_PURITY * sizes).all():
        return None  # No mix of these vectors could be pure enough.
    now, following = pairs(vectors)
    moments = now.T @ now
    carry = np.linalg.solve(moments + np.diag(1e-9 * moments.diagonal() + 1e-30), now.T @ following)
    turns, modes = np.linalg.eig(carry.T)
    turning = ((turns.imag != 0) | (turns.real < 0)) & (np.abs(turns) > _LEAST_COHERENCE)
    if not turning.any():
        return None
    turns, modes = turns[turning], modes[:, turning]
    # Near half a turn a mode is real, and holds half of a tone at best. A quick, steady turn is proof enough.
    leeway = np.where((turns.imag == 0) | ((np.abs(turns) > 0.85) & (np.abs(np.angle(turns)) > 0.5)), 2, 1)
    purity = np.abs((inside[:, 0] + 1j * inside[:, 1]) @ modes) ** 2 * leeway
    purity = purity.max(axis=1) / sizes
    return int(np.argmax(purity)) if purity.max() > _LEAST_PURITY else None
