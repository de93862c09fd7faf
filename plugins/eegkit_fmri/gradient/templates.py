"""The part of the artifact that repeats: templates by regression over epochs, shrunk against the EEG.

Average artifact subtraction (Allen et al. 2000) takes the mean of the epochs x[e]. Here x[e] = sum of r_k[e] w_k + EEG,
for regressors r_k such as a constant and polynomials of the onset's offset, and the waveforms w_k come by weighted
least squares. Each waveform takes 1 / sqrt(epochs) of the EEG with it. So it is cut into tiles of time and frequency,
and a tile of z standard deviations of that EEG keeps the share 1 - (3 / z)^4, a non-negative garrote (Gao 1998).

The constants were chosen on the scenes and the two real recordings of docs/gradient.md.
"""

import math
from functools import lru_cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, as_float32, even_sample
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import Epochs, Rows

_TILE_SECONDS = 0.128
# For what happens at one moment, such as a spoiler. Long tiles would spread its slow part over the quiet time around.
BRIEF_TILE_SECONDS = 0.024
_NOISE_TILES = 256
_LONGEST_PRODUCT = 128
_MIN_Z2 = 3.0**2
_CLEAR_Z2 = 5.5**2
# The mean z^2 from which neighbouring frequencies count together. Five of noise reach it once in a hundred.
_NEIGHBOURS, _NEIGHBOURS_MIN_Z2 = 5, 3.0
# Below this lie the brain's rhythms, evoked responses and the pulse, any of which may keep step with the scanner.
_SLOW_HZ = 20.0
_SLOW_BAND_MIN_Z2 = 20.0**2
# A regressor that the earlier ones explain up to this share adds nothing but noise.
_DEPENDENT = 1e-5
_VOLUMES_PER_REGRESSOR = 4
_VOLUME_DEGREE = 4
# A line is a tone if it has so many times the power of its neighbours. Slices that differ give a comb instead.
_TONE_NEIGHBOURS, _TONE_RATIO = 16, 12.0
RINGDOWN_SECONDS = 0.2
_RINGDOWN_NOISE_STRETCHES = 48
# That there is ringing is known beforehand, so two standard deviations will do where templates need three.
_RINGDOWN_NOISE = 0.7


