"""Beats from the pulse artifact, where there is no usable ECG."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eegkit
from eegkit_fmri.simulation.session import Session, simulate
from tests.heart.hearts import doubts, marks, run, unmatched

RATE = 250


def scene(channels=8, seconds=60, rate=RATE, **options):
    """The samples with the pulse artifact and without it, the ECG last; and the times of the R apexes."""
    made = simulate(Session(channels=channels, seconds=seconds, rate=rate, amplifier_hz=rate * 0.4, **options))
    return made.without_gradient.get(), made.brain.get(), made.beats / rate


def recording_of(samples, rate=RATE, ecg=True):
    return eegkit.from_array(samples, rate, [f"E{row}" for row in range(len(samples) - ecg)] + ["ECG"] * ecg)


def assert_in_step(found, times, seconds):
    """One mark for each beat, at one lag but for the 8 ms by which the simulated artifact's delay varies."""
    lags = found - times[abs(found[:, None] - 0.05 - times).argmin(axis=1)]
    assert abs(np.median(lags)) < 0.15
    assert lags.std() < 0.011
    assert not len(unmatched(times[(times > 0.5) & (times < seconds - 1)], found - np.median(lags), 0.04))


@pytest.mark.parametrize(
    ("channels", "bpm", "rate"), [(16, 35, 250), (4, 68, 100), (4, 68, 2000), (64, 110, 250), (16, 200, 250)]
)
def test_without_an_ecg_the_beats_come_from_the_pulse_artifact(channels, bpm, rate):
    samples, _, times = scene(channels, rate=rate, bpm=bpm)
    result = run(recording_of(samples[:-1], rate, ecg=False))
    assert_in_step(marks(result), times, 60)
    assert result.history[-1].findings["source"] == "eeg"
    assert "there is no ECG channel, so the beats come from the pulse artifact" in result.warnings[0]


def test_an_only_channel_with_a_pulse_artifact_is_not_taken_for_an_ecg():
    samples, brain, times = scene(1)
    result = run(recording_of((brain + 4 * (samples - brain))[:1], ecg=False))
    assert result.history[-1].findings["source"] == "eeg"
    assert_in_step(marks(result), times, 60)


@pytest.mark.parametrize("kind", ["flat", "noise", "pulse"])
def test_a_dead_lead_gives_way_to_the_eeg_unless_that_is_forbidden(kind):
    samples, brain, times = scene()
    samples[-1] = {"flat": 0, "noise": 10 * brain[0], "pulse": 3 * samples[0] - 2 * brain[0]}[kind]
    result = run(recording_of(samples))
    assert_in_step(marks(result), times, 60)
    assert "no usable ECG in ECG" in result.warnings[0]
    if kind != "pulse":
        with pytest.raises(eegkit.EegkitError, match="no usable ECG"):
            run(recording_of(samples), source="ecg")


@pytest.mark.parametrize(("start", "stop"), [(6, 220), (0, 130), (100, 105)])
def test_where_the_lead_is_off_the_marks_stay_in_step_with_it(start, stop):
    samples, _, times = scene(seconds=220)
    samples[-1, start * RATE : stop * RATE] = np.random.default_rng(0).normal(0, 2000, (stop - start) * RATE)
    result = run(recording_of(samples), runtime=eegkit.Runtime(threads=2))
    found = marks(result)
    assert_allclose(found[found < 219], times[times < 219], atol=0.035)
    assert result.history[-1].findings["source"] == "ecg and eeg"
    assert not doubts(result)
    assert run(recording_of(samples), runtime=eegkit.Runtime(threads=1, memory=1_000_000)).events == result.events


def test_movement_and_broken_channels_cost_only_the_beats_that_they_hide():
    samples, brain, times = scene(16)
    samples[:, 20 * RATE : 22 * RATE] += 100 * brain[:, : 2 * RATE]
    samples[3], samples[4, 5000:9000], samples[5] = 0, np.nan, 300 * brain[5]
    found = marks(run(recording_of(samples[:-1], ecg=False)))
    first, last = times[times < 19][-1], times[times > 23][0]
    assert_in_step(found[(found < first + 0.3) | (found > last - 0.3)], times[(times <= first) | (times >= last)], 60)


@pytest.mark.parametrize("kind", ["brain", "flat", "blinks", "sine"])
def test_eeg_without_a_pulse_artifact_is_refused(kind):
    brain, rng = scene()[1][:-1], np.random.default_rng(0)
    blinks = np.convolve(rng.random(brain.shape[1]) < 0.4 / RATE, np.hanning(70), "same")
    sine = np.sin(2 * np.pi * 3 * np.arange(brain.shape[1]) / RATE)
    field = rng.normal(0, 150, (len(brain), 1))
    samples = {"brain": brain, "flat": 0 * brain, "blinks": brain + field * blinks, "sine": brain + field * sine}[kind]
    with pytest.raises(eegkit.EegkitError, match="no ECG channel, and the EEG shows no pulse artifact"):
        run(recording_of(samples, ecg=False))


@pytest.mark.parametrize("seconds", [20, 170])
def test_real_eeg_from_outside_a_scanner_is_refused(shared, seconds):
    paths = sorted((shared / "data" / "eeg").glob("*.edf"))
    assert paths
    for recording in map(eegkit.read, paths):
        samples = recording.get(channels="eeg")[:, : round(seconds * recording.rate)]
        with pytest.raises(eegkit.EegkitError, match="no pulse artifact"):
            run(recording_of(samples, recording.rate, ecg=False))
