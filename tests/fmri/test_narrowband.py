"""The step `narrowband`."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import eegkit
from eegkit import EegkitWarning, Segment
from tests.fmri.scans import pulsing

TIMES = np.arange(50_000) / 250
MAY_BE_BRAIN = pytest.mark.filterwarnings("ignore:.*removed a line")


def eeg(channels=24):
    return replace(pulsing(channels=channels), samples=pulsing(channels=channels).truth)


def clean(made, added=0, **parameters):
    return eegkit.apply(replace(made, samples=np.float32(made.samples + added)).recording(), "narrowband", **parameters)


def on_the_head(wave, channels=24, seed=0):
    return np.outer(np.append(np.random.default_rng(seed).standard_normal(channels), 0), wave)


def kept(added, **parameters):
    return np.sum((clean(eeg(), added, **parameters).get() - eeg().truth) * added) / np.sum(added**2)


def test_eeg_without_lines_stays_as_it_is():
    cleaned = clean(eeg())
    np.testing.assert_array_equal(cleaned.get(), eeg().truth)
    assert cleaned.history[-1].findings["removed_hz"] == []


def test_the_helium_pump_goes():
    pump = pulsing(pump=10.0).samples - pulsing().samples
    assert eeg().error(clean(eeg(), pump)) < 0.3 * eeg().error(eeg().plus(pump).recording())


@MAY_BE_BRAIN
@pytest.mark.parametrize(("hertz", "channels"), [(50, 24), (26.3, 24), (60, 1), (60, 4)])
def test_a_line_goes_and_leaves_no_hole(hertz, channels):
    made = eeg(channels)
    phase = hertz * TIMES + 0.1 * np.sin(TIMES / 9)
    cleaned = clean(made, on_the_head(20 * np.sin(2 * np.pi * phase), channels))
    assert cleaned.history[-1].findings["removed_hz"] == [pytest.approx(hertz, abs=0.1)]
    (frequencies, after), (_, truth) = (signal.welch(x[:-1], 250, nperseg=500) for x in (cleaned.get(), made.truth))
    near = abs(frequencies - hertz) < 3
    assert np.abs(10 * np.log10(after.mean(axis=0) / truth.mean(axis=0))[near]).max() < 2


def test_a_line_that_comes_and_goes():
    hum = on_the_head(20 * np.sin(2 * np.pi * 50 * TIMES) * (TIMES > 130))
    assert np.std(clean(eeg(), hum).get() - eeg().truth) < 0.1 * hum.std()


@pytest.mark.parametrize(("low", "high"), [(9.9, 10.1), (20, 21), (39, 41), (36, 44), (55, 65)])
def test_rhythms_stay(low, high):
    noise = np.random.default_rng(3).standard_normal(50_000)
    rhythm = signal.sosfilt(signal.butter(4, [low, high], "band", fs=250, output="sos"), noise)
    assert kept(on_the_head(8 * rhythm / rhythm.std())) > 0.99


def test_a_steady_response_is_told_of_and_can_be_protected():
    field = np.linalg.svd(eeg().truth[:-1, :5000], False)[0][:, 0]
    response = np.outer(np.append(10 * field, 0), np.sin(2 * np.pi * 40 * TIMES) + 0.5 * np.sin(2 * np.pi * 80 * TIMES))
    with pytest.warns(EegkitWarning, match=r"at 40, 80 Hz.*name its frequency in `protect`"):
        assert kept(response) < 0.1
    hum = on_the_head(20 * np.sin(2 * np.pi * 50 * TIMES), seed=5)
    left = clean(eeg(), response + hum, protect=[40]).get() - eeg().truth
    assert np.sum(left * response) / np.sum(response**2) > 0.99
    assert abs(np.sum(left * hum) / np.sum(hum**2)) < 0.02


def test_flat_channels_missing_samples_an_average_reference_and_pauses():
    made, hum = eeg(), on_the_head(20 * np.sin(2 * np.pi * 50 * TIMES))
    samples = made.samples + hum
    samples[1:-1] -= samples[1:-1].mean(axis=0)
    samples[0], samples[1, 700:720] = 5.0, np.nan
    segments = [Segment(0, 20_000), Segment(20_000, 50_000, 100.0)]
    cleaned = eegkit.apply(replace(made, samples=samples).recording().replace(segments=segments), "narrowband").get()
    np.testing.assert_array_equal(cleaned[0], samples[0])
    np.testing.assert_array_equal(np.isfinite(cleaned), np.isfinite(samples))
    assert abs(np.sum(cleaned[2:] * hum[2:]) / np.sum(hum[2:] ** 2)) < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_gamma_rhythm_of_one_source_stays_whatever_its_pattern(seed):
    wave = signal.sosfiltfilt(
        signal.butter(4, [39.5, 40.5], "band", fs=250, output="sos"),
        np.random.default_rng(seed).standard_normal(50_000),
    )
    assert kept(on_the_head(6 * wave / wave.std(), seed=seed)) > 0.99


def test_the_side_bands_of_a_protected_response_stay():
    assert kept(on_the_head(5 * np.sin(2 * np.pi * 40 * TIMES) * (TIMES % 1.5 < 0.5)), protect=40) > 0.97