def fit_and_shrink(
    rows: Rows,
    regressors: Floats,
    weights: Floats,
    rate: float,
    tile: float = _TILE_SECONDS,
    *,
    spare_tones: bool = False,
) -> tuple[Floats, Floats]:
    """The regressors made orthonormal, and the waveform of each as far as it stands above the EEG."""
    basis, waves = _kernels.regress(*rows, as_float32(regressors), weights, _DEPENDENT)
    tiles, usable = _tiles(rows.length, rate, tile), np.flatnonzero(weights)
    some = even_sample(usable, max(12, _NOISE_TILES // tiles.count))
    residual = kernels.cut_epochs(rows.signal, rows.starts[some], rows.length) - basis[:, some].T @ waves
    residual *= np.sqrt(weights[some] * len(usable) / max(1, len(usable) - len(basis)))[:, None]
    return basis, tiles.join(tiles.shrunk(_without_tones(waves) if spare_tones else waves, residual))


def subtract_template(
    signal: Floats, epochs: Epochs, rate: float, source: Floats, tile: float = _TILE_SECONDS, *, alternating: bool
) -> None:
    """Subtract the template of the epochs in `source`. With `alternating`, every second one may differ."""
    rows, regressors = epochs.rows(source), epochs.polynomials
    # The weights keep a twitch or a jump of an electrode out of the template.
    weights = _kernels.disturbance_weights(*rows, regressors, epochs.whole) * epochs.settled
    if alternating and len(epochs.whole_rows) >= _VOLUMES_PER_REGRESSOR * (len(regressors) + 1):
        regressors = np.vstack([regressors, _alternation(epochs)])
    basis, waves = fit_and_shrink(rows, regressors, weights, rate, tile)
    epochs.level(waves, basis)
    epochs.subtract(signal, waves, basis)


def returns_with_volumes(signal: Floats, volumes: Epochs) -> bool:
    """Whether the mean of the volumes has steeper slopes than it has with random signs."""
    signs = _random_signs(len(volumes))
    mean, chance = (np.diff(_kernels.project(*volumes.rows(signal), s * volumes.whole)) ** 2 for s in (signs**2, signs))
    return bool(mean.max() > 3 * chance.max() or mean.sum() > 1.3 * chance.sum())


def subtract_volume_template(
    signal: Floats, volumes: Epochs, courses: Floats, rate: float, tile: float = _TILE_SECONDS, *, ringing: bool
) -> None:
    """Subtract what returns with each volume in a signal that is mostly EEG already. Steady tones stay.

    Above all that is ringing: the slices after a dead time lack that of the slices before. It changes as the rest of
    the artifact does, so the `courses` of those changes (courses, volumes) are regressors too. Without `ringing`, what
    returns is spread over the whole volume. Each regressor then costs EEG everywhere, so there are fewer.
    """
    rows = volumes.rows(signal)
    weights = _kernels.robust_weights(_kernels.energies(*rows), volumes.whole)
    polynomials = volumes.polynomials
    regressors = np.vstack([polynomials[:2], courses, _alternation(volumes), polynomials[2 : _VOLUME_DEGREE + 1]])
    affordable = max(len(polynomials[:2]), len(volumes.whole_rows) // (_VOLUMES_PER_REGRESSOR * (1 if ringing else 4)))
    basis, waves = fit_and_shrink(rows, regressors[:affordable], weights, rate, tile, spare_tones=True)
    if waves.any():
        volumes.level(waves, basis)
        volumes.subtract(signal, waves, basis)


def subtract_ringdown(stretch: Floats, eeg: Floats, rate: float) -> None:
    """Remove the ringing with which a run starts or ends. It comes once, and must stand out from the `eeg` nearby."""
    length, lag = len(stretch), max(1, round(0.002 * rate))
    if length < 4 * lag or (count := min(_RINGDOWN_NOISE_STRETCHES, len(eeg) // length)) < 8:
        return
    rows = np.vstack([stretch, eeg[: count * length].reshape(count, length)])
    rows = as_float32(rows - rows.mean(axis=1, keepdims=True))
    tiles = _tiles(length, rate, BRIEF_TILE_SECONDS)
    (ringing,) = tiles.join(tiles.shrunk(rows[:1], rows[1:] * _RINGDOWN_NOISE, slow_min_z2=math.inf))
    # Ringing is there from the start and dies away. Beyond its steep part lie only the EEG and the tiles' blur.
    slopes = scipy.ndimage.maximum_filter1d((ringing[lag:] - ringing[:-lag]) ** 2, 10 * lag, origin=-3 * lag)
    slopes = np.pad(np.minimum.accumulate(slopes), (lag, 0), "edge")
    stretch -= ringing * slopes / (slopes + np.mean((rows[1:, lag:] - rows[1:, :-lag]) ** 2) + 1e-20)


@lru_cache(maxsize=4)
def _random_signs(count: int) -> Floats:
    return np.random.default_rng(0).choice(np.array([1, -1], np.float32), count)


def _alternation(epochs: Epochs) -> Floats:
    """Spin labelling takes turns between two kinds of volume."""
    return np.resize(np.array([1, -1], np.float32), len(epochs))


def _without_tones(waves: Floats) -> Floats:
    """Without lone spectral lines, such as the response to clicks at 40 Hz."""
    if waves.shape[1] < 4 * _TONE_NEIGHBOURS:
        return waves
    spectra = scipy.fft.rfft(waves)
    lone = np.array([_kernels.lone_lines(row.view(np.float32), _TONE_NEIGHBOURS, _TONE_RATIO) for row in spectra])
    return as_float32(waves - scipy.fft.irfft(spectra * lone, waves.shape[1])) if lone.any() else waves


class _Tiles:
    """Cosine transforms of a short wave as a whole, or of a long one in sine windows that overlap by half."""

    def __init__(self, length: int, rate: float, seconds: float) -> None:
        self._length, self._hop = length, max(4, round(seconds * rate / 2))
        self.count = 1 if length <= 2 * self._hop else -(-length // self._hop) + 1
        width = length if self.count == 1 else 2 * self._hop
        self._slow = math.ceil(2 * _SLOW_HZ * width / rate)
        window = np.sin(np.pi / width * (np.arange(width) + 0.5)) if self.count > 1 else np.ones(width)
        self._window, self._places = as_float32(window), np.arange(length)[None]
        if self.count > 1:
            places = np.pad(np.arange(length), (self._hop, self.count * self._hop - length), "symmetric")
            self._places = sliding_window_view(places, width)[:: self._hop].copy()
        # For short tiles a product is quicker than a fast transform, whatever the length's prime factors.
        self._matrix = as_float32(scipy.fft.dct(np.diag(window), norm="ortho")) if width <= _LONGEST_PRODUCT else None

    def split(self, waves: Floats) -> Floats:
        """(waves, tiles, frequencies)"""
        windows = waves.take(self._places, axis=1)
        if self._matrix is None:
            return np.asarray(scipy.fft.dct(windows * self._window, norm="ortho", overwrite_x=True))
        return (windows.reshape(-1, len(self._matrix)) @ self._matrix).reshape(windows.shape)

    def join(self, tiles: Floats) -> Floats:
        windows = scipy.fft.idct(tiles, norm="ortho") * self._window if self._matrix is None else tiles @ self._matrix.T
        if self.count == 1:
            return as_float32(windows[:, 0])
        halves = windows[:, :-1, self._hop :] + windows[:, 1:, : self._hop]
        return as_float32(halves.reshape(len(tiles), -1)[:, : self._length])

    def shrunk(self, waves: Floats, eeg: Floats, slow_min_z2: float = _SLOW_BAND_MIN_Z2) -> Floats:
        """The tiles of the waves, without what rows like those of `eeg` would put there."""
        tiles, noise = self.split(waves), self.split(eeg)
        z2 = tiles**2 / (np.einsum("ijk,ijk->k", noise, noise) / (len(eeg) * self.count) + 1e-12) + 1e-12
        gains = 1 - np.minimum(1, _MIN_Z2 / z2) ** 2
        pooled = scipy.ndimage.uniform_filter1d(np.minimum(z2, 2 * _MIN_Z2), _NEIGHBOURS, mode="constant") + 1e-9
        pooled[..., : int(0.6 * self._slow)] = pooled[..., -2:] = 1e-9
        tiles *= np.maximum(gains, 1 - _NEIGHBOURS_MIN_Z2 / pooled)
        if self.count > 1:
            # Among thousands of coefficients many pass by chance. So some wave must clearly show artifact just then.
            tiles *= (z2[..., self._slow :].max(axis=(0, 2), initial=0) > _CLEAR_Z2)[:, None]
        # What gradients induce is never slow alone. So a slow part can be no larger than the fast one.
        fast = np.linalg.norm(tiles[..., self._slow :], axis=2, keepdims=True)
        slow = tiles[..., : self._slow]
        np.copyto(slow, slow.clip(-fast, fast), where=z2[..., : self._slow] <= slow_min_z2)
        return tiles


_tiles = lru_cache(maxsize=8)(_Tiles)
