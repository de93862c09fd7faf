"""The kernels of regression, tracking and ringing, each against its NumPy twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from eegkit.dsp.arrays import as_float32, even_sample, golden_steps
from eegkit.dsp.medians import upper_median
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.regression import cosines, rows_of
from tests.dsp.twins import close, noise

lengths, counts, ranks = st.integers(1, 90), st.integers(12, 100), st.integers(1, 5)


def usable(count):
    return np.arange(count) % 7 != 0


def robust(energies, mask):
    return mask * np.minimum(1, (upper_median(energies[mask]) + 1e-20) / (energies + 1e-30))


@given(st.lists(st.integers(1, 6), min_size=2, max_size=60))
def test_robust_weights_also_among_equal_energies(values):
    energies, mask = as_float32(values), usable(len(values))
    close(_kernels.robust_weights(energies, mask), robust(energies, mask))


def test_a_median_ends_whatever_it_is_given():
    weights = _kernels.robust_weights(as_float32([np.nan, 1, np.inf, np.nan, 2]), np.ones(5, bool))
    assert ((weights >= 0) & (weights <= 1)).all()


@given(lengths, counts, ranks)
def test_sums_over_epochs(length, count, rank):
    epochs, terms, mask = noise(count, length) + 1, noise(rank, count) / 8, usable(count)
    close(_kernels.project(*rows_of(epochs), terms[0]), terms[0] @ epochs)
    close(_kernels.energies(*rows_of(epochs)), np.sum(epochs**2, axis=1))
    left = np.sum((epochs - terms.T @ ((terms * mask) @ epochs)) ** 2, axis=1)
    close(_kernels.disturbance_weights(*rows_of(epochs), terms, mask), robust(left, mask))


@given(lengths, counts, ranks)
def test_regress(length, count, rank):
    epochs, terms, weights = noise(count, length) + 1, noise(rank, count), as_float32(noise(count) ** 2 * usable(count))
    gram = (terms * weights).astype(float) @ terms.T
    twin = np.linalg.solve(np.linalg.cholesky(gram + np.diag(0.01 * gram.diagonal())), terms)
    basis, waves = _kernels.regress(*rows_of(epochs), terms, weights, 0.01)
    close(basis, twin)
    close(waves, twin * weights @ epochs)


def tiles(rows, count):
    width = -(-rows.shape[1] // count)
    return np.pad(rows, ((0, 0), (0, count * width - rows.shape[1])), "edge").reshape(-1, count, width) @ cosines(width)


@given(lengths, counts, ranks, ranks)
def test_tile_noise(length, count, rank, n_tiles):
    epochs, basis, waves = noise(count, length) + 1, noise(rank, count), noise(rank, length)
    weights = as_float32(noise(count) ** 2 * usable(count))
    rows = np.flatnonzero(weights)
    left = tiles(((epochs - basis.T @ waves) * np.sqrt(weights[:, None]))[even_sample(rows, 30)], n_tiles)
    twin = np.mean(left**2, axis=0) * len(rows) / (len(rows) - rank)
    if n_tiles > 2:
        twin = np.maximum(twin, np.sort(twin, axis=0)[n_tiles // 2])
    given_epochs, transform = rows_of(epochs)[:2], cosines(twin.shape[1])
    close(_kernels.tile_noise(*given_epochs, basis, waves, weights, golden_steps(30), transform, n_tiles), twin)


@given(lengths, ranks, ranks, st.integers(0, 6))
def test_shrink_tiles(length, rank, n_tiles, n_slow):
    waves = 3 * noise(rank, length)
    spectra = tiles(waves, n_tiles)
    variances = as_float32(0.2 + noise(*spectra.shape[1:]) ** 2)
    ratio = spectra.astype(float) ** 2 / variances + 1e-20
    gain = 1 - (9 / ratio) ** 2
    if n_tiles > 2:
        pooled = np.minimum(ratio, 18).mean(axis=1, keepdims=True)
        gain[..., n_slow:] = np.maximum(gain, 1 - (1 + np.sqrt(36 / n_tiles)) / pooled)[..., n_slow:]
    kept = spectra * np.maximum(gain, 0)
    fast, slow = np.linalg.norm(kept[..., n_slow:], axis=-1, keepdims=True), kept[..., :n_slow]
    kept[..., :n_slow] = np.where(ratio[..., :n_slow] > 60, slow, np.clip(slow, -fast, fast))
    _kernels.shrink_tiles(waves, variances, cosines(spectra.shape[2]), n_slow, 9, 60)
    close(waves, (kept @ cosines(spectra.shape[2]).T).reshape(rank, -1)[:, :length])


@given(lengths, counts, ranks, st.integers(0, 3))
def test_level(length, count, rank, margin):
    waves, terms, sizes = noise(rank, length + 1 + 2 * margin), noise(rank, count), length + np.arange(count) % 2
    terms[0], before = 0.5, waves.copy()
    _kernels.level(waves, terms, sizes, margin)
    close(sum(row[margin : margin + n].sum() for row, n in zip(terms.T @ waves, sizes, strict=True)) / sizes.sum(), 0)
    close(np.diff(waves), np.diff(before))


@given(st.integers(9, 200))
def test_lone_lines(n):
    parts = noise(2 * n) ** 3
    power = np.abs(parts.view(np.complex64)).astype(float) ** 2
    fourth = np.sort(sliding_window_view(np.pad(power, 8, "reflect"), 17))[:, -4]
    np.testing.assert_array_equal(
        _kernels.lone_lines(parts, 8, 12), np.convolve(power > 12 * fourth, [1] * 3, "same") > 0
    )


@given(lengths, counts, ranks)
def test_calm_weights_and_excess_noise(length, count, rank):
    features, mask, scores, waves = noise(count, length) + 1, usable(count), noise(rank, count), noise(rank, length)
    steps = np.sum((features[2:] - features[:-2]) ** 2, axis=1)
    least = np.minimum(np.append(steps[:2], steps), np.append(steps, steps[-2:]))
    close(_kernels.calm_weights(features, mask), robust(least, mask))
    left = np.sum((features - scores.T @ waves) ** 2, axis=1)
    close(
        _kernels.excess_noise(features, scores, waves, mask, 1.5), np.maximum(1, left / 1.5 / upper_median(left[mask]))
    )


@given(st.integers(3, 30))
def test_weighted_rows_and_whiten(width):
    features, weights, rows = (
        as_float32(noise(200, width) / np.arange(1, width + 1)),
        noise(200) ** 2,
        np.arange(0, 200, 2),
    )
    weighted, effective = _kernels.weighted_rows(features, rows, weights)
    covariance = weighted.T @ weighted
    close(covariance, features[rows].T * weights[rows] @ features[rows] / weights[rows].sum())
    assert effective == pytest.approx(weights[rows].sum() ** 2 / np.sum(weights[rows] ** 2), rel=1e-4)
    own = 1 / np.diag(np.linalg.inv(covariance)) / 0.8
    scale = np.maximum(own, 0.02 * own[:3].max()) ** -0.5
    twins = covariance * np.outer(scale, scale), features * scale
    close(_kernels.whiten(covariance, features, 0.8, 0.02), scale)
    close(covariance, twins[0])
    close(features, twins[1])


@given(counts, ranks, st.integers(1, 12))
def test_score_statistics(count, rank, cycle):
    scores, mask = noise(rank, count) + 3, usable(count)
    centred = scores[:, mask] - scores[:, mask].mean(axis=1, keepdims=True)
    energy, lags = np.sum(centred**2, axis=1), [2, cycle] if 1 < cycle < mask.sum() // 3 else [2]
    persistence = np.max([np.sum(centred[:, lag:] * centred[:, :-lag], axis=1) for lag in lags], axis=0) / energy
    kurtosis = mask.sum() * np.sum(centred**4, axis=1) / energy**2
    close(_kernels.score_statistics(scores, mask, cycle), [persistence, kurtosis])


@given(counts, ranks, st.integers(1, 12))
def test_denoise_scores(count, rank, cycle):
    scores, variances, mask = np.cumsum(noise(rank, count), axis=1), 1 + noise(count) ** 2, usable(count)
    precision, index = mask / variances.astype(float), np.arange(count)

    def garrote(values, near, bar):
        weight = precision @ near + 1e-20
        mean = (precision * values) @ near / weight
        return mean * np.maximum(0, 1 - bar / (mean**2 * weight + 1e-20))

    twin = garrote(scores, (index[:, None] - index) % cycle == 0, 3) * (1 < cycle < count // 3)
    jitter = np.array([[upper_median(np.abs(np.diff(row[::3])))] for row in scores - twin])
    for reach in (8, 2, 0):
        twin += garrote(
            scores - twin, np.abs(index[:, None] - index) <= reach, 3 * np.clip((jitter / 0.954) ** 2, 1, 4)
        )
    close(_kernels.denoise_scores(scores, variances, mask, cycle, np.array([8, 2, 0]), 3), twin)


@given(st.integers(6, 90), counts, ranks)
def test_low_to_high(length, count, rank):
    terms, basis, waves = noise(rank, count) + 1, noise(6, count), noise(6, length + 4)[:, 2:-2]
    analysis = as_float32(cosines(length)[:, 2:])
    own = (terms - terms.mean(axis=1, keepdims=True)) @ basis.T @ waves
    close(_kernels.low_to_high(terms, basis, waves, analysis), np.sum(own**2, 1) / np.sum((own @ analysis) ** 2, 1) - 1)


@given(st.integers(12, 90), st.integers(1, 4))
def test_brief_part(length, lag):
    eeg, waves = np.cumsum(noise(40, length), axis=1), np.zeros((2, length), np.float32)
    waves[0] = eeg[0] + 60 * np.exp(-np.arange(length) / 4) * np.cos(np.arange(length))
    usual, transform = upper_median(np.mean((eeg[:, lag:] - eeg[:, :-lag]) ** 2, axis=1)), cosines(length).astype(float)
    slopes = (waves[0, lag:] - waves[0, :-lag]) ** 2
    envelope = np.convolve(slopes, np.ones(3 * lag + 1) / (3 * lag + 1))[lag : lag + length] - 4.5 * usual
    moving, twin = np.flatnonzero(envelope > 0), np.zeros((2, length))
    precision = transform / np.mean((eeg @ transform) ** 2, axis=0) @ transform.T
    system = precision[np.ix_(moving, moving)] + np.diag(1 / (0.7 * envelope[moving]))
    twin[0, moving] = np.linalg.solve(system, precision[moving] @ waves[0])
    assert twin.any()
    close(_kernels.brief_part(waves, eeg, cosines(length), lag, 9, 0.7), twin, 1e-3)


@given(st.integers(8, 90), ranks)
def test_best_resonance(width, shapes):
    observed, spectra = noise(20, width), noise(shapes, 2, width)
    deviations = np.sqrt(np.mean(observed[1:] ** 2, axis=0))
    fits = [np.linalg.lstsq((pair / deviations).T, observed[0] / deviations)[0] for pair in spectra]
    evidence = [np.sum((fit @ pair / deviations) ** 2) for fit, pair in zip(fits, spectra, strict=True)]
    best = int(np.argmax(evidence))
    close(_kernels.best_resonance(observed, spectra), [best, evidence[best], *fits[best]])
