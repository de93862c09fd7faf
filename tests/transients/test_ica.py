from dataclasses import replace

import numpy as np
import pytest

import eegkit
from benchmarks.scenes import eyes
from eegkit.testing import check_step
from eegkit_viewer.report import write_report

RATE, NAMES = 128, [*eyes.EIGHT, "VEOG", "ECG"]


def scene(seed=0, seconds=60):
    """The samples, and the share of the brain, the eyes and the heart in the 8 EEG channels."""
    rng, n = np.random.default_rng(seed), RATE * seconds
    blinks, heart = eyes.blinks(n, RATE, seed)[0], 100 * np.exp(-(((np.arange(n) % 101 - 50) / 1.5) ** 2))
    brain = rng.normal(0, 3, (8, 5)) @ rng.laplace(size=(5, n))
    parts = brain, np.outer(eyes.fields(eyes.cap(8))[0], blinks), np.outer(rng.normal(0, 0.5, 8), heart)
    return np.vstack([sum(parts), blinks, heart]), parts


SAMPLES, (BRAIN, EYES, HEART) = scene()
RECORDING = eegkit.from_array(SAMPLES, RATE, NAMES)


def ica(recording=RECORDING, **parameters):
    return eegkit.apply(recording, "ica", **parameters)


def findings(result):
    return result.history[-1].findings


def share(result, part):
    part = part - part.mean(1, keepdims=True)
    return np.nansum(result.get()[:8] * part) / (part**2).sum()


@pytest.mark.parametrize("separation", ["picard", "fastica", "efica"])
def test_by_default_what_follows_the_eog_and_ecg_goes(separation):
    result = ica(separation=separation)
    assert (findings(result)["components"], len(findings(result)["numbers_removed"])) == (7, 2)
    np.testing.assert_allclose([share(result, part) for part in (BRAIN, EYES, HEART)], [1, 0, 0], atol=0.03)
    np.testing.assert_array_equal(result.get()[8:], SAMPLES[8:])


def test_offsets_stay_where_they_are():
    offsets = 5000 * np.arange(10)[:, None]
    np.testing.assert_allclose(
        ica(eegkit.from_array(SAMPLES + offsets, RATE, NAMES)).get() - offsets, ica().get(), atol=0.1
    )


def test_components_are_chosen_by_number_or_by_one_channel():
    for result in ica(remove=0), ica(correlate="eog"):
        assert findings(result)["numbers_removed"] == [0]
        np.testing.assert_allclose([share(result, EYES), share(result, HEART)], [0, 1], atol=0.05)


def test_removing_nothing_is_exact_and_is_said():
    np.testing.assert_array_equal(ica(remove=[]).get(), SAMPLES)
    with pytest.warns(eegkit.EegkitWarning, match="nothing was removed"):
        ica(eegkit.from_array(SAMPLES[:8], RATE, NAMES[:8]))


def test_an_average_reference_in_float32_and_a_flat_channel_are_safe():
    mixed = np.random.default_rng(0).normal(0, 10, (7, 7)) @ np.random.default_rng(1).laplace(size=(7, 6000))
    samples = np.vstack([mixed - mixed.mean(0), np.zeros(6000)]).astype(np.float32)
    result = ica(eegkit.from_array(samples, RATE, NAMES[:8]), remove=[5])
    assert findings(result)["components"] == 6
    assert 0.8 < result.get().var() / samples.var() < 1
    assert abs(result.get().sum(0)).max() < 1e-3


def test_the_fit_ignores_drift_and_bad_stretches_and_the_result_keeps_them():
    added = np.zeros_like(SAMPLES)
    added[:8] = np.outer(np.arange(8), 300 * np.sin(np.arange(SAMPLES.shape[1]) / RATE / 3))
    added[:8, 1000:1200] += np.random.default_rng(0).normal(0, 5000, (8, 200))
    result = ica(eegkit.from_array(SAMPLES + added, RATE, NAMES, events=[eegkit.Event(990, "BAD", 220)]), remove=[])
    blink = findings(result)["_fit"]["maps"][0]
    assert np.corrcoef(blink, eyes.fields(eyes.cap(8))[0])[0, 1] > 0.995
    assert findings(result)["bad_skipped_s"] == 1.72


def test_missing_samples_do_not_spread_and_an_empty_channel_is_left_out():
    samples = SAMPLES.copy()
    samples[2, 500:520], samples[7] = np.nan, np.nan
    with pytest.warns(eegkit.EegkitWarning, match="O2: mostly missing"):
        result = ica(eegkit.from_array(samples, RATE, NAMES), correlate="VEOG")
    np.testing.assert_array_equal(np.isnan(result.get()), np.isnan(samples))
    assert abs(share(result, EYES)) < 0.05


def test_the_sample_is_bounded():
    reads = []

    def read(start, stop, rows):
        reads.append(stop - start)
        return SAMPLES[rows].take(np.arange(start, stop), axis=1, mode="wrap")

    result = ica(RECORDING.replace(n_samples=RATE * 86_400, segments=(), read=read), samples=6400)
    assert findings(result)["fitted_on_s"] == 50
    assert sum(reads) < 300 * RATE


