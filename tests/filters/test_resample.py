import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import eegkit
from tests.filters.signals import in_blocks, noise, recording_of, tones

RATES = [(1000, 250), (2048, 250), (1000.023, 250), (256, 250), (250, 1000), (250, 333.3337), (1000 / 3, 100)]


@pytest.mark.parametrize(("old", "new"), RATES)
def test_kept_tones_equal_those_sampled_at_the_new_rate(old, new):
    frequencies = np.linspace(0, 0.4 * min(old, new), 50)
    result = eegkit.apply(recording_of(tones(frequencies, old, 4000), old), "resample", rate=new)
    assert result.rate == new
    assert_allclose(
        result.get()[:, 130:-130], tones(frequencies, new, result.n_samples)[:, 130:-130], atol=1e-4, rtol=0
    )


@pytest.mark.parametrize(("old", "new"), [pair for pair in RATES if pair[0] > pair[1]])
def test_tones_above_the_new_nyquist_frequency_lose_80_db(old, new):
    data = tones(np.linspace(new / 2, min(old / 2, 0.7 * new), 100), old, 4000)
    assert_allclose(eegkit.apply(recording_of(data, old), "resample", rate=new).get()[:, 40:-40], 0, atol=1e-4)


@pytest.mark.parametrize(("old", "new"), RATES)
def test_an_offset_causes_no_ripple(old, new):
    result = eegkit.apply(recording_of(np.full(3000, 50_000.0), old), "resample", rate=new).get()
    assert_allclose(result, 50_000, atol=1e-9, rtol=0)


@pytest.mark.filterwarnings("ignore:.*shorter than the filter")
@given(st.sampled_from(RATES), st.integers(30, 900), st.integers(1, 999))
def test_blocks_equal_each_segment_resampled_alone(rates, block, pause):
    (old, new), data = rates, noise(2, 1000)
    parts = [eegkit.apply(recording_of(part, old), "resample", rate=new).get() for part in np.split(data, [pause], 1)]
    result = eegkit.apply(recording_of(data, old, [pause]), "resample", rate=new)
    assert_allclose(in_blocks(result, block), np.hstack(parts), atol=1e-9)


def test_band_limited_noise_agrees_with_scipy():
    data = signal.sosfiltfilt(signal.butter(12, 70, fs=2048, output="sos"), noise(2, 20_000))
    result = eegkit.apply(recording_of(data, 2048), "resample", rate=250).get()
    expected = signal.resample_poly(data, 125, 1024, axis=1, window=("kaiser", 10))
    assert_allclose(result[:, 40:-40], expected[:, 40:-40], atol=1e-3)


def test_a_trigger_channel_keeps_one_sample_pulses_and_their_values():
    data, onsets = noise(2, 20_000), np.arange(50, 19_900, 97)
    data[1] = 0
    data[1, onsets] = 1 + np.arange(len(onsets))
    recording = recording_of(data, 2048, types=["eeg", "stim"], events=[(int(at), "pulse") for at in onsets])
    result = eegkit.apply(recording, "resample", rate=250)
    trigger = result.get()[1]
    assert_array_equal(trigger[trigger != 0], data[1, onsets])
    assert_array_equal(np.flatnonzero(trigger), [event.sample for event in result.events])
    assert_allclose(np.flatnonzero(trigger), onsets * 250 / 2048, atol=0.5, rtol=0)


def test_one_nan_makes_one_nan():
    data = noise(1, 4000)
    data[0, 2001] = np.nan
    result = eegkit.apply(recording_of(data, 1000), "resample", rate=250).get()[0]
    assert np.flatnonzero(np.isnan(result)).tolist() == [500]


def test_the_same_rate_changes_nothing():
    data = noise(2, 100)
    assert_array_equal(eegkit.apply(recording_of(data, 250), "resample", rate=250).get(), data)


def test_an_absurd_rate_is_refused():
    with pytest.raises(eegkit.EegkitError, match="Check that the sampling rate is in Hz"):
        eegkit.apply(recording_of(noise(1, 100), 1000), "resample", rate=0.25)


@pytest.mark.parametrize("rate", [1000, 1000.023])
def test_peak_memory_does_not_grow_with_the_duration(rate):
    def peak(n_samples):
        recording = eegkit.Recording(
            rate=rate,
            n_samples=n_samples,
            channels=[eegkit.Channel("Cz")],
            read=lambda start, stop, rows: np.ones((len(rows), stop - start), np.float32),
        )
        pipeline = eegkit.Pipeline([{"method": "bandpass"}, {"method": "resample", "rate": 250}])
        tracemalloc.start()
        try:
            result = pipeline.run(recording)
            result.get(result.n_samples - 20_000)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(10**9) < 1.2 * peak(10**5) < 20e6


def test_one_long_request_reads_its_source_in_bounded_pieces():
    sizes = []

    def read(start, stop, rows):
        sizes.append((stop - start) * len(rows))
        return np.zeros((len(rows), stop - start), np.float32)

    channels = [eegkit.Channel(f"E{row}") for row in range(8)]
    eegkit.apply(
        eegkit.Recording(rate=5000, n_samples=4_000_000, channels=channels, read=read), "resample", rate=250
    ).get()
    assert max(sizes) < 10_000_000 < 32_000_000 <= sum(sizes) < 33_000_000
