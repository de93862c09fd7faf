"""The pulse methods, given true beats unless a test says otherwise."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegkit
from eegkit import EegkitError, EegkitWarning, Event, Runtime, Segment
from eegkit_fmri.bcg import template, variation
from eegkit_fmri.bcg.pulse import REACH, Coarse
from eegkit_fmri.bcg.template import Train, fit_template
from eegkit_fmri.simulation import body
from eegkit_fmri.simulation.score import in_band
from tests.fmri.scans import MAY_LEAVE_SOME, Scan, marks, pulsing

PUBLISHED = ["pulse-obs", "pulse-mean", "pulse-median", "pulse-gmean"]
METHODS = ["pulse", *PUBLISHED]
VARYING = {"beat_novelty": 0.25, "rocking": 0.1, "local_pulse": 15.0}
pytestmark = pytest.mark.filterwarnings("ignore:pulse-.*rises and falls with the heartbeat")


def clean(made, method="pulse", **parameters):
    return eegkit.apply(made.recording(), method, **parameters)


def found(cleaned):
    return cleaned.history[-1].findings


@pytest.mark.parametrize(
    ("session", "most"),
    [
        ({}, 0.15),
        ({"rate": 2048, "seconds": 90}, 0.2),
        ({"rate": 100}, 0.15),
        ({"bpm": 40, "seconds": 300}, 0.15),
        ({"bpm": 130}, 0.18),
        ({"channels": 64, "seconds": 60}, 0.2),
    ],
)
def test_the_artifact_goes_and_the_ecg_stays(session, most):
    made = pulsing(**session)
    cleaned = clean(made)
    assert made.error(cleaned) < most < made.error(made.recording()) / 4
    np.testing.assert_array_equal(cleaned.get()[-1], made.samples[-1])
    assert 3 <= found(cleaned)["sources"] <= 8


@pytest.mark.parametrize("channels", [1, 2, 4, 8])
def test_few_channels_do_no_worse_than_the_best_published_method(channels):
    made = pulsing(channels=channels)
    assert made.error(clean(made)) < min(made.error(clean(made, method)) for method in PUBLISHED)


@MAY_LEAVE_SOME
@pytest.mark.parametrize("lag", [-0.25, 0.1, 0.3])
def test_the_delay_is_found(lag):
    made = pulsing()
    moved = replace(made, events=[Event(e.sample + round(250 * lag), "QRS") for e in made.events[1:-1]])
    cleaned = clean(moved)
    assert found(cleaned)["delay_ms"] == pytest.approx(found(clean(made))["delay_ms"] - 1000 * lag, abs=20)
    assert moved.error(cleaned, slice(1000, -1000)) < 0.15


def test_beats_that_are_marked_loosely_are_aligned():
    made = pulsing()
    jitter = np.random.default_rng(0).integers(-4, 5, len(made.events))
    loose = replace(made, events=[Event(e.sample + int(j), "QRS") for e, j in zip(made.events, jitter, strict=True)])
    assert loose.error(clean(loose)) < 0.17


def test_an_irregular_rhythm():
    rng, made = np.random.default_rng(0), pulsing()
    beats = np.cumsum(rng.uniform(0.4, 1.3, 300))
    beats = beats[beats < 199]
    artifact = 60 * rng.standard_normal((25, 6)) @ body.heart_signals(beats, 50_000, 250, rng)[1]
    irregular = replace(made, samples=made.truth + artifact, events=[Event(round(250 * t), "QRS") for t in beats])
    assert irregular.error(clean(irregular)) < 0.2


def test_nothing_is_subtracted_at_a_beat_that_has_no_artifact():
    made = pulsing(bpm=40, seconds=300)
    false = [
        Event((a.sample + b.sample) // 2, "QRS")
        for a, b in zip(made.events[10:-1:25], made.events[11::25], strict=False)
    ]
    cleaned = clean(replace(made, events=[*made.events, *false]))
    assert found(cleaned)["beats_without_artifact"] == len(false)
    assert made.error(cleaned) < 0.15


@pytest.mark.parametrize("abrupt", [False, True])
def test_a_change_of_topography_is_followed(abrupt):
    made = pulsing(seconds=700, channels=16)
    artifact, share = made.samples - made.truth, np.linspace(0, 1, 175_000)
    share = share > 0.45 if abrupt else share
    turned = np.vstack([np.roll(artifact[:-1], 1, axis=0), artifact[-1:]])
    changing = replace(made, samples=np.float32(made.truth + artifact + 0.6 * share * (turned - artifact)))
    assert changing.error(clean(changing)) < 0.3 < changing.error(clean(changing, "pulse-mean"))


def test_bursts_of_movement_are_marked_and_harm_no_other_beat():
    made, rng = pulsing(), np.random.default_rng(0)
    movement = np.zeros_like(made.samples)
    for start in (10_000, 24_000, 40_000):
        waves = in_band(rng.standard_normal((3, 750)), 250, 1, 8) * np.hanning(750)
        movement[:, start : start + 750] = 3000 * rng.standard_normal((25, 3)) @ waves
    with pytest.warns(EegkitWarning, match="the head moved"):
        cleaned = clean(made.plus(movement))
    assert [round(event.sample + event.duration / 2 - 375, -3) for event in marks(cleaned, "BAD_pulse")] == [
        10_000,
        24_000,
        40_000,
    ]
    error, near = cleaned.get() - made.truth - movement, np.convolve(movement[0] != 0, np.ones(400), "same") > 0
    assert error[:, ~near].std() < 1.2 * np.std(clean(made).get() - made.truth)
    assert abs(np.sum(error * movement)) < 0.05 * np.sum(movement**2)  # What is not the pulse's stays, however large.


def test_without_an_artifact_nothing_is_subtracted():
    made = replace(pulsing(), samples=pulsing().truth)
    cleaned = clean(made)
    assert found(cleaned)["sources"] == 0
    np.testing.assert_array_equal(cleaned.get(), made.truth)


@MAY_LEAVE_SOME
@pytest.mark.parametrize("name", ["Subject00_1.edf", "Subject22_1.edf", "eeg_burst_eg.edf"])
def test_real_eeg_from_outside_a_scanner_hardly_changes(shared, name):
    recording = eegkit.apply(eegkit.read(shared / "data" / "eeg" / name), "qrs")
    before, after = (r.get(channels="eeg") for r in (recording, eegkit.apply(recording, "pulse")))
    assert np.sum((after - before) ** 2) < 0.02 * np.sum((before - before.mean(axis=1, keepdims=True)) ** 2)


@MAY_LEAVE_SOME
@pytest.mark.parametrize("channels", [1, 3, 8, 32])
def test_an_artifact_that_is_new_in_each_beat_goes_better_than_with_a_mean(channels):
    made = pulsing(channels=channels, **VARYING)
    assert made.error(clean(made)) < (0.4 if channels == 32 else 0.9) * made.error(clean(made, "pulse-mean"))


@MAY_LEAVE_SOME
@pytest.mark.parametrize(
    ("stage", "session"), [("_surges", VARYING), ("_rocking", {"rocking": 0.7}), ("_align", {"channels": 1})]
)
def test_each_stage_gains(monkeypatch, stage, session):
    made = pulsing(**session)
    with_it = made.error(clean(made))
    if stage == "_align":
        monkeypatch.setattr(template, stage, lambda _, weights, train, usable, rate: (train, np.ones(len(usable))))
    else:
        monkeypatch.setattr(variation, stage, lambda spectra, *_: (0 * spectra, 0))
    assert with_it < 0.85 * made.error(clean(made))


@MAY_LEAVE_SOME
def test_each_electrode_loses_an_artifact_of_its_own():
    made = pulsing(local_pulse=30.0)
    beats = np.array([event.sample for event in made.events[2:-2]])
    mean = (clean(made).get() - made.truth)[:-1, beats[:, None] + np.arange(150)].mean(axis=1)
    assert mean.std(axis=1).max() < 0.1 * np.std((made.samples - pulsing().samples)[:-1], axis=1).max()


def kept(made, added):
    return np.sum((clean(made.plus(added)).get() - clean(made).get()) * added) / np.sum(added**2)


@MAY_LEAVE_SOME
def test_focal_spikes_are_not_taken_for_an_electrodes_pulse(monkeypatch):
    made, added = pulsing(**VARYING | {"local_pulse": 40.0}), np.zeros((25, 50_000))
    onsets = np.bincount(np.random.default_rng(0).integers(500, 49_000, 30), minlength=50_000)
    added[:3] = np.outer([-150, -70, -40], np.convolve(onsets, np.hanning(13), "same"))
    protected = kept(made, added)
    monkeypatch.setattr(variation, "_calm", lambda signals, *_: np.ones(signals.shape[1], np.float32))
    assert protected > max(0.95, kept(made, added) + 0.02)


@MAY_LEAVE_SOME
def test_a_strong_rhythm_is_kept():
    rng = np.random.default_rng(0)
    alpha = np.outer(np.append(40 * rng.standard_normal(24), 0), body.background(50_000, 250, rng, 10))
    assert kept(pulsing(**VARYING), alpha) > 0.97


def test_a_small_artifact_goes_only_in_a_scanner():
    made = pulsing()
    faint = replace(made, samples=np.float32(made.truth + 0.12 * (made.samples - made.truth)))
    np.testing.assert_array_equal(clean(faint).get(), faint.samples)
    scanned = replace(faint, events=[*faint.events, *(Event(sample, "R128") for sample in range(0, 50_000, 500))])
    assert faint.error(clean(scanned)) < 0.5 * faint.error(faint.recording())


def test_an_average_reference_and_a_flat_channel():
    made = pulsing()
    samples, truth = (np.vstack([s[:-1] - s[:-1].mean(axis=0), s[-1:]]) for s in (made.samples, made.truth))
    samples[3] = truth[3] = 7.0
    odd = replace(made, samples=samples, truth=truth)
    assert odd.error(clean(odd)) < 0.15


def test_the_locked_power_shows_what_a_template_leaves():
    best = found(clean(pulsing()))
    with pytest.warns(EegkitWarning, match="% of its power rises and falls with the heartbeat"):
        mean = found(clean(pulsing(), "pulse-mean"))
    assert best["locked_mean_before_uV"] > 10 * best["locked_mean_after_uV"]
    assert best["locked_power_before_percent"] > mean["locked_power_after_percent"] > best["locked_power_after_percent"]


@pytest.mark.parametrize("method", METHODS)
def test_the_beats_at_both_ends_are_cleaned_in_part(method):
    whole = pulsing()
    start, stop = whole.events[1].sample - 2, whole.events[-3].sample + 90
    events = [Event(e.sample - start, "QRS") for e in whole.events if start <= e.sample < stop]
    made = Scan(whole.samples[:, start:stop], whole.truth[:, start:stop], 250, events, slice(None))
    error, artifact = clean(made, method).get() - made.truth, made.samples - made.truth
    for end in (np.s_[:-1, :150], np.s_[:-1, -90:]):
        assert error[end].std() < 0.5 * artifact[end].std()


@pytest.mark.parametrize("method", METHODS)
def test_no_seam_shows_between_beats_or_stretches(method):
    made = pulsing(seconds=450, channels=3, rate=1000)
    subtracted = made.samples - clean(made, method).get()
    assert np.abs(np.diff(subtracted, 2)).max() < 12 * np.diff(subtracted[:-1], 2).std()


@MAY_LEAVE_SOME
@pytest.mark.parametrize("method", METHODS)
def test_where_beats_are_missing_the_samples_stay_and_are_marked(method):
    made = pulsing()
    with pytest.warns(EegkitWarning, match="beats are missing"):
        cleaned = clean(replace(made, events=[e for e in made.events if not 20_000 < e.sample < 25_000]), method)
    (mark,) = marks(cleaned, "BAD_pulse")
    assert (mark.sample, mark.sample + mark.duration) == pytest.approx((20_000, 25_000), abs=250)
    np.testing.assert_array_equal(cleaned.get(20_400, 24_800), made.samples[:, 20_400:24_800])


@pytest.mark.parametrize("method", METHODS)
def test_nothing_crosses_a_pause(method):
    made = pulsing()
    segments = [Segment(0, 25_003), Segment(25_003, 50_000, 300.0)]
    first, second = (replace(made, samples=made.samples * np.where(np.arange(50_000) < 25_003, 1, k)) for k in (1, -3))
    results = [eegkit.apply(m.recording().replace(segments=segments), method) for m in (first, second)]
    np.testing.assert_array_equal(results[0].get(0, 25_003), results[1].get(0, 25_003))
    assert made.error(results[0]) < 0.4 * made.error(made.recording())


@pytest.mark.parametrize("method", METHODS)
def test_flat_channels_and_bad_samples_stay_as_they_are(method):
    made = pulsing()
    samples = made.samples.copy()
    samples[0], samples[1, 9000], samples[2, 20_000:20_100], samples[3] = -4.0, np.inf, np.nan, np.nan
    cleaned = clean(replace(made, samples=samples), method).get()
    np.testing.assert_array_equal(cleaned[0], samples[0])
    np.testing.assert_array_equal(np.isfinite(cleaned), np.isfinite(samples))


@pytest.mark.parametrize("method", ["pulse", "pulse-obs"])
def test_neither_threads_nor_memory_nor_ranges_change_the_result(method, tmp_path):
    made = pulsing(seconds=450, channels=3, rate=1000)
    whole = clean(made, method).get()
    small = clean(made, method, runtime=Runtime(threads=1, memory=1_000_000, scratch=tmp_path))
    np.testing.assert_array_equal(small.get(), whole)
    np.testing.assert_allclose(small.get(200_001, 200_005, [2, 0]), whole[[2, 0], 200_001:200_005], atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_epochs_and_missing_beats_are_refused_in_a_sentence(method):
    recording = pulsing().recording()
    with pytest.raises(EegkitError, match="before it is cut into epochs"):
        eegkit.apply(recording.replace(segments=[Segment(s, s + 500, s) for s in range(0, 50_000, 500)]), method)
    with pytest.raises(EegkitError, match="Run the step qrs first"):
        eegkit.apply(recording.replace(events=[]), method)


def test_the_basis_set_is_the_mean_and_the_principal_waveforms():
    made = pulsing()
    high = in_band(made.samples[0], 250, 0.7, 124)
    beats = np.array([event.sample for event in made.events[2:-2]]) + round(0.21 * 250)
    reach = round(0.75 * np.median(np.diff(beats)))
    epochs = high[beats[:, None] + np.arange(-reach, reach + 1)]
    epochs -= epochs.mean(axis=1, keepdims=True)
    basis = np.vstack([epochs.mean(axis=0), np.linalg.svd(epochs - epochs.mean(axis=0), False)[2][:1]])
    expected = (epochs @ np.linalg.pinv(basis) @ basis)[:, reach - 60 : reach + 61]
    subtracted = (made.samples - clean(made, "pulse-obs", components=1).get())[0, beats[:, None] + np.arange(-60, 61)]
    assert np.std(subtracted - expected) < 0.08 * expected.std()


@pytest.mark.parametrize("method", PUBLISHED[1:])
def test_an_outlying_beat_stays_out_of_the_templates(method):
    made, blink = pulsing(), np.zeros(50_000)
    blink[25_000:25_050] = 3000 * np.hanning(50)
    difference = clean(made.plus(blink), method).get() - blink - clean(made, method).get()
    assert np.abs(difference[:, 26_000:]).max() < 25


@given(st.sampled_from([100, 250, 256, 1000, 2048, 5000]), st.integers(1, 3000))
def test_the_coarse_rate_keeps_the_artifacts_band(rate, extra):
    coarse, tone = Coarse(rate), np.sin(2 * np.pi * 35 * np.arange(rate + extra) / rate, dtype=np.float32)
    back = np.zeros_like(tone)
    coarse.subtract(back[None], -np.pad(coarse.down(tone), REACH)[None], 0)
    inner = slice(2 * REACH * coarse.factor, -2 * REACH * coarse.factor)
    np.testing.assert_allclose(back[inner], tone[inner], atol=0.01)


def test_overlapping_beats_are_told_apart():
    rng = np.random.default_rng(0)
    train = Train(40 + np.cumsum(rng.uniform(40, 90, 200)), 121, 14_000)
    t = np.linspace(-1, 1, 121)
    wave = np.float32(np.exp(-((t / 0.35) ** 2)) * np.cos(12 * t))
    signal = train.join(np.tile(wave, (1, 200, 1)))
    design = train.design(np.ones(200))
    np.testing.assert_allclose(wave @ design, signal[0], atol=1e-4)
    np.testing.assert_allclose(
        np.matmul(*fit_template(signal, train, np.ones(200, bool), np.ones(14_000, np.float32)))[0], wave, atol=0.01
    )
