"""avg, find and calc on arrays."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from benchmarks.reference import error, gain, real_ecg, real_shafts, square_mixture, uher_mixture
from eegkit.dsp import ica
from eegkit.dsp.covariance import Moments
from eegkit_reference import avg, calc, find, getref

every_estimate = pytest.mark.parametrize("estimate", [avg, find, calc])
fitted_estimates = pytest.mark.parametrize("estimate", [find, calc])


@given(st.integers(1, 11), st.integers(1, 700), st.floats(0, 1), st.sampled_from(["f4", "f8"]), st.sampled_from("CF"))
def test_moments_of_two_parts_add_up_to_those_of_the_whole(size, count, share, dtype, order):
    data = np.array(np.random.default_rng(count).normal(size=(size, count)) + 1e5, dtype, order=order)
    cut = round(share * count)
    moments = Moments.of(data[:, :cut]) + Moments.of(data[:, cut:])
    centred = data - data.mean(1, keepdims=True, dtype=float)
    assert moments.count == count
    assert_allclose(moments.mean, data.mean(1, dtype=float), rtol=1e-14)
    assert_allclose(moments.covariance, centred @ centred.T / count, atol=1e-9)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_calc_and_avg_equal_refsigs_on_a_real_shaft(shared):
    from refsig import getref as peer

    shaft = real_shafts(shared)["G"][:, ::10]
    assert_allclose(calc(shaft), peer.calc(shaft), atol=1e-8 * calc(shaft).std(), rtol=0)
    assert_allclose(avg(shaft), peer.avg(shaft), atol=1e-10)


def test_calc_is_the_mean_less_its_fit_by_the_differences_whatever_the_offsets():
    data, _ = square_mixture(7, 5000)
    centred = data - data.mean(1, keepdims=True)
    bipolar, mean = np.diff(centred, axis=0), centred.mean(0)
    expected = mean - np.linalg.lstsq(bipolar.T, mean)[0] @ bipolar
    shifted = data + np.linspace(-3e5, 8e5, 7)[:, None]
    assert_allclose(calc(shifted), expected + shifted.mean(), atol=1e-8, rtol=0)


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # From importing wfdb.
@pytest.mark.parametrize("seed", range(4))
def test_calc_and_find_show_a_real_ecg_in_uhers_mixture_and_avg_does_not(shared, seed):
    data, ecg = uher_mixture(real_ecg(shared, 5000, 50_000), seed)
    likeness = {estimate: np.corrcoef(estimate(data), ecg)[0, 1] for estimate in (avg, find, calc)}
    assert likeness[avg] < 0.6
    assert min(likeness[find], likeness[calc]) > 0.9


def test_a_sine_added_to_real_contacts_is_recovered_and_avg_takes_the_most_slow_waves_with_it(shared):
    sine = 50 * np.sin(2 * np.pi * 200 * np.arange(20_000) / 1000)
    shafts = real_shafts(shared)
    for data in (shafts["L"][:8], shafts["N"][:8]):
        results = {estimate: estimate(data + sine) for estimate in (avg, find, calc)}
        assert_allclose([gain(result, sine) for result in results.values()], 1, atol=0.02)
        slow = {estimate: np.linalg.norm(np.fft.rfft(result)[1:160]) for estimate, result in results.items()}
        assert max(slow[calc], slow[find]) < 0.7 * slow[avg]
        assert max(error(results[calc], sine), error(results[find], sine)) < error(results[avg], sine)


@pytest.mark.parametrize(("size", "count", "seed"), [(2, 5000, 0), (3, 5000, 1), (8, 9000, 2), (16, 100_000, 3)])
@pytest.mark.parametrize("scale", [1e-6, -1, 1e4])
def test_find_has_the_references_amplitude_and_sign(size, count, seed, scale):
    data, truth = square_mixture(size, count, seed)
    assert gain(find(scale * data), scale * truth) == pytest.approx(1, abs=0.1)
    assert error(find(scale * data), scale * truth) < 0.15


def test_the_ica_reaches_scikit_learns_answer():
    from sklearn.decomposition import FastICA

    random = np.random.default_rng(0)
    white = np.linalg.qr(random.normal(size=(5, 5)))[0] @ random.laplace(size=(5, 8000))
    white = np.linalg.solve(np.linalg.cholesky(np.cov(white)), white - white.mean(1, keepdims=True))
    theirs = FastICA(whiten=False, w_init=np.eye(5)).fit(white.T).components_
    *_, (ours, _) = ica.fastica_steps(white.astype("f4"), np.eye(5), ica.tanh, 200)
    assert_allclose(abs(ours @ theirs.T), np.eye(5), atol=0.01)


def test_find_is_seeded_and_takes_refsigs_arguments():
    data, _ = square_mixture(4, 50_000)
    assert_array_equal(getref.find(unipol=data, N_iterations=20, p=0.25), find(data, 20, 0.25, seed=0))
    assert not np.array_equal(find(data), find(data, seed=1))


def test_find_warns_when_no_component_meets_p_and_keeps_the_best():
    data, truth = square_mixture(4, 5000)
    with pytest.warns(eegkit.EegkitWarning, match="after 3 iterations .* above p = 0,"):
        assert error(find(data, 3, 0), truth) < 0.15


@every_estimate
@pytest.mark.parametrize("level", [0, 3276.7, np.nan])
def test_a_flat_row_stays_out_of_the_estimate(estimate, level):
    data, _ = square_mixture(4, 3000)
    with pytest.warns(eegkit.EegkitWarning, match="flat rows were excluded from the estimate: 2"):
        assert_allclose(estimate(np.insert(data, 2, level, axis=0)), estimate(data), atol=1e-9)


@fitted_estimates
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_repeated_and_interpolated_rows_change_nothing(estimate, dtype):
    data, truth = square_mixture(5, 20_000)
    assert error(estimate(np.vstack([data, data[1], data[:2].mean(0)]).astype(dtype)), truth) < 0.06


@fitted_estimates
@pytest.mark.parametrize("step", [1e-12, 0.1])
def test_average_referenced_data_loses_nothing_and_is_named(estimate, step):
    data = 10 * square_mixture(6, 3000)[0]
    data = np.round((data - data.mean(0)) / step) * step
    with pytest.warns(eegkit.EegkitWarning, match="re-referenced already"):
        assert estimate(data).std() < 1e-3 * data.std()


@fitted_estimates
def test_copies_of_one_signal_are_refused(estimate):
    with pytest.raises(eegkit.EegkitError, match="copies of one signal"):
        estimate(np.random.default_rng(0).normal(size=500) + np.arange(3)[:, None])


def test_a_nearly_dead_row_is_named():
    data, _ = square_mixture(5, 3000)
    data[3] = np.random.default_rng(1).normal(0, 0.01, 3000)
    with pytest.warns(eegkit.EegkitWarning, match="nearly flat channels .*: row 3"):
        calc(data)


@fitted_estimates
def test_in_a_gap_the_other_rows_give_the_estimate(estimate):
    random = np.random.default_rng(0)
    truth = 5 * random.laplace(size=5000)
    data = truth + random.laplace(size=(8, 5000)) + 1e4 * np.arange(8)[:, None]
    data[2, 100:400], data[5, 300:500] = np.nan, np.inf
    assert error(estimate(data)[:600], truth[:600]) < 0.12


@every_estimate
def test_lists_integers_and_any_memory_order_are_taken_and_left_unchanged(estimate):
    data = np.round(1000 * square_mixture(3, 2000)[0])
    expected = estimate(data)
    data.flags.writeable = False
    for form in (data, data.tolist(), data.astype(">i2"), data.astype("f4"), np.asfortranarray(data)):
        assert estimate(form).dtype == np.float64
        assert_allclose(estimate(form), expected, atol=1e-6)


@every_estimate
@pytest.mark.parametrize("data", [np.ones(9), np.eye(9)[:, :3], np.eye(9)[:1], [[1, 2, 3], [1]], [["a"] * 3] * 2])
def test_other_shapes_are_refused(estimate, data):
    with pytest.raises(eegkit.EegkitError, match=r"as \(channels, samples\)"):
        estimate(data)


@pytest.mark.parametrize("arguments", [{"N_iterations": 0}, {"p": 2}, {"p": np.nan}, {"seed": -1}, {"seed": None}])
def test_finds_arguments_are_checked(arguments):
    with pytest.raises(eegkit.EegkitError, match=f"^{next(iter(arguments))} is"):
        find(square_mixture(3, 500)[0], **arguments)


@given(st.integers(2, 5), st.integers(6, 60), st.lists(st.tuples(st.integers(0, 4), st.integers(0, 60)), max_size=4))
def test_tiny_and_broken_data_gives_a_finite_estimate_or_a_message(size, count, gaps):
    data = np.random.default_rng(count).integers(-1, 2, (size, count)).astype(float)
    for row, start in gaps:
        data[row % size, start:] = np.nan if start % 2 else 0
    for estimate in (avg, calc, lambda data: find(data, 1)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", eegkit.EegkitWarning)
            try:
                result = estimate(data)
            except eegkit.EegkitError:
                continue
        assert np.isfinite(result).all()


def test_the_plugin_loads_without_numpy():
    script = "import sys, eegkit_reference as r; r.eegkit_commands(); r.eegkit_presets(); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_find_shares_its_steps_among_threads_with_the_same_result():
    recording = eegkit.from_array(square_mixture(24, 33_000)[0], 500, [f"A{n + 1}" for n in range(24)], "seeg")
    tasks, results = [], []
    for threads in (1, 3):
        runtime = eegkit.Runtime(threads=threads, progress=lambda task, done, total: tasks.append((task, done)))
        results.append(eegkit.apply(recording, "reference-find", runtime=runtime).get())
    assert_array_equal(*results)
    assert tasks.count(("reference-find: separating", 0)) > 4


def test_starts_that_fall_behind_are_given_up(monkeypatch):
    steps, orthogonal = [], ica.nearest_orthogonal
    monkeypatch.setattr(ica, "nearest_orthogonal", lambda matrix: steps.append(1) or orthogonal(matrix))
    with pytest.warns(eegkit.EegkitWarning, match="after 20 iterations"):
        find(np.random.default_rng(0).normal(size=(12, 1000)), p=0)
    assert len(steps) < 21 * 200 / 3
