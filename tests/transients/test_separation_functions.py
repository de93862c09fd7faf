import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import eegkit
from benchmarks.separations import crosstalk, mixture
from eegkit.dsp.covariance import whitener
from eegkit_transients import barbi, bgsep, efica, fastica, picard, wasobi

every = pytest.mark.parametrize("separate", [bgsep, wasobi, barbi, efica, fastica, picard])


def test_they_match_the_authors_programs(shared):
    with np.load(shared / "data/separation/unmixing.npz") as known:
        x = known["x"]
        ours = {"bgsep_10": bgsep(x), "wasobi_10": wasobi(x)}
        ours |= {f"barbi_{b}_{p}": barbi(x, b, p) for b, p in [(10, 0), (10, 1), (10, 2), (4, 5)]}
        ours["efica"] = efica(known["x_efica"], start=known["efica_start"])
        for name, unmixing in ours.items():
            gains = abs(unmixing @ np.linalg.inv(known[name]))
            np.testing.assert_allclose(gains / gains.max(1, keepdims=True), np.eye(6), atol=1e-6, err_msg=name)


@every
def test_sources_are_recovered_and_the_input_is_kept(separate):
    mixing, sources = mixture()
    x = mixing @ sources
    assert crosstalk(separate(x) @ mixing) < 0.01
    np.testing.assert_array_equal(x, mixing @ sources)


@every
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_dependent_and_flat_channels_give_a_row_for_each_source(separate, dtype):
    _, sources = mixture()
    mixing = np.random.default_rng(1).standard_normal((7, len(sources)))
    mixing[:5] -= mixing[:5].mean(0)
    mixing[5], mixing[6] = mixing[0], 0
    unmixing = separate((mixing @ sources).astype(dtype))
    assert unmixing.shape == (len(sources), 7)
    assert abs(unmixing).max() < 100
    assert crosstalk(unmixing @ mixing) < 0.01


@every
@pytest.mark.parametrize("scale", [1e-200, 1e-6, 1e200, [[1e-6], [1], [1], [100]]])
def test_units_do_not_matter(separate, scale):
    mixing, sources = mixture(samples=3000)
    assert crosstalk(separate(mixing * scale @ sources) @ (mixing * scale)) < 0.02


@every
def test_degenerate_data_gives_finite_weights(separate):
    time, rng = np.arange(600), np.random.default_rng(0)
    assert separate(np.zeros((3, 600))).shape == (0, 3)
    assert separate(np.sin(time)[None]).shape == (1, 1)
    silent_half = rng.standard_normal((3, 600)) * (time > 300)
    for x in (np.sin(np.outer([0.1, 0.2, 0.3], time)), silent_half, np.eye(3, 600), np.eye(3, 601)[:, ::-1]):
        assert np.isfinite(separate(x)).all()


@pytest.mark.parametrize("separate", [efica, fastica])
def test_the_seed_fixes_the_result(separate):
    x = np.random.default_rng(0).standard_normal((4, 500))
    np.testing.assert_array_equal(separate(x, seed=3), separate(x, seed=3))
    assert not np.allclose(separate(x, seed=3), separate(x, seed=4))


def test_efica_leaves_a_saddle_point():
    one = np.random.default_rng(0).laplace(size=(2, 2000))
    # Symmetric in both sources, so that the start at 45 degrees is a fixed point.
    sources = np.hstack([swapped * [[a], [b]] for swapped in (one, one[::-1]) for a in (1, -1) for b in (1, -1)])
    assert crosstalk(efica(sources, start=[[1, 1], [1, -1]])) < 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: bgsep(x.T), "Give .channels, samples."),
        (lambda x: bgsep(x[0]), "Give real numbers"),
        (lambda x: bgsep(x * 1j), "Give real numbers"),
        (lambda x: bgsep([[1, 2], [3]]), "differ in length"),
        (lambda x: efica(np.where(x > 2, np.nan, x)), "NaN"),
        (lambda x: bgsep(x, 1), "blocks is 1"),
        (lambda x: wasobi(x, 2.5), "order is 2.5"),
        (lambda x: barbi(x, 1, 0), "cannot separate sources"),
        (lambda x: barbi(x, 50, 5), "too few"),
        (lambda x: fastica(x, -1), "seed is -1"),
        (lambda x: efica(x, start=np.eye(2)), "3 by 3"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(eegkit.EegkitError, match=message):
        call(np.random.default_rng(0).standard_normal((3, 200)))


def test_the_plugin_loads_without_numpy():
    code = "import sys, eegkit, eegkit_transients as t; eegkit.Registry(installed=False).register(t)\n"
    assert subprocess.check_output([sys.executable, "-c", code + "print('numpy' in sys.modules)"]).strip() == b"False"


def test_fastica_equals_scikit_learns():
    from sklearn.decomposition import FastICA

    mixing, sources = mixture()
    x = mixing @ (sources - sources.mean(1, keepdims=True))
    white = whitener(x @ x.T / x.shape[1])
    theirs = FastICA(whiten=False, w_init=np.random.default_rng(3).standard_normal((4, 4))).fit((white @ x).T)
    np.testing.assert_allclose(fastica(x, seed=3), theirs.components_ @ white, atol=1e-8)


def test_fastica_is_silent_on_threads_although_gaussian_sources_never_settle():
    x, filters = np.random.default_rng(0).normal(size=(12, 300)), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert len({unmixing.tobytes() for unmixing in pool.map(fastica, [x] * 8)}) == 1
    assert warnings.filters == filters
