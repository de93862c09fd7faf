from dataclasses import replace

import numpy as np
import pytest

import eegkit
from benchmarks.common import shared_script
from benchmarks.scenes import eyes
from eegkit.testing import check_step

RATE = 256
RECORDING, TRUTH, PEAKS = eyes.scene()


def blinks(recording, **parameters):
    return eegkit.apply(recording, "blinks", **parameters)


def holding(samples, **changes):
    return eyes.recording_of(samples, RATE, RECORDING.channels).replace(**changes)


def left(result, dirty, truth):
    return np.nansum((result.get() - truth) ** 2) / np.nansum((dirty.get() - truth) ** 2)


def marked(result):
    mask = np.zeros(result.n_samples, bool)
    for event in result.events:
        if event.label in ("blink", "eye_movement"):
            mask[event.sample : event.sample + event.duration] = True
    return mask


@pytest.mark.parametrize(("count", "rate"), [(8, 100), (19, 256), (19, 2000), (64, 500), (256, 250)])
def test_blinks_go_and_only_marked_samples_change(count, rate):
    recording, truth, peaks = eyes.scene(count, 60, rate, seed=count)
    result = blinks(recording)
    assert left(result, recording, truth) < 0.04
    assert result.history[-1].findings["blinks"] == len(peaks)
    mask = marked(result)
    assert mask[peaks].all()
    assert mask.mean() < 0.35
    np.testing.assert_array_equal(result.get()[:, ~mask], recording.get()[:, ~mask])


@pytest.mark.parametrize("method", ["reference-avg", "bipolar"])
def test_any_montage_serves(method):
    dirty, truth = eegkit.apply(RECORDING, method), eegkit.apply(holding(TRUTH), method).get()
    assert left(blinks(dirty), dirty, truth) < 0.04


def test_offsets_drift_and_inverted_files_do_not_matter():
    drift = np.outer(np.random.default_rng(0).normal(0, 20_000, 19), np.linspace(1, 1.01, RECORDING.n_samples))
    dirty = holding(drift - RECORDING.get())
    assert left(blinks(dirty), dirty, drift - TRUTH) < 0.05


def test_saccades_go_unless_they_are_to_stay():
    glances = np.outer(eyes.fields(RECORDING.channels)[1], eyes.glances(RECORDING.n_samples, RATE))
    dirty = holding(RECORDING.get() + glances)
    shares = [
        ((blinks(dirty, movements=on).get() - TRUTH) * glances).sum() / (glances**2).sum() for on in (True, False)
    ]
    assert shares[0] < 0.15
    assert shares[1] > 0.85


def test_without_blinks_nothing_changes():
    result = blinks(holding(TRUTH))
    np.testing.assert_array_equal(result.get(), TRUTH)
    assert not result.events


def test_delta_waves_in_the_tails_of_blinks_stay():
    course = np.zeros(RECORDING.n_samples)
    for peak in PEAKS:
        course[peak + 140 : peak + 396] = 60 * np.sin(4 * np.pi * np.arange(256) / RATE) * np.hanning(256)
    delta = np.outer(eyes.fields(RECORDING.channels)[0], course)
    with_delta, plain = (
        blinks(eegkit.apply(holding(RECORDING.get() + own), "highpass", cutoff=0.5)) for own in (delta, 0)
    )
    assert ((with_delta.get() - plain.get()) * delta).sum() / (delta**2).sum() > 0.9
    assert marked(with_delta)[PEAKS].all()


def test_blinks_that_are_left_are_told_of():
    course = 200 * np.sin(2 * np.pi * 1.5 * np.arange(RECORDING.n_samples) / RATE)
    with pytest.warns(eegkit.EegkitWarning, match="large frontal waves could not be distinguished from brain activity"):
        assert not blinks(holding(TRUTH + np.outer(eyes.fields(RECORDING.channels)[0], course))).events


@pytest.mark.parametrize("centre", [[0, 0.85, 0.5], [0, 0.97, 0.25]])
def test_a_broad_frontal_wave_of_the_same_shape_stays_among_blinks(centre):
    places = np.array([*eegkit.plugin.scalp_positions(RECORDING.channels).values()])
    field = np.exp(-np.square(places - centre).sum(1))
    wave = np.outer(field, np.roll(eyes.blinks(RECORDING.n_samples, RATE, 5, apart=20)[0], 640))
    result = blinks(holding(RECORDING.get() + wave))
    assert ((result.get() - TRUTH) * wave).sum() / (wave**2).sum() > 0.95
    assert marked(result)[PEAKS].mean() > 0.9


