import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import eegkit
from eegkit._core import pieces
from eegkit_analysis import amplitudes, compare, levels
from eegkit_analysis.comparison import compare_with_spectra
from eegkit_analysis.significance import paired_tests
from eegkit_analysis.spectra import spectrum


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(0, 10, shape)


def test_the_statistics_match_scipy():
    after = noise(2000)
    before = after + np.random.default_rng(1).exponential(10, 2000) - 9
    found = compare(*(eegkit.from_array(x, 100, ["Cz"]) for x in (before, after)), window=20)
    smaller, total = stats.wilcoxon(before, after).statistic, 2000 * 2001 / 2
    expected = {
        "rms_before": before.std(),
        "rms_after": after.std(),
        "rms_difference": (before - after).std(),
        "correlation": np.corrcoef(before, after)[0, 1],
        "shapiro_before_w": stats.shapiro(before).statistic,
        "shapiro_before_p": stats.shapiro(before).pvalue,
        "shapiro_after_w": stats.shapiro(after).statistic,
        "shapiro_after_p": stats.shapiro(after).pvalue,
        "ks_d": stats.ks_2samp(before, after).statistic,
        "ks_p": stats.ks_2samp(before, after, method="asymp").pvalue,
        "wilcoxon_r": -(1 - 2 * smaller / total),
        "wilcoxon_p": stats.wilcoxon(before, after).pvalue,
    }
    assert {name: values[0] for name, values in found.statistics.items()} == pytest.approx(expected, rel=1e-5)
    np.testing.assert_array_equal(found.difference.get()[0], before - after)


def test_effect_sizes_have_their_closed_forms_on_a_long_recording():
    after = noise((2, 100_000))
    before = after + np.array([[10], [0]])
    found = compare(*(eegkit.from_array(x, 100, ["a", "b"]) for x in (before, after))).statistics
    assert found["ks_d"] == pytest.approx([2 * stats.norm.cdf(0.5) - 1, 0], abs=0.02)
    assert found["wilcoxon_r"].tolist() == [1, 0]
    assert found["wilcoxon_p"][1] == found["ks_p"][1] == 1


def test_flat_and_empty_channels_give_no_statistics():
    x = np.array([np.full(500, 3.3), np.full(500, np.nan), np.full(500, np.inf)])
    found = compare(*[eegkit.from_array(x, 100, ["a", "b", "c"])] * 2).statistics
    assert np.isnan([found["shapiro_after_w"], found["correlation"]]).all()
    np.testing.assert_equal(found["rms_after"], [0, np.nan, np.nan])


def test_crop_resample_montage_and_pick_are_no_difference():
    original = eegkit.from_array(noise((5, 9000)), 500, ["A1", "A2", "A3", "A4", "ECG"], ["seeg"] * 4 + ["ecg"])
    steps = [
        {"method": "crop", "start": 1.002},
        {"method": "resample", "rate": 200},
        {"method": "bipolar"},
        {"method": "crop", "start": 2, "stop": 12},
        {"method": "pick", "channels": ["A3-A4", "A1-A2"]},
    ]
    found = compare(original, eegkit.Pipeline(steps).run(original))
    assert sorted(found.channels) == ["A1-A2", "A3-A4"]
    assert found.difference.n_samples == 2000
    assert abs(found.difference.get()).max() < 1e-9
    assert "Only the original has A2-A3, ECG." in found.notes


def test_steps_that_the_original_already_had_are_not_repeated():
    original = eegkit.apply(eegkit.from_array(noise(3000), 100, ["Cz"]), "crop", start=5)
    assert not compare(original, eegkit.apply(original, "crop", start=3)).difference.get().any()


def test_recordings_without_a_history_are_matched_by_rate_and_name():
    original = eegkit.from_array(noise((2, 4000)), 400, ["a", "b"])
    slower = eegkit.apply(original, "resample", rate=100).get()
    with pytest.warns(eegkit.EegkitWarning, match="lasts 10 s and the result 8 s"):
        found = compare(original, eegkit.from_array(slower[::-1, :800], 100, ["b", "a"]))
    assert abs(found.difference.get()).max() < 1e-9
    with pytest.raises(eegkit.EegkitError, match="share no channel"):
        compare(original, eegkit.from_array(slower, 100, ["x", "y"]))


