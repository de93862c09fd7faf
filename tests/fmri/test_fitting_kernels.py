"""The kernels of regression and denoising, each against its NumPy twin."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from eegkit.dsp.arrays import as_float32
from eegkit.dsp.medians import upper_median
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import rows_of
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


@given(counts, ranks)
def test_denoise(count, rank):
    scores = as_float32(noise(rank, count) + 6 * np.sin(np.arange(count) / 5))
    weights = as_float32(usable(count) / (1 + np.arange(count) % 3))
    distances = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    level = [min(1, upper_median(np.diff(row, 2) ** 2 * weights[1:-1]) / (6 * 0.455)) + 1e-6 for row in scores]
    twin, fine, few = 0, scores, weights.astype(float)
    for reach in (1, 4):
        many, wide = weights @ (distances <= reach) + 1e-6, distances <= 2 * reach + 2
        coarse = scores * weights @ (distances <= reach) / many
        detail = (fine - coarse) * (few > 1e-5)
        power = detail**2 * few * many / (many - few + 1e-12) @ wide / wide.sum(axis=0) / np.c_[level]
        signal = np.maximum(0, power - 2.5) * np.minimum(1, 3 * few / many)
        twin, fine, few = twin + detail * signal / (signal + 2.5), coarse, many - 1e-6
    close(_kernels.denoise(scores, weights, np.array([1, 4]), 2.5), twin + fine)


@given(st.integers(0, 70), counts, st.integers(1, 9))
def test_block_sums(width, count, size):
    rows, weights = noise(count * width).reshape(count, width), noise(count)
    close(_kernels.block_sums(rows, weights, size), np.add.reduceat(rows * weights[:, None], np.arange(0, count, size)))
