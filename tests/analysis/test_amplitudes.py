import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import eegkit
import eegkit_analysis as analysis
from eegkit._core import pieces
from eegkit.dsp import medians


def test_features_match_numpy_and_scipy_in_small_blocks(monkeypatch):
    monkeypatch.setattr(pieces, "_LONGEST_PIECE", 7001)
    x = np.random.default_rng(0).gamma(2, 10, (3, 40_000)) + np.array([[0], [-20], [1e6]])
    found = analysis.features(eegkit.from_array(x, 250, ["a", "b", "c"]), bins=64)
    counts, edges = zip(*(np.histogram(line, 64) for line in x), strict=True)
    expected = {
        "minimum": x.min(1),
        "maximum": x.max(1),
        "mean": x.mean(1),
        "median": np.median(x, axis=1),
        "mode": [e[c.argmax() : c.argmax() + 2].mean() for c, e in zip(counts, edges, strict=True)],
        "std": x.std(1, ddof=1),
        "variance": x.var(1, ddof=1),
        "skewness": stats.skew(x, axis=1),
        "kurtosis": stats.kurtosis(x, axis=1),
        "entropy": stats.entropy(counts, base=2, axis=1),
        "mean_diff1": abs(np.diff(x)).mean(1),
        "max_diff1": abs(np.diff(x)).max(1),
        "mean_diff2": abs(np.diff(x, 2)).mean(1),
        "max_diff2": abs(np.diff(x, 2)).max(1),
    }
    assert list(found.values) == list(expected) == list(found.units)
    for name, values in expected.items():
        np.testing.assert_allclose(found.values[name], values, rtol=1e-9, err_msg=name)
    histogram = analysis.histogram(eegkit.from_array(x, 250, ["a", "b", "c"]), bins=64)
    np.testing.assert_array_equal(histogram.counts, counts)
    np.testing.assert_allclose(histogram.edges, edges)


VALUES = st.floats(-1e30, 1e30) | st.sampled_from([0.0, -0.0, 1.0, np.nextafter(1, 2), np.nan, np.inf, -np.inf])


@given(st.lists(VALUES, min_size=1, max_size=40), st.integers(1, 9), st.integers(0, 40))
def test_any_blocks_pauses_and_gaps_give_the_exact_median_and_differences(monkeypatch, values, block, pause):
    monkeypatch.setattr(pieces, "_LONGEST_PIECE", block)
    monkeypatch.setattr(medians, "_MOST_KEPT", 2)
    x = np.array(values)
    parts = [part for part in np.split(np.where(np.isfinite(x), x, np.nan), [pause]) if len(part)]
    edges = np.cumsum([0, *map(len, parts)])
    segments = [eegkit.Segment(edges[i], edges[i + 1], 100 * i) for i in range(len(parts))]
    found = analysis.features(eegkit.from_array(x, 10, ["a"]).replace(segments=segments)).values
    kept = x[np.isfinite(x)]
    np.testing.assert_equal(found["median"][0] + 0.0, np.median(kept) + 0.0 if len(kept) else np.nan)
    for order in (1, 2):
        steps = abs(np.concatenate([np.diff(part, order) for part in parts]))
        steps = steps[~np.isnan(steps)]
        np.testing.assert_allclose(found[f"mean_diff{order}"], steps.mean() if len(steps) else np.nan, atol=1e-300)


def test_a_flat_channel_has_no_spread_and_no_shape():
    found = analysis.features(eegkit.from_array(np.full(1001, 0.1), 100, ["a"])).values
    assert [found[name][0] for name in ("mean", "median", "mode", "std", "entropy")] == [0.1, 0.1, 0.1, 0, 0]
    assert np.isnan([found["skewness"], found["kurtosis"]]).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bins": 0}, "whole number from 1"),
        ({"start": 5, "stop": 5}, "rising whole numbers"),
        ({"stop": 1.5}, "rising whole numbers"),
        ({"channels": "ecg"}, "no channel matches"),
        ({"channels": "Czz"}, "Did you mean 'Cz'"),
    ],
)
def test_bad_arguments_are_explained(arguments, words):
    with pytest.raises(eegkit.EegkitError, match=words):
        analysis.features(eegkit.from_array(np.arange(10.0), 100, ["Cz"]), **arguments)


def test_an_array_is_pointed_to_from_array():
    with pytest.raises(eegkit.EegkitError, match="from_array"):
        analysis.spectrum(np.zeros((2, 100)))
