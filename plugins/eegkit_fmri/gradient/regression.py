"""The part of a set of epochs that some terms explain, kept only as far as it stands above the EEG.

A plain mean of N epochs takes 1 / sqrt(N) of the EEG with it, and each further term as much again. So each term's
waveform is cut in tiles of time and frequency, and a tile is kept only if it holds more than the EEG would leave there.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, as_float32, golden_steps
from eegkit_fmri.gradient import _kernels

# A coefficient counts once its square is so many times its variance. Chance seldom passes 3 standard deviations.
_BAR = 9.0
_BEYOND_DOUBT = 400.0
# Below this lie the brain's rhythms, evoked responses and the pulse, any of which may keep step with the scanner.
_SLOW_HZ = 25.0
_TILE_SECONDS = 0.07
_NOISE_TILES = 256
# A term that the earlier ones explain up to this share adds nothing but noise.
_DEPENDENT = 1e-5


@lru_cache(maxsize=32)
def cosines(length: int) -> Floats:
    """The orthonormal DCT as a matrix (samples, frequencies); column k has k / 2 cycles."""
    waves = np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, np.arange(length)))
    return as_float32(waves / np.linalg.norm(waves, axis=0))


class Rows(NamedTuple):
    """Epochs where they lie: `length` samples of `signal` from each start."""

    signal: Floats
    starts: Indices
    length: int


def rows_of(matrix: Floats, margin: int = 0) -> Rows:
    """The rows of a matrix, without `margin` columns on either side."""
    return Rows(matrix.ravel(), np.arange(margin, matrix.size, matrix.shape[1]), matrix.shape[1] - 2 * margin)


def regress(rows: Rows, terms: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Factors (terms, epochs) and (terms, samples) of all that the terms (terms, epochs) explain."""
    return _kernels.regress(*rows, terms, weights, _DEPENDENT)


def explain(rows: Rows, terms: Floats, weights: Floats, rate: float) -> tuple[Floats, Floats]:
    """Like `regress`, but only what stands above the EEG."""
    basis, waves = regress(rows, terms, weights)
    count = max(1, round(rows.length / (_TILE_SECONDS * rate) - 0.2))
    width = -(-rows.length // count)
    picks = golden_steps(max(24, _NOISE_TILES // count))
    noise = _kernels.tile_noise(rows.signal, rows.starts, basis, waves, weights, picks, cosines(width), count)
    _kernels.shrink_tiles(waves, noise, cosines(width), math.ceil(2 * _SLOW_HZ * width / rate), _BAR, _BEYOND_DOUBT)
    return basis, waves