def test_it_keeps_the_rules():
    assert findings(check_step("ica", RECORDING, remove=[0, 2]))["numbers_removed"] == [0, 2]


def test_a_rerun_uses_the_kept_fit_and_numbers_never_meet_other_data(tmp_path, monkeypatch):
    first, other = ica(remove=[3]), eegkit.from_array(scene(1)[0], RATE, NAMES)
    eegkit.write(first, stored := tmp_path / "first.parquet")
    eegkit.write(ica(), tmp_path / "automatic.parquet")
    anew = eegkit.Pipeline.load(tmp_path / "automatic.parquet").run(other)
    assert findings(anew)["_fit"] == findings(ica(other))["_fit"]
    with pytest.raises(eegkit.EegkitError, match="components 3 were chosen on other data"):
        eegkit.Pipeline.load(stored).run(other)
    monkeypatch.setattr("eegkit_transients.ica.step.fit_components", None)
    np.testing.assert_array_equal(eegkit.Pipeline.load(stored).run(RECORDING).get(), first.get())
    np.testing.assert_array_equal(ica(fit=str(stored), remove=[3], seed=9).get(), first.get())
    excerpt = eegkit.apply(RECORDING, "crop", stop=2)
    again = eegkit.Pipeline.from_history(first, same_recording=True).run(excerpt)
    np.testing.assert_array_equal(again.get(), first.get(0, 2 * RATE))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"remove": [7]}, "numbered from 0 to 6"),
        ({"correlate": "emg"}, "contains no good channel"),
        ({"iclabel": True}, "16 or more scalp electrodes"),
        ({"iclabel": True, "channels": ["eeg", "eog"]}, "scalp EEG only"),
        ({"separation": "picart"}, "picard"),
        ({"channels": "Fp1"}, "too few to separate"),
    ],
)
def test_misfits_are_refused(parameters, message):
    with pytest.raises(eegkit.EegkitError, match=message):
        ica(**parameters)


def test_iclabel_refuses_depth_contacts():
    with pytest.raises(eegkit.EegkitError, match="scalp EEG only"):
        ica(RECORDING.replace(channels=[replace(c, type="seeg") for c in RECORDING.channels]), iclabel="eye")


def test_iclabel_finds_the_real_eyes_and_warns_of_few_channels(shared):
    recording = eegkit.read(shared / "data/erp/eeglab_data.set")
    with pytest.warns(eegkit.EegkitWarning, match="denser caps than these 18"):
        result = ica(recording, iclabel=True, channels=[c.name for c in recording.channels if c.type == "eeg"][:18])
    (removed,) = (findings(result)["_components"][number] for number in findings(result)["numbers_removed"])
    assert (removed["class"], removed["largest_on"]) == ("eye", "FPz")


def test_the_report_draws_the_components_and_no_listing_shows_the_fit(tmp_path, command):
    eegkit.write(result := ica(), tmp_path / "a.parquet")
    warnings = write_report(result, tmp_path / "a.html", RECORDING)
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "2 of 7 components were removed" in page
    assert page.count("components. From the left") == 2
    assert not any("left out" in warning for warning in warnings)
    assert "unmixing" not in page + command("info", tmp_path / "a.parquet").out


def test_bad_channels_and_stretches_do_not_spread(tmp_path):
    eegkit.write(first := ica(), tmp_path / "first.parquet")
    samples = SAMPLES.copy()
    samples[0] = np.random.default_rng(0).normal(0, 1000, samples.shape[1])
    noisy = eegkit.from_array(samples, RATE, NAMES)
    noisy = noisy.replace(channels=[replace(channel, bad=channel.name == "Fp1") for channel in noisy.channels])
    result = ica(noisy, fit=str(tmp_path / "first.parquet"), remove=findings(first)["numbers_removed"]).get()
    np.testing.assert_array_equal(result[0], samples[0])
    assert abs(result - first.get())[1:].max() < 1
    samples = SAMPLES.copy()
    samples[2, 1000:1100] += 3000
    result = ica(eegkit.from_array(samples, RATE, NAMES, events=[eegkit.Event(1000, "BAD_jump", 100, ("C3",))])).get()
    assert abs(np.delete(result - first.get(), 2, axis=0)).max() < 10


def test_a_fit_from_after_other_steps_is_warned_of_and_a_batch_refuses_numbers(tmp_path):
    eegkit.write(ica(), tmp_path / "first.parquet")
    with pytest.warns(eegkit.EegkitWarning, match=r"after other steps \(none\) than those here \(reference-avg\)"):
        ica(eegkit.apply(RECORDING, "reference-avg"), fit=str(tmp_path / "first.parquet"), remove=[0])
    eegkit.write(RECORDING, tmp_path / "second.parquet")
    with pytest.raises(eegkit.EegkitError, match="numbers differ between recordings"):
        eegkit.run_batch(eegkit.Pipeline([{"method": "ica", "remove": [0]}]), tmp_path, tmp_path / "out")
