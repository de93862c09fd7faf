import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchmarks.transients import anomality_twin
from eegkit_transients.cleaning import _kernels
from eegkit_transients.cleaning.fitting import fit_sources
from eegkit_transients.separation import _kernels as _joint
from eegkit_transients.separation.second_order import Diagonaliser, Rule, Weighting, lagged_covariances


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
    assert _kernels.raised(wave, half, 5, margin) == [tuple(edge) for edge in edges]
    assert _kernels.score(wave, 1000) == pytest.approx(np.log((wave**10).sum() / 1000))


@given(st.integers(0, 999), st.integers(1, 24))
def test_positive_eigenvalues_are_counted(seed, size):
    matrix = np.random.default_rng(seed).standard_normal((size, size))
    assert _kernels.positive_eigenvalues(matrix + matrix.T) == (np.linalg.eigvalsh(matrix + matrix.T) > 0).sum()


@given(st.integers(0, 999), st.integers(1, 24))
def test_the_squared_distance_equals_its_twin(seed, size):
    x = np.random.default_rng(seed).standard_normal((size, 50))
    assert _kernels.squared_distance(x[:, 0].copy(), x @ x.T) == pytest.approx(
        x[:, 0] @ np.linalg.solve(x @ x.T, x[:, 0])
    )


@given(st.integers(0, 999), st.integers(1, 9), st.integers(30, 400))
def test_detrending_equals_its_twin(seed, size, n):
    rng = np.random.default_rng(seed)
    x = rng.normal(1000, 1, (size, n)) + np.arange(n)
    valid = np.pad(rng.random(n) > 0.1, (3, 5))
    quiet, padded, time = valid & (rng.random(n + 8) > 0.2), np.pad(x, [(0, 0), (3, 5)]), np.arange(n + 8)
    slopes, levels = np.polyfit(time[quiet], padded[:, quiet].T, 1)[..., None]
    twin = (padded - levels - slopes * time) * valid
    found = _kernels.detrended(x, valid.view("u1"), quiet.view("u1"), 3)
    for ours, theirs in zip(found, (twin, twin[:, quiet], twin[:, quiet].std(1)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize(("size", "count", "hop"), [(2, 1, 2), (8, 1, 13), (5, 3, 32)])
def test_the_fit_equals_its_twin(size, count, hop):
    rng = np.random.default_rng(hop)
    x, filters = rng.normal(size=(size, 20 * hop)), rng.normal(size=(count, size))
    x[:, hop : 4 * hop] *= 3
    window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
    spectra = np.fft.rfft(np.stack([x[:, frame * hop :][:, : 2 * hop] for frame in range(19)], axis=1) * window)
    active, quiet = spectra[:, :4], spectra[:, 6:]
    sources, noise = np.tensordot(filters, active, 1), (abs(np.tensordot(filters, quiet, 1)) ** 2).mean(1)
    power = np.pad(abs(sources) ** 2, [(0, 0), (0, 0), (1, 1)], "reflect")
    gains = np.maximum(0, 1 - 1.5 * noise[:, None] / ((power[..., :-2] + 2 * power[..., 1:-1] + power[..., 2:]) / 4))
    background = (abs(quiet) ** 2).mean(1)
    probes = sources * gains**2 / ((background / background.mean(1, keepdims=True)).mean(0) + 1e-4)
    probes = np.tensordot(np.linalg.inv(np.einsum("ifb,jfb->ij", probes, sources.conj()).real), probes, 1)
    pieces = np.fft.irfft(sources * gains) * window
    fit = fit_sources(x, filters, hop, 4 * hop, np.arange(6, 19), hop)
    np.testing.assert_allclose(fit.waves, (pieces[:, :-1, hop:] + pieces[:, 1:, :hop]).reshape(count, -1), atol=1e-9)
    np.testing.assert_allclose(fit.topographies, np.einsum("ifb,cfb->ic", probes, active.conj()).real, atol=1e-9)
    np.testing.assert_allclose(fit.errors**2, (abs(probes) ** 2).sum(1) @ background.T, atol=1e-9)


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
        _kernels.positive_eigenvalues(np.ones((2, 3)))


@given(st.integers(0, 999), st.integers(1, 9), st.integers(1, 400), st.sampled_from([1.0, np.nan, np.inf]))
def test_the_survey_equals_its_twin(seed, count, n, value):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, n)).round(1)
    x[rng.integers(count), rng.integers(n)] = value
    spans = np.array([np.ptp(row) if np.isfinite(row).all() else np.nan for row in x])
    found = _kernels.survey(x, 0.05)
    np.testing.assert_equal(found[:2], (spans, spans.max()))
    if np.isfinite(value):
        assert found[2:] == (spans.min(), (abs(np.diff(x[0])) <= 0.05 * spans.max()).sum())


@given(st.integers(0, 999), st.integers(1, 9), st.integers(1, 400))
def test_levelling_and_sizes_equal_their_twins(seed, count, n):
    rng = np.random.default_rng(seed)
    x, valid = rng.standard_t(2, (count, n)) + 1000, rng.random(n) > 0.02
    picked = x[:, ((2 * np.arange(62) + 1) * n // 124).reshape(2, 31)]
    distances = abs(picked - np.median(picked, axis=2, keepdims=True)).sum(0)
    typical = distances <= np.sort(distances)[:, 20, None]
    rising = np.arange(n) * 2 / n - 0.5
    trend = (picked * typical).sum(2) / typical.sum(1) @ [1 - rising, rising]
    np.testing.assert_allclose(_kernels.levelled(x), x - trend, atol=1e-9)
    seconds, whole = x[:, : n // 20 * 20].reshape(count, -1, 20), valid[: n // 20 * 20].reshape(-1, 20).all(1)
    twin = np.sort(seconds[..., ::3].std(2), axis=0)[(count - 1) // 2] * whole
    np.testing.assert_allclose(_kernels.sizes(x, valid.view("u1"), 20, 3), twin, atol=1e-9)


@pytest.mark.parametrize(("d", "quiet"), [(2, 0), (5, 3), (9, 9), (24, 1)])
def test_the_start_the_independence_and_bgsep_equal_their_twins(d, quiet):
    rng = np.random.default_rng(d)
    x = rng.normal(size=(d, d)) @ (rng.normal(size=(d, 3000)) * rng.uniform(1, 4, (d, 10)).repeat(300, axis=1))
    x[:, : 300 * quiet] /= 100
    own = np.linalg.cholesky(x @ x.T).diagonal() ** 2
    np.testing.assert_allclose(_joint.independence(x), [(x**2).sum(), own.min() / (x**2).sum(1).max()])
    targets = lagged_covariances(x, 10, 0)[:, 0]
    joint = Diagonaliser(targets[quiet if quiet < 9 else 0 :], targets.mean(0))
    values, vectors = np.linalg.eigh(targets.mean(0))
    np.testing.assert_allclose(abs(joint.unmixing @ vectors * np.sqrt(values)), np.eye(d), atol=1e-7)
    joint.descend(20, Rule.OFF_CHANGE, 1e-4)
    for _ in range(3):
        joint.descend(5, Rule.SQUARED_STEP, 1e-7 * d * (d - 1) / 2, Weighting.PER_TARGET, 1 / joint.diagonals)
    np.testing.assert_allclose(abs(_joint.bgsep(x, 10, 0.1, 3, 5)), abs(joint.unmixing), atol=1e-6)
