"""`reference-adaptive`, and what `reference-calc` tells of its harm."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, signal

import eegkit
import eegkit_reference
from benchmarks.common import shared_script
from benchmarks.reference import planted_errors
from eegkit import EegkitError, EegkitWarning, Event, Segment
from eegkit_reference import adaptive

RATE, COUNT = 500, 24
NAMES = [f"{shaft}{number}" for shaft in "AB" for number in range(1, 13)]


def rhythm(rng, n, low, high):
    wave = signal.sosfiltfilt(signal.butter(3, [low, high], "band", fs=RATE, output="sos"), rng.standard_normal(n))
    return wave / wave.std()


def contacts(seconds=60, seed=0, spread=0.6):
    """Two sources that reach all contacts unequally, each in a band of its own; and a reference."""
    rng, n = np.random.default_rng(seed), seconds * RATE
    sources = np.array([60 * rhythm(rng, n, 5, 9), 20 * rhythm(rng, n, 35, 60)])
    brain = (0.5 + spread * rng.standard_normal((COUNT, 2))) @ sources + 5 * rng.standard_normal((COUNT, n))
    return brain, 30 * rhythm(rng, n, 1, 200)


def clean(samples, events=(), **parameters):
    return eegkit.apply(eegkit.from_array(samples, RATE, NAMES, "seeg", events), "reference-adaptive", **parameters)


def test_it_takes_less_of_the_brain_than_an_average():
    brain, reference = contacts()
    assert np.std(clean(brain + reference).get() - brain) < 0.15 * brain.mean(axis=0).std()


@pytest.mark.parametrize("limit", [1, 2, 3])
def test_no_contact_reaches_the_others_by_more_than_the_limit(limit):
    brain, reference = contacts()
    burst, before = np.hanning(50) * np.sin(np.arange(50) * 0.6), clean(brain + reference, limit=limit).get()
    for row in range(0, COUNT, 3):
        samples = brain + reference
        samples[row, 9000:9050] += 0.1 * burst
        leak = (clean(samples, limit=limit).get() - before)[row - 1, 9000:9050] @ burst / (0.1 * burst @ burst)
        assert abs(leak) * COUNT < 1.1 * limit


def test_the_weights_solve_the_bounded_problem():
    covariance = np.cov(contacts(4)[0])
    for loading, weights in zip(adaptive._LOADINGS[3:9], adaptive._bounded(covariance[None], 2)[0, 3:9], strict=True):
        loaded = covariance / np.median(covariance.diagonal()) + loading * np.eye(COUNT)
        best = optimize.minimize(
            lambda w, loaded=loaded: w @ loaded @ w,
            np.full(COUNT, 1 / COUNT),
            bounds=[(-2 / COUNT, 2 / COUNT)] * COUNT,
            constraints=optimize.LinearConstraint(np.ones(COUNT), 1, 1),
            tol=1e-12,
        )
        assert weights.sum() == pytest.approx(1, abs=1e-12)
        assert abs(weights).max() <= 2 / COUNT + 1e-12
        assert weights @ loaded @ weights < 1.02 * best.fun


def test_a_huge_artifact_does_not_decide_the_fit():
    brain, reference = contacts(30)
    spoilt = brain + reference
    spoilt[:, 5000:5500] += 3000 * np.random.default_rng(1).standard_normal((COUNT, 500))
    errors = [np.std((clean(samples).get() - brain)[:, 6500:]) for samples in (spoilt, brain + reference)]
    assert errors[0] < 1.5 * errors[1]


def test_windows_follow_a_change_without_a_seam_and_offsets_do_no_harm():
    (first, reference), (second, later) = contacts(60), contacts(60, spread=-0.6)
    brain = np.hstack([first, second]) + np.random.default_rng(0).normal(0, 5000, (COUNT, 1))
    samples = brain + np.concatenate([reference, later])
    errors = [(clean(samples, window=window).get() - brain)[0] for window in (20, 300)]
    assert errors[0][:20_000].std() < 0.3 * errors[1][:20_000].std()
    assert abs(np.diff(errors[0][:25_000])).max() < 6 * np.diff(errors[0][:25_000]).std()


def test_a_contacts_bad_stretch_and_a_dropout_reach_no_other():
    brain, reference = contacts()
    samples = brain + reference
    samples[3, 10_000:11_000] += 50_000
    samples[7, 20_000:21_000] = np.nan
    cleaned = clean(samples, [Event(10_000, "BAD_jump", 1000, ("A4",))]).get()
    assert abs(np.delete(cleaned - brain, [3, 7], axis=0)).max() < 60
    np.testing.assert_array_equal(np.isnan(cleaned), np.isnan(samples))


@pytest.fixture(scope="module")
def gapped():
    brain, reference = contacts(30)
    recording = eegkit.from_array(brain + reference, RATE, NAMES, "seeg")
    recording = recording.replace(segments=[Segment(0, 7000), Segment(7000, 7010, 20), Segment(7010, 15_000, 30)])
    result = eegkit.apply(recording, "reference-adaptive", window=8, keep_estimate=True)
    return recording, result, result.get()


@settings(max_examples=25)
@given(
    st.integers(0, 14_999), st.integers(1, 9000), st.lists(st.integers(0, COUNT), min_size=1, max_size=3, unique=True)
)
def test_any_range_equals_that_part_of_the_whole(gapped, start, length, rows):
    stop = min(15_000, start + length)
    np.testing.assert_allclose(gapped[1].get(start, stop, rows), gapped[2][rows, start:stop], atol=1e-6)


def test_the_kept_estimate_is_what_was_subtracted(gapped):
    np.testing.assert_allclose(gapped[2][:-1] + gapped[2][-1], gapped[0].get(), atol=1e-9)


def test_too_short_a_recording_is_refused():
    with pytest.raises(EegkitError, match="have no stretch of 1 s"):
        clean(contacts(1)[0][:, :300])


@pytest.mark.filterwarnings("ignore:bad-channels")
def test_on_real_contacts_the_preset_raises_no_floor_and_copies_no_ripple(shared):
    for figures in shared_script("real_cases", shared).reference(eegkit.Pipeline.load("ieeg").run).values():
        assert figures.pop("leak") <= 3.5
        assert max(figures.values()) <= 1.1


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # Of wfdb's use of pandas.
def test_a_real_ecg_as_reference_beside_a_common_source(shared):
    errors = planted_errors(shared, size=4, spread=0.3)
    assert errors["reference-adaptive"] < 0.7 * min(errors["reference-calc"], errors["reference-avg"])


def test_calc_warns_of_a_large_weight_and_of_added_noise(shared):
    recording = eegkit.read(shared / "data/ieeg/zurich/sub-01_task-interictalsleep_run-01_ieeg.vhdr")
    recording = recording.replace(channels=[replace(c, bad=c.name == "AL8") for c in recording.channels])
    with pytest.warns(EegkitWarning) as heard:
        eegkit.apply(recording, "reference-calc")
    assert ["has the weight" in str(w.message) for w in heard] == [True, False]
    assert "times the high-frequency power of the input" in str(heard[1].message)


def test_the_comparison_shows_it_and_a_contact_after_each():
    brain, reference = contacts(20)
    recording = eegkit.from_array(brain + reference, RATE, NAMES, "seeg")
    found = eegkit_reference.compare(recording, iterations=1, runtime=eegkit.Runtime(warn=lambda _: None))
    cleaned = clean(brain + reference).get()
    assert found.rms["adaptive"] == pytest.approx(np.std((brain + reference - cleaned)[0]), rel=1e-3)
    (axes,) = (a for a in found.figure(1, 2, "B3").axes if a.get_title("left") == "contact B3 after adaptive")
    np.testing.assert_allclose(np.diff(axes.lines[0].get_ydata()), np.diff(cleaned[14, 500:1500]), atol=1e-6)
    assert [channel.name for channel in found.estimates.channels] == ["avg", "find", "calc"]


def test_a_few_contacts_get_the_mean_and_a_warning():
    samples = contacts(10)[0][:4]
    with pytest.warns(EegkitWarning, match="4 channels .* are too few"):
        result = eegkit.apply(eegkit.from_array(samples, RATE, NAMES[:4], "seeg"), "reference-adaptive")
    np.testing.assert_allclose(result.get(), samples - samples.mean(axis=0), atol=1e-3)