def test_missing_and_bad_samples_do_not_spread():
    samples, at = RECORDING.get(), PEAKS[3]
    samples[1, at - 50 : at + 50] += 3000
    samples[2, PEAKS[5] - 50 : PEAKS[5] + 50] = np.nan
    samples[3] = np.nan
    result = blinks(holding(samples, events=[eegkit.Event(at - 80, "BAD_jump", 160, ("F3",))])).get()
    np.testing.assert_array_equal(np.isnan(result), np.isnan(samples))
    for peak in at, PEAKS[5]:
        assert abs(result - TRUTH)[0, peak - 60 : peak + 60].max() < 40


def test_bad_channels_and_other_types_stay():
    channels = [replace(c, bad=c.name == "Fp1", type="eog" if c.name == "F7" else "eeg") for c in RECORDING.channels]
    result = blinks(RECORDING.replace(channels=channels))
    np.testing.assert_array_equal(result.get(channels=["Fp1", "F7"]), RECORDING.get(channels=["Fp1", "F7"]))
    assert result.history[-1].findings["blinks"] == len(PEAKS)


def test_it_keeps_the_rules_across_a_gap_within_a_blink():
    cut = int(PEAKS[4]) + 101
    segments = [eegkit.Segment(0, cut), eegkit.Segment(cut, RECORDING.n_samples, 500)]
    result = check_step("blinks", RECORDING.replace(segments=segments))
    assert left(result, RECORDING, TRUTH) < 0.04
    assert not any(event.sample < cut < event.sample + event.duration for event in result.events)
    np.testing.assert_array_equal(result.get()[:, ~marked(result)], RECORDING.get()[:, ~marked(result)])


def test_without_positions_it_goes_by_shape_and_says_so():
    unplaced = eegkit.from_array(RECORDING.get(), RATE, [f"E{n}" for n in range(19)])
    with pytest.warns(eegkit.EegkitWarning, match="by their shape alone. They are largest on E(0|11), E(0|11)"):
        assert left(blinks(unplaced), unplaced, TRUTH) < 0.04


@pytest.mark.parametrize(
    ("names", "message"), [(eyes.EIGHT[:3], "This step needs 6"), (eyes.EIGHT[2:], "on the forehead")]
)
def test_where_it_cannot_work_it_warns_and_changes_nothing(names, message):
    picked = eegkit.apply(RECORDING, "pick", channels=names)
    with pytest.warns(eegkit.EegkitWarning, match=message):
        np.testing.assert_array_equal(blinks(picked).get(), picked.get())


@pytest.mark.filterwarnings("ignore::eegkit.EegkitWarning")
class TestRealRecordings:
    @pytest.fixture
    def cases(self, shared):
        return shared_script("real_cases", shared)

    def test_the_preset_removes_blinks_and_keeps_alpha_and_the_p300(self, cases):
        eeglab, motor = cases.blinks(eegkit.Pipeline.load("erp").run).values()
        assert eeglab["blink energy"] <= 0.06
        assert motor["blink energy"] <= 0.14
        assert min(eeglab["frontal alpha"], motor["frontal alpha"]) >= 0.98
        assert eeglab["P300 at Fz"] == pytest.approx(1, abs=0.03)

    @pytest.mark.parametrize("among_blinks", [False, True])
    def test_discharges_stay(self, cases, among_blinks):
        course = np.roll(eyes.blinks(300 * 128, 128, apart=10)[0], 320) * among_blinks
        added = np.outer(eyes.fields(eyes.cap(19))[0], course)

        def clean(recording):
            names = [channel.name for channel in recording.channels]
            return blinks(eegkit.from_array(recording.get() + cases.derive(added, names), 128, names))

        assert all(lost <= 1 for lost, _ in cases.discharges(clean).values())

    def test_frontal_patterns_and_sleep_stay(self, cases):
        clips = [(cases.pattern(path), 200) for path in (cases.DATA / "clinical/patterns").glob("*.mat")]
        clips.append((eegkit.read(cases.DATA / "clinical/ifcn6_sampleInput.edf", scale=0.001).get()[:19], 128))
        assert len(clips) == 9
        for samples, rate in clips:
            for names in cases.MONTAGES.values():
                assert not blinks(eegkit.from_array(cases.derive(samples, names), rate, names)).events