def test_a_residual_is_located_by_time_and_channel():
    after = noise((3, 3050))
    before = after + 300 * np.sin(np.arange(3050))
    after[1, 500:700], after[2, 3020:] = before[1, 500:700], before[2, 3020:]
    found = compare(*(eegkit.from_array(x, 100, ["a", "b", "c"]) for x in (before, after))).levels_after.loud()
    assert [(e.sample, e.duration, e.channels) for e in found] == [(500, 200, ("b",)), (2900, 150, ("c",))]
    assert found[0].score == pytest.approx(300 / 2**0.5 / 10, rel=0.1)


@given(st.integers(1, 199), st.integers(2, 60), st.integers(1, 90), st.integers(5, 200))
def test_levels_cover_every_sample_and_span_no_pause(monkeypatch, pause, window, block, most):
    monkeypatch.setattr(pieces, "_LONGEST_PIECE", block)
    monkeypatch.setattr(amplitudes, "_MOST_VALUES", most)
    x = noise(200) + 1e7
    x[50] = np.nan
    segments = [eegkit.Segment(0, pause), eegkit.Segment(pause, 200, 99)]
    found = levels(eegkit.from_array(x, 10, ["a"]).replace(segments=segments), window=window / 10)
    assert {0, pause, 200} <= set(found.edges.tolist())
    assert found.rms.size <= most + 2
    np.testing.assert_allclose(found.rms[0], [np.nanstd(part) for part in np.split(x, found.edges[1:-1])], atol=1e-6)


@pytest.mark.parametrize("length", [6, 60, 2000])
def test_wilcoxon_matches_scipy_with_ties(length):
    before, after = np.random.default_rng(0).integers(0, 40, (2, length)).astype(float)
    found = compare(*(eegkit.from_array(x, 100, ["a"]) for x in (before, after))).statistics
    assert found["wilcoxon_p"][0] == pytest.approx(stats.wilcoxon((before - after)[before != after]).pvalue, rel=1e-9)


@pytest.mark.parametrize("n", [3, 11, 12, 60, 301, 5000])
@pytest.mark.parametrize("shift", [0.3, 1.2, 8, 100])
@pytest.mark.parametrize("decimals", [0, 9])
def test_the_three_tests_match_scipy_at_any_size_effect_and_number_of_ties(n, shift, decimals):
    after = noise(n).round(decimals)
    before = (after + shift * np.random.default_rng(1).exponential(1, n) + noise(n, 2) / 5).round(decimals)
    expected = [*stats.shapiro(before), *stats.shapiro(after), *stats.ks_2samp(before, after, method="asymp")]
    *found, _, p = paired_tests(before, after)
    assert found == pytest.approx(expected, rel=1e-5)
    assert p == pytest.approx(stats.wilcoxon((before - after)[before != after]).pvalue, rel=1e-5)


@pytest.mark.parametrize(("rate", "window"), [(100, 1), (100, 3), (62.7, 1)])
def test_the_comparisons_pass_gives_the_spectra_whatever_its_pieces(monkeypatch, rate, window):
    monkeypatch.setattr(pieces, "_LONGEST_PIECE", 700)
    segments = [eegkit.Segment(0, 150), eegkit.Segment(150, 3011, 50), eegkit.Segment(3011, 6000, 200)]
    events = [eegkit.Event(900, "BAD", 40), eegkit.Event(4000, "BAD", 900, ("b",))]
    both = [eegkit.from_array(noise((2, 6000), seed), rate, ["a", "b"]).replace(segments=segments) for seed in (0, 1)]
    found, spectra = compare_with_spectra(both[0], marked := both[1].replace(events=events), window)
    for own, recording in zip(spectra, both, strict=True):
        np.testing.assert_allclose(own.power, spectrum(recording.replace(events=events)).power, rtol=1e-9)
    np.testing.assert_equal(found.statistics, compare(both[0], marked, window=window).statistics)
