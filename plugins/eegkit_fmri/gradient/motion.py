"""The part of the artifact that changes within seconds: with movement, the breath and the heartbeat.

Like the optimal basis set (Niazy et al. 2005), this looks for a few waveforms in the residual's high band, where there
is little EEG. But principal components would find muscle and gamma too. Those are new in each slice, while the head
moves little from one slice to the next. So with S the covariance of the sums of neighbouring slices and D that of their
differences, the filters v solve S v = lambda D v (slow feature analysis; Wiskott and Sejnowski 2002), with lambda above
what chance gives (Wachter 1980). A steady tone near a slice harmonic is slow as well. It shows as a waveform of one
frequency, where the artifact has many, and the filters are then made blind to that frequency.

Each filter's output over the slices, denoised in time, is the course of one change. The courses serve as regressors,
which gives each waveform its low band too, at the cost of one template's share of the EEG.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from eegkit.dsp.arrays import Floats, as_float32, even_sample
from eegkit.dsp.covariance import generalised_eigenvectors
from eegkit.dsp.fir import SHIFT_REACH
from eegkit.dsp.medians import upper_median
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import Epochs, rows_of
from eegkit_fmri.gradient.templates import fit_and_shrink

_BAND_HZ = (45.0, 380.0)
_BRAIN_HZ = 30.0
_TIMES_CHANCE = 1.5
_MOST_COURSES = 6
_FEWEST_FEATURES = 6
_FEWEST_PAIRS_PER_FEATURE, _ENOUGH_PAIRS_PER_FEATURE = 4, 25
# Tones are tried at so many frequencies for each feature. One counts if the waveforms found hold this much of the
# energy of its cosine and its sine, each of unit size.
_TONES_PER_FEATURE, _TONE_SHARE = 4, 0.75
# In epochs to either side: the time scales at which a course is denoised, and the one that counts as slow.
_REACHES = np.array([1, 4, 13, 40, 121])
_SLOW_REACH = 40
_MIN_POWER_RATIO = 2.5


class Motion(NamedTuple):
    """`regressors.T @ waves` is its artifact in the aligned epochs."""

    regressors: Floats
    waves: Floats
    courses: Floats
    """(courses, epochs), in microvolts."""


def fit_motion(aligned: Floats, epochs: Epochs, rate: float, cycle: int) -> Motion:
    """`cycle` is the number of epochs after which their differences return, or 1."""
    courses = _find_courses(aligned, epochs, rate, cycle)
    if not len(courses):
        return Motion(courses, aligned[:0].copy(), courses)
    weights = _kernels.robust_weights(_kernels.energies(*rows_of(aligned, SHIFT_REACH)), epochs.whole)
    # The low harmonics drift on their own, and by chance resemble a course's slow part. Without a regressor for that
    # part, their waveform would be subtracted with the quick part too.
    slow = scipy.ndimage.uniform_filter1d(courses, 2 * _SLOW_REACH + 1, axis=1)
    regressors = np.vstack([epochs.alias_turns, courses, slow])
    basis, waves = fit_and_shrink(rows_of(aligned), regressors, weights, rate)
    epochs.level(waves, basis)
    own = slice(len(epochs.alias_turns), len(epochs.alias_turns) + len(courses))
    return Motion(basis, waves, basis[own] * waves[own].std(axis=1)[:, None])


@lru_cache(maxsize=16)
def _high_band(length: int, rate: float, most: int) -> tuple[Floats, Floats]:
    """(samples, features): cosines of the high band, made blind to slow waves. And tones, as (features, 2, tones)."""
    samples = np.arange(length)
    shares, waves = np.linalg.eigh(np.sinc(2 * min(_BRAIN_HZ, rate / 8) / rate * np.subtract.outer(samples, samples)))
    slow = waves[:, shares > 0.01 * shares[-1]]
    hertz = samples * rate / (2 * length)
    band = scipy.fft.dct(np.eye(length), norm="ortho").T[
        :, (hertz >= min(_BAND_HZ[0], rate / 5)) & (hertz <= _BAND_HZ[1])
    ]
    # From the top down, since only the lowest cosines overlap the slow waves.
    orthogonal, triangle = np.linalg.qr(np.column_stack([slow, band[:, ::-1]])[:, :length])
    band = orthogonal[:, slow.shape[1] :][:, np.abs(np.diag(triangle))[slow.shape[1] :] > 0.1][:, ::-1][:, :most]
    if band.shape[1] < _FEWEST_FEATURES:
        return band, band
    angles = np.outer(
        samples, np.arange(0, min(np.pi, 2.2 * np.pi * _BAND_HZ[1] / rate), np.pi / (_TONES_PER_FEATURE * length))
    )
    tones, sizes = np.linalg.qr(np.stack([np.cos(angles).T @ band, np.sin(angles).T @ band], axis=2))
    seen = np.abs(sizes.diagonal(axis1=1, axis2=2).prod(axis=1)) > 1e-3 * length / 2
    return as_float32(np.pad(band, ((SHIFT_REACH, SHIFT_REACH), (0, 0)))), tones[seen].transpose(1, 2, 0).copy()


def _find_courses(aligned: Floats, epochs: Epochs, rate: float, cycle: int) -> Floats:
    slow = np.empty((0, len(epochs)), np.float32)
    # The first and the last epoch lack a neighbour's ringing or lead-in.
    firsts = epochs.whole_rows[1:-2]
    band, tones = _high_band(epochs.length, rate, min(epochs.length, len(firsts) // _FEWEST_PAIRS_PER_FEATURE))
    if (count := band.shape[1]) < _FEWEST_FEATURES:
        return slow
    features, volumes = aligned @ band, len(firsts) // cycle * (cycle > 1)
    if volumes:  # How slices differ by their place is left to the volume's template.
        means = features[firsts[0] : firsts[0] + volumes * cycle].reshape(volumes, cycle, count).mean(axis=0)
        features -= means[(np.arange(len(epochs)) - firsts[0]) % cycle]
    firsts = even_sample(firsts, _ENOUGH_PAIRS_PER_FEATURE * count)
    sums, differences = _pair_covariances(features[firsts], features[firsts + 1], rate)
    share = count / len(firsts)
    chance = _TIMES_CHANCE * ((1 + (2 * share - share**2) ** 0.5) / (1 - share)) ** 2
    filters, kept = _filters(sums, differences, tones, chance)
    if kept:
        scores = features @ as_float32(filters)
        # What the other filters see tells where muscle or a spike disturbs the scores.
        rest = np.einsum("ij,ij->i", scores[:, kept:], scores[:, kept:]) + 1e-20
        weights = as_float32(np.minimum(1, 1.5 * upper_median(rest) / rest) * epochs.whole)
        weights[[0, -1]] = 0
        slow = _kernels.denoise(as_float32(scores[:, :kept].T), weights, _REACHES, _MIN_POWER_RATIO)
    return slow


def _pair_covariances(firsts: Floats, seconds: Floats, rate: float) -> tuple[Floats, Floats]:
    """Of the sums and of the differences. A pair with muscle or a spike in it counts less."""
    differences = firsts - seconds
    energies = differences**2 @ (1 / (np.abs(differences).mean(axis=0) ** 2 + 1e-12)) + 1e-20
    weights = np.minimum(1, 2 * upper_median(energies) / energies)[:, None]
    slow, fast = ((rows * weights).T @ rows / np.float64(2 * weights.sum()) for rows in (firsts + seconds, differences))
    # The floor is the noise of a good amplifier, for bands that were filtered out.
    return slow, fast + np.eye(len(fast)) * (1e-4 * rate + 1e-6 * fast.diagonal().max())


def _filters(signal: Floats, noise: Floats, tones: Floats, threshold: float) -> tuple[Floats, int]:
    """Columns that give noise of unit size, by falling signal; and in how many the signal exceeds the threshold."""
    ratios, filters = generalised_eigenvectors(signal, noise)
    if kept := np.count_nonzero(ratios > threshold):
        waves = np.linalg.qr(noise @ filters[:, -kept:])[0]
        among = (waves.T @ tones.reshape(len(noise), -1)).reshape(2 * kept, -1)
        steady = tones[..., np.sum(among**2, axis=0) > _TONE_SHARE].reshape(len(noise), -1)
        if steady.size:
            ratios, filters = generalised_eigenvectors(signal, noise + 30 * signal.trace() * steady @ steady.T)
    return filters[:, ::-1], min(int(np.count_nonzero(ratios > threshold)), _MOST_COURSES, len(noise) // 2)
