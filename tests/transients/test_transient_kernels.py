import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchmarks.transients import anomality_twin
from eegkit_transients.cleaning import _bursts, _kernels
from eegkit_transients.separation.joint import Diagonaliser, Weighting


@pytest.mark.parametrize("n", [1, 2, 3, 31, 32, 33, 2500, 2501])
def test_anomality_equals_its_twin(n):
    rows = np.random.default_rng(n).standard_t(3, (20, n))
    np.testing.assert_allclose(_kernels.anomality(rows)[0], anomality_twin(rows), atol=1e-11)


@given(arrays(float, st.tuples(st.just(2), st.integers(1, 80)), elements=st.floats(-1e300, 1e300)))
def test_the_median_is_exact_for_any_values(rows):
    np.testing.assert_allclose(_kernels.anomality(rows)[1], np.median(abs(rows), axis=1), rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("scale", [1e-310, 1e-200, 1e200, 1e306])
def test_anomality_does_not_overflow(scale):
    rows = np.random.default_rng(0).standard_normal((2, 999))
    np.testing.assert_allclose(_kernels.anomality(rows * scale)[0], anomality_twin(rows), atol=1e-9)


def test_anomality_of_noise_silence_a_lone_sample_and_nan():
    rows = np.zeros((4, 1_000_000))
    rows[0], rows[2, 7], rows[3, 7] = np.random.default_rng(0).standard_normal(rows.shape[1]), 1, np.nan
    np.testing.assert_allclose(_kernels.anomality(rows)[0], [10.8, 0, np.inf, np.nan], atol=0.1)


@given(st.integers(0, 999), st.integers(1, 200), st.integers(0, 9), st.integers(0, 9))
def test_raised_stretches_and_their_score_equal_the_twin(seed, n, half, margin):
    wave = np.random.default_rng(seed).standard_t(2, n)

    def running(values, reach):
        return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + n]

    flags = running(running(wave**2, half) > 5 * (2 * half + 1), margin) > 0
    edges = np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2)
    assert _bursts.raised(wave, half, 5, margin) == [tuple(edge) for edge in edges]
    assert _bursts.score(wave, 1000) == pytest.approx(np.log((wave**10).sum() / 1000))


@given(st.integers(0, 999), st.integers(1, 24))
def test_positive_eigenvalues_are_counted(seed, size):
    matrix = np.random.default_rng(seed).standard_normal((size, size))
    assert _bursts.positive_eigenvalues(matrix + matrix.T) == (np.linalg.eigvalsh(matrix + matrix.T) > 0).sum()


def step_twin(w, targets, scale, weighting, weights):
    y, mixing = w @ targets @ w.T, np.eye(len(w))
    for pair, (i, j) in enumerate(zip(*np.tril_indices(len(w), -1), strict=True)):
        own = probes = np.array([y[:, j, j], y[:, i, i]])
        if weighting == Weighting.PER_TARGET:
            probes = own * weights[i] * weights[j]
        elif weighting == Weighting.PER_PAIR:
            probes = own @ weights[pair]
        elif weighting == Weighting.PER_SOURCE:
            probes = weights[[i, j]]
        mixing[i, j], mixing[j, i] = np.linalg.solve(probes @ own.T, probes @ y[:, i, j])
    w = np.linalg.solve(mixing, w)
    return w / np.sqrt(np.diag(w @ scale @ w.T))[:, None]


@pytest.mark.parametrize("weighting", Weighting)
@pytest.mark.parametrize(("d", "k"), [(2, 3), (5, 7), (9, 31)])
def test_a_diagonalising_step_equals_its_twin(weighting, d, k):
    rng = np.random.default_rng(d)
    targets = np.array([np.cov(rng.standard_normal((d, 50))) for _ in range(k)])
    weights = np.empty(0) if weighting == Weighting.UNIFORM else rng.uniform(1, 2, (d, k))
    if weighting == Weighting.PER_PAIR:
        weights = np.array([np.cov(rng.standard_normal((k, 99))) for _ in range(d * (d - 1) // 2)])
    joint = Diagonaliser(targets, targets.mean(0))
    expected = step_twin(joint.unmixing, targets, targets.mean(0), weighting, weights)
    joint.descend(1, weighting=weighting, weights=weights)
    np.testing.assert_allclose(joint.unmixing, expected, atol=1e-8)


def test_sources_with_proportional_diagonals_stay_as_they_are():
    targets = np.array([np.eye(3) * gain for gain in (1, 2, 3)])
    joint = Diagonaliser(targets, np.eye(3))
    joint.descend(5)
    np.testing.assert_allclose(joint.unmixing @ joint.unmixing.T, np.eye(3))


def test_kernels_refuse_arrays_that_do_not_fit():
    with pytest.raises(ValueError, match="do not fit"):
        Diagonaliser(np.ones((2, 3, 3)), np.eye(3)).descend(1, weighting=Weighting.PER_SOURCE, weights=np.ones(5))
    with pytest.raises(ValueError, match="at least one sample"):
        _kernels.anomality(np.empty((2, 0)))
    with pytest.raises(ValueError, match="not square"):
        _bursts.positive_eigenvalues(np.ones((2, 3)))
