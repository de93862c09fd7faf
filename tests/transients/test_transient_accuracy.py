import numpy as np
import pytest

import eegkit
from benchmarks.common import shared_script
from benchmarks.scenes import transients as scene
from benchmarks.transients import PUBLISHED, cleaned, real_backgrounds


@pytest.fixture(scope="module")
def real(shared):
    return shared_script("transient_scene", shared), real_backgrounds(shared)


def mean_score(script, truths, spread):
    pairs = [(truth, script.add_transients(truth, seed, spread=spread)) for truth in truths for seed in range(3)]
    return np.mean([script.score(truth, dirty, cleaned(dirty)) for truth, dirty in pairs])


@pytest.mark.parametrize("spread", [False, True])
def test_real_eeg_is_cleaned(real, spread):
    script, truths = real
    assert mean_score(script, [truths["adult 1"], truths["adult 2"]], spread) <= 0.08
    assert mean_score(script, [truths["newborn"]], spread) <= 0.5


def test_real_eeg_is_not_harmed(real):
    script, truths = real
    assert max(script.harm(truth, cleaned(truth)) for truth in truths.values()) <= 0.02


def test_the_published_method_cleans_an_adult_and_destroys_the_newborns_bursts(real):
    script, truths = real
    dirty = script.add_transients(truths["adult 1"])
    assert script.score(truths["adult 1"], dirty, cleaned(dirty, **PUBLISHED)) < 0.2
    assert script.harm(truths["newborn"], cleaned(truths["newborn"], **PUBLISHED)) > 0.7


def test_the_spikes_of_the_depth_recording_stay(shared):
    recording = eegkit.apply(eegkit.read(shared / "data/ieeg/sample_seeg.edf"), "highpass", cutoff=0.5)
    np.testing.assert_array_equal(eegkit.apply(recording, "transients").get(), recording.get())


@pytest.mark.parametrize(("channels", "rate", "seconds"), [(8, 100, 120), (8, 1000, 60), (19, 200, 60), (256, 128, 30)])
def test_other_rates_and_channel_counts_are_cleaned(channels, rate, seconds):
    truth = scene.background(channels, seconds, rate, seed=5)
    dirty = scene.with_artifacts(truth, rate, seed=5, spread=True)
    assert scene.score(truth, dirty, cleaned(dirty, rate)) < 0.1


@pytest.mark.parametrize("kind", ["spikes", "sharp waves", "runs of spikes at 3 Hz", "K-complexes", "bursts"])
def test_cerebral_events_are_spared_unless_asked_otherwise(kind):
    truth = scene.background(8, 72, seed=6)
    events = scene.cerebral_events(kind, truth.shape, seed=6)
    eeg = truth + events
    assert ((cleaned(eeg) - eeg) ** 2).sum() < 0.01 * (events**2).sum()
    assert ((cleaned(eeg, spare=False) - eeg) ** 2).sum() > 0.2 * (events**2).sum()


def neonatal(recording):
    return eegkit.Pipeline.load("neonatal").run(recording, runtime=eegkit.Runtime(warn=lambda _: None))


@pytest.mark.filterwarnings("ignore:ifcn6.*its amplitude")  # It says mV and holds uV, which the case corrects.
def test_real_discharges_stay_in_any_montage(shared, monkeypatch):
    cases = shared_script("real_cases", shared)
    monkeypatch.setitem(cases.MONTAGES, "4 bipolar", ["Fp1-T3", "T3-O1", "Fp2-T4", "T4-O2"])
    monkeypatch.setitem(cases.MONTAGES, "3", ["F3", "Cz", "O1"])
    assert max(lost for lost, _ in cases.discharges(neonatal).values()) <= 1


@pytest.mark.filterwarnings("ignore:ifcn6.*its amplitude")  # It says mV and holds uV, which the case corrects.
def test_a_real_spike_and_k_complex_stay_with_few_channels(shared):
    assert list(shared_script("real_cases", shared).sleep(neonatal).values()) == pytest.approx([1, 1, 1], abs=0.05)


def test_a_removal_adds_no_wave_to_a_quiet_channel(shared):
    recording = eegkit.read(shared / "data/eeg/Subject22_1.edf")
    filtered = eegkit.Pipeline.load("neonatal").part(0, 2).run(recording)
    before, after = (abs(each.get(4400, 4800, "EEG F7")).max() for each in (filtered, neonatal(recording)))
    assert after < 1.1 * before


def test_a_slow_wave_with_a_field_stays_and_is_marked_for_review():
    truth = scene.background(19, 40, seed=2)
    wave = np.exp(-0.5 * ((np.arange(truth.shape[1]) / 256 - 20) / 0.12) ** 2)
    eeg = truth + np.outer(scene.field(19, scene.electrodes(19)[4], 0.5), 12 * truth.std() * wave)
    result = eegkit.apply(scene.as_recording(eeg, 256), "transients")
    np.testing.assert_array_equal(result.get(), eeg)
    (event,) = result.events
    assert (event.label, event.channels[0]) == ("spared_transient", result.channels[4].name)
    assert event.sample < 20 * 256 < event.sample + event.duration


def test_nothing_is_removed_from_real_sleep_or_periodic_discharges_on_eight_channels(shared):
    cases = shared_script("real_cases", shared)
    night = eegkit.read(shared / "data/clinical/ifcn6_sampleInput.edf", scale=0.001).get()[:19]
    for samples, rate in ((night, 128), (cases.pattern(shared / "data/clinical/patterns/GPD_sample4.mat"), 200)):
        result = neonatal(eegkit.from_array(cases.derive(samples, cases.EIGHT), rate, cases.EIGHT))
        assert {event.label for event in result.events} == {"spared_transient"}
