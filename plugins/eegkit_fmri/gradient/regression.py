"""The part of a set of epochs that some terms explain, kept only as far as it stands above the EEG.

A plain mean of N epochs takes 1 / sqrt(N) of the EEG with it, and each further term as much again. So each term's
waveform is cut in tiles of time and frequency, and a tile is kept only if it holds more than the EEG would leave there.
"""

from functools import lru_cache

import numpy as np

from eegkit_fmri.arrays import Floats, Mask, middle, single, some_of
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
    return single(waves / np.linalg.norm(waves, axis=0))


def robust_weights(energies: Floats, usable: Mask) -> Floats:
    """1 for an ordinary epoch, and the inverse of its variance for a disturbed one."""
    usual = middle(energies[usable]) + 1e-20
    return np.where(usable, usual / np.maximum(energies, usual), np.float32(0))


def orthonormal(terms: Floats, weights: Floats) -> Floats:
    """Gram-Schmidt on the rows, under the weights; a term that adds nothing becomes (nearly) zero."""
    gram = ((terms * weights) @ terms.T).astype(np.float64)
    gram += np.diag(_DEPENDENT * gram.diagonal() + 1e-30)
    return single(np.linalg.inv(np.linalg.cholesky(gram))) @ terms


def explain(epochs: Floats, terms: Floats, weights: Floats, rate: float) -> tuple[Floats, Floats]:
    """Factors (terms, epochs) and (terms, samples) of what the terms (terms, epochs) explain of the epochs."""
    basis = orthonormal(terms, weights)
    waves = (basis * single(weights)) @ epochs

    count = max(1, round(epochs.shape[1] / (_TILE_SECONDS * rate) - 0.2))
    rows = np.flatnonzero(weights)
    unbiased = len(rows) / max(1, len(rows) - len(terms))
    rows = some_of(rows, max(24, _NOISE_TILES // count))
    left = _to_tiles((epochs[rows] - basis[:, rows].T @ waves) * np.sqrt(single(weights[rows, None])), count)
    noise = np.einsum("ijk,ijk->jk", left, left) * (unbiased / len(rows))
    if count > 2:  # A tile's own estimate is rough; the usual one at that frequency is a floor for it.
        noise = np.maximum(noise, np.sort(noise, axis=0)[count // 2])
    spectra = _to_tiles(waves, count)
    length = spectra.shape[2]
    tiles = single(_shrink(spectra, noise, int(np.ceil(2 * _SLOW_HZ * length / rate)))) @ cosines(length).T
    return basis, single(tiles.reshape(len(waves), -1)[:, : epochs.shape[1]])


def disturbance_weights(epochs: Floats, terms: Floats, usable: Mask) -> Floats:
    """Weights that keep a twitch or a jump of an electrode out of the template. The terms must be orthonormal."""
    return robust_weights(_kernels.misfits(epochs, single(terms.T), (terms * usable) @ epochs), usable)


def _shrink(spectra: Floats, noise: Floats, n_slow: int) -> Floats:
    """(terms, tiles, frequencies) without what the noise (tiles, frequencies) explains."""
    ratio = spectra.astype(np.float64) ** 2 / (noise + 1e-20) + 1e-20
    gain = 1 - (_BAR / ratio) ** 2
    if (count := spectra.shape[1]) > 2:  # A frequency may also stand out a little in all tiles.
        pooled = np.minimum(ratio, 2 * _BAR).mean(axis=1, keepdims=True)
        gain[..., n_slow:] = np.maximum(gain, 1 - (1 + np.sqrt(4 * _BAR / count)) / pooled)[..., n_slow:]
    kept = spectra * np.maximum(gain, 0)
    # What gradients induce is never slow alone. So a slow part can be no larger than the fast part beside it.
    fast = np.linalg.norm(kept[..., n_slow:], axis=-1, keepdims=True)
    slow = kept[..., :n_slow]
    kept[..., :n_slow] = np.where(ratio[..., :n_slow] > _BEYOND_DOUBT, slow, np.clip(slow, -fast, fast))
    return np.asarray(kept)


def _to_tiles(rows: Floats, count: int) -> Floats:
    length = -(-rows.shape[1] // count)
    if extra := count * length - rows.shape[1]:
        rows = np.hstack([rows, np.repeat(rows[:, -1:], extra, axis=1)])
    return np.asarray((rows.reshape(-1, length) @ cosines(length)).reshape(len(rows), count, length))
