"""What `fastr` finds out about a session by itself."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import eegkit
from benchmarks.common import shared_script
from eegkit import EegkitError, EegkitWarning, Event, Segment
from tests.fmri.scans import MARKER, MAY_LEAVE_SOME, marks, runs, scan

GOOD = 0.08


def test_volume_markers_and_slices_of_a_fractional_length():
    made = scan(slices=35, clock_error=0)
    cleaned = made.clean()
    (run,) = runs(cleaned)
    assert (run["trigger"], run["volumes"], run["slices"], run["pause_ms"]) == (MARKER, 30, 35, 0)
    assert run["slice_ms"] == pytest.approx(2000 / 35, abs=1e-3)
    assert run["rms_before_uV"] > 10 * run["rms_after_uV"]
    assert run["rms_after_uV"] == pytest.approx(np.median(made.truth.std(axis=1)), rel=0.2)
    assert made.error(cleaned) < GOOD


@pytest.mark.parametrize("markers", ["volume", "slice", "none"])
@pytest.mark.parametrize("pause", [0.02, 0.2, 2 / 34])
def test_a_pause_after_each_volume_is_found(markers, pause):
    made = scan(pause=pause, markers=markers)
    cleaned = made.clean()
    (run,) = runs(cleaned)
    assert (run["slices"], run["volumes"]) == (33, 30)
    assert run["pause_ms"] == pytest.approx(1000 * pause, abs=0.1)
    assert made.error(cleaned) < GOOD


def test_uneven_slice_markers_at_2048_hz_are_neither_lost_nor_extra():
    made = scan(rate=2048, tr=(21 * 292.4 + 10) / 2048, slices=21, pause=10 / 2048, markers="slice", seconds=130)
    assert set(np.diff([event.sample for event in made.events])) == {292, 293, 302, 303}
    cleaned = made.clean()
    (run,) = runs(cleaned)
    assert (run["trigger"], run["slices"]) == (MARKER, 21)
    assert not {"lost_markers", "extra_markers"} & set(run)
    assert made.error(cleaned) < GOOD


def test_marker_jitter_changes_nothing_that_matters():
    made = scan(channels=12)
    jitter = np.random.default_rng(0).integers(-2, 3, len(made.events))
    shaky = replace(made, events=[Event(e.sample + int(j), e.label) for e, j in zip(made.events, jitter, strict=True)])
    assert runs(shaky.clean())[0]["tr_s"] == pytest.approx(2 * (1 + 1.7e-5), abs=2e-6)
    assert shaky.error(shaky.clean()) < 1.1 * made.error(made.clean())


@pytest.mark.parametrize("markers", ["volume", "slice", "none"])
def test_each_volume_gets_an_event(markers):
    cleaned = scan(markers=markers, pause=0.05, dummies=2).clean()
    found = [event.sample for event in marks(cleaned, "Volume")]
    np.testing.assert_allclose(found, 5000 + 2000.034 * np.arange(30), atol=3)


@MAY_LEAVE_SOME
@pytest.mark.parametrize("seed", [0, 1])
def test_a_run_ends_where_its_waveform_changes(shared, tmp_path, seed):
    script = shared_script("bore_scene", shared)
    script.make(replace(script.SCENES["multiband"], channels=6, seconds=60, seed=seed), tmp_path)
    cleaned = eegkit.apply(eegkit.read(tmp_path / "scan.vhdr"), "fastr")
    assert [run["start_s"] for run in runs(cleaned)] == pytest.approx([10, 14.8], abs=0.01)
    np.testing.assert_allclose([e.sample for e in marks(cleaned, "Volume")], 50_000 + 4000 * np.arange(50), atol=3)


@MAY_LEAVE_SOME
def test_movements_that_add_up_end_no_run():
    made = scan(seconds=130)
    steps = np.interp(np.arange(130_000) // 10_000, [1, 11], [0.6, 1.4])
    grown = replace(made, samples=np.float32(made.truth + steps * (made.samples - made.truth)))
    assert len(runs(grown.clean())) == 1


@MAY_LEAVE_SOME
def test_without_markers_a_volume_begins_with_its_labelling(shared, tmp_path):
    script = shared_script("bore_scene", shared)
    script.make(replace(script.SCENES["labelling"], channels=4, seconds=70), tmp_path)
    cleaned = eegkit.apply(eegkit.read(tmp_path / "scan.vhdr").replace(events=[]), "fastr")
    np.testing.assert_allclose([e.sample / 5000 for e in marks(cleaned, "Volume")], np.arange(10, 58, 4), atol=0.02)


def test_lost_and_doubled_markers_among_others_are_counted():
    made = scan()
    kept = [event for number, event in enumerate(made.events) if number not in (4, 11, 12)]
    doubled = [Event(made.events[7].sample + 3, MARKER), Event(made.events[20].sample + 700, MARKER)]
    others = [Event(s, "SyncStatus/Sync On") for s in range(300, 70_000, 2000)]
    others += [Event(s, "Stimulus/S  1") for s in range(5500, 64_000, 1000)]
    cleaned = replace(made, events=kept + doubled + others).clean()
    (run,) = runs(cleaned)
    assert (run["trigger"], run["volumes"], run["lost_markers"], run["extra_markers"]) == (MARKER, 30, 3, 2)
    assert made.error(cleaned) < GOOD


def test_without_markers_the_signal_gives_the_timing_and_says_so():
    made = scan(markers="none", slice_spread=0.02)
    others = [Event(s, "SyncStatus/Sync On") for s in range(300, 70_000, 2000)]
    cleaned = replace(made, events=others).clean()
    (run,) = runs(cleaned)
    assert (run["trigger"], run["slices"]) == ("none: timing from the signal", 33)
    assert made.error(cleaned) < GOOD


def test_identical_slices_without_markers_show_no_volumes():
    made = scan(markers="none")
    with pytest.warns(EegkitWarning, match="each repeat of 60.6 ms got an event Volume"):
        assert runs(made.clean())[0]["slices"] is None
    cleaned = made.clean(slices=33)
    assert runs(cleaned)[0]["volumes"] == len(marks(cleaned, "Volume")) == 30
    with pytest.raises(EegkitError, match="Give `slices`"):
        made.clean(epochs="volume")


@pytest.mark.parametrize("label", ["TREV", "Volume/V  1", "5"])
def test_the_marker_may_have_any_name(label):
    made = scan()
    assert runs(replace(made, events=[Event(e.sample, label) for e in made.events]).clean())[0]["trigger"] == label


def test_a_named_trigger():
    assert runs(scan().clean(trigger="r128"))[0]["trigger"] == MARKER
    with pytest.raises(EegkitError, match=f"no event is labelled 'R129'.*{MARKER}"):
        scan().clean(trigger="R129")


@pytest.mark.parametrize("pause", [0, 0.1])
def test_dummy_volumes_and_a_stopped_scan_are_cleaned(pause):
    made = scan(dummies=2, whole_volumes=False, after=4.3, pause=pause)
    cleaned = made.clean()
    (run,) = runs(cleaned)
    assert run["dummy_volumes"] == 2
    assert (run["start_s"], run["stop_s"]) == pytest.approx((5, 65.7), abs=0.07)
    assert made.error(cleaned, slice(5000, 9000)) < 1.5 * GOOD
    assert made.error(cleaned, slice(64_000, 66_500)) < 1.5 * GOOD


@pytest.mark.parametrize("stop", [64_210, 64_333, 65_007])
def test_an_artifact_that_breaks_off_is_followed_to_the_sample(stop):
    made = scan(after=1)
    samples = np.where(np.arange(70_000) < stop, made.samples, made.truth)
    cleaned = replace(made, samples=samples, events=[e for e in made.events if e.sample < stop]).clean()
    assert np.abs(cleaned.get() - made.truth)[:-1, stop - 200 :].max() < 100


@pytest.mark.parametrize(("before", "after"), [(0.002, 0.0), (-0.71, -3.0)])
def test_a_scan_that_reaches_the_ends_of_the_file(before, after):
    made = scan(before=before, after=after, whole_volumes=False)
    cleaned = made.clean()
    assert np.abs(cleaned.get() - made.truth)[:-1].max() < 0.05 * np.abs(made.samples).max()
    assert made.error(cleaned, slice(200, -200)) < GOOD


def test_runs_are_kept_apart_and_the_samples_between_them_untouched():
    parts = scan(seconds=50), scan(tr=1.5, slices=20, pause=0.06, seed=1, seconds=50), scan(seed=2, seconds=40)
    made = parts[0] + parts[1] + parts[2]
    cleaned = made.clean()
    assert [(run["slices"], run["volumes"]) for run in runs(cleaned)] == [(33, 20), (20, 26), (33, 15)]
    assert made.error(cleaned) < GOOD
    for outside in (np.s_[:4995], np.s_[45_200:54_995], np.s_[94_200:104_995], np.s_[135_200:]):
        np.testing.assert_array_equal(cleaned.get()[:, outside], made.samples[:, outside])
    with warnings.catch_warnings(action="ignore", category=EegkitWarning):
        assert made.error(made.clean(window=30)) < 3 * GOOD


def test_no_run_crosses_a_pause_of_the_recording():
    made = scan(after=-1.0, seconds=40) + scan(before=-0.333, seconds=40)
    paused = made.recording().replace(segments=[Segment(0, 40_000), Segment(40_000, 80_000, 55.0)])
    cleaned = eegkit.apply(paused, "fastr")
    assert [(run["start_s"], run["stop_s"])[1 - n] for n, run in enumerate(runs(cleaned))] == [40, 40]
    assert made.error(cleaned) < 1.5 * GOOD


def test_a_jump_of_the_clock_is_followed():
    made = scan()
    dropped = replace(made, samples=np.delete(made.samples, 35_000, 1), truth=np.delete(made.truth, 35_000, 1))
    with pytest.warns(EegkitWarning, match=r"the first at (34\.9|35\.0) s"):
        assert dropped.error(dropped.clean(), slice(36_000, 65_000)) < GOOD


def test_slices_that_fall_on_whole_samples_and_so_are_uneven():
    rng, made = np.random.default_rng(0), scan()
    wave = np.diff(np.convolve(rng.standard_normal(38), np.hanning(6)), prepend=0, append=0) * 2000
    samples = made.truth.copy()
    for onset in np.rint(5000 + np.arange(30 * 35) * 2000 / 35).astype(int):
        samples[:, onset : onset + len(wave)] += wave
    uneven = replace(made, samples=samples, events=[Event(s, "TREV") for s in range(5000, 65_000, 2000)])
    assert uneven.error(uneven.clean()) < GOOD


def test_volumes_without_slices_that_repeat():
    rng, made = np.random.default_rng(0), scan(seconds=130)
    wave = np.diff(np.convolve(rng.standard_normal(1900), np.hanning(6)), prepend=0, append=0) * 2000
    samples = made.truth.copy()
    for onset in range(5000, 125_000, 2000):
        samples[:, onset : onset + len(wave)] += wave
    whole = replace(made, samples=samples, events=[Event(s, "TREV") for s in range(5000, 125_000, 2000)])
    cleaned = whole.clean()
    assert (runs(cleaned)[0]["slices"], runs(cleaned)[0]["volumes"]) == (1, 60)
    volumes = made.truth[:-1, 5000:125_000].reshape(3, 60, 2000)
    assert whole.error(cleaned) < 1.1 * volumes.mean(axis=1).std() / volumes.std()  # What any mean takes of the EEG.


def test_something_loud_that_belongs_to_no_run_is_marked_and_left():
    made = scan(before=12.0)
    samples = made.samples.copy()
    samples[:, 3000:5000] += np.random.default_rng(0).standard_normal((4, 2000)) * 2000
    with pytest.warns(EegkitWarning, match="may still hold artifact"):
        cleaned = replace(made, samples=samples).clean()
    (mark,) = marks(cleaned, "BAD_gradient")
    assert (mark.sample, mark.duration, mark.channels) == (
        pytest.approx(3000, abs=150),
        pytest.approx(2000, abs=300),
        (),
    )
    np.testing.assert_array_equal(cleaned.get(0, 11_000), samples[:, :11_000])


def test_markers_without_an_artifact_change_nothing():
    made = replace(scan(), samples=scan().truth)
    with pytest.warns(EegkitWarning, match="nothing was changed"):
        np.testing.assert_array_equal(made.clean().get(), made.truth)


@pytest.mark.parametrize(("hertz", "microvolts"), [(50, 0), (50, 900), (60, 900), (15, 40)])
def test_neither_hum_nor_a_response_to_flicker_is_taken_for_a_scanner(hertz, microvolts):
    made = scan(markers="none")
    turns = 2 * np.pi * hertz * np.arange(70_000) / 1000
    with pytest.raises(EegkitError, match="neither a scanner's markers nor a gradient artifact"):
        replace(made, samples=made.truth + microvolts * (np.sin(turns) + 0.5 * np.sin(3 * turns))).clean()


@pytest.mark.parametrize("name", ["eeg/Subject00_1.edf", "eeg/eeg_burst_eg.edf", "ieeg/sample_seeg.edf"])
def test_real_recordings_from_outside_a_scanner_are_refused(shared, name):
    with pytest.raises(EegkitError, match="neither a scanner's markers"):
        eegkit.apply(eegkit.read(shared / "data" / name), "fastr")
