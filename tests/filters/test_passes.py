import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import eegkit
from tests.filters.signals import gains, impulse_response, in_blocks, noise, recording_of

BOTH_DESIGNS = pytest.mark.parametrize("design", ["fir", "iir"])


@pytest.mark.parametrize(
    ("method", "parameters", "kept", "removed"),
    [
        ("lowpass", {}, (0, 45), [(49.5, 125)]),
        ("lowpass", {"cutoff": 120}, (0, 120), [(125, 125)]),
        ("lowpass", {"cutoff": 30, "transition": 20}, (0, 30), [(50, 125)]),
        ("highpass", {}, (1, 125), [(0, 0)]),
        ("highpass", {"cutoff": 30}, (30, 125), [(0, 27)]),
        ("bandpass", {}, (1, 45), [(0, 0), (49.5, 125)]),
        ("bandpass", {"low": 8, "high": 9}, (8, 9), [(0, 6), (11, 125)]),
    ],
)
def test_fir_keeps_all_up_to_the_cutoff_and_removes_60_db_beyond_the_transition(method, parameters, kept, removed):
    taps = impulse_response(method, 250, 600, **parameters)
    assert_allclose(gains(taps, np.linspace(*kept, 500), 250), 1, atol=1e-3, rtol=0)
    for band in removed:
        assert_allclose(gains(taps, np.linspace(*band, 500), 250), 0, atol=1e-3)


@given(st.floats(3, 40), st.floats(2, 50), st.integers(50, 3000), st.integers(500, 2000))
def test_fir_in_blocks_equals_scipy_on_each_whole_segment(low, width, block, pause):
    data, band = noise(2, 2500), {"low": low, "high": low + width}
    result = in_blocks(eegkit.apply(recording_of(data, 200, [pause]), "bandpass", **band), block)
    taps = impulse_response("bandpass", 200, 250, **band)
    for part in (slice(pause), slice(pause, None)):
        padded = np.pad(data[:, part], ((0, 0), (250, 250)), "reflect")
        assert_allclose(result[:, part], signal.convolve(padded, [taps], "valid", "auto"), atol=1e-9)


@given(
    st.sampled_from(["highpass", "lowpass", "bandpass"]), st.floats(4, 80), st.integers(1, 8), st.integers(300, 5000)
)
def test_iir_in_blocks_equals_scipy_forwards_and_backwards_on_each_whole_segment(method, cutoff, order, block):
    data = noise(2, 6000)
    edges = {"low": cutoff, "high": cutoff + 15} if method == "bandpass" else {"cutoff": cutoff}
    filtered = eegkit.apply(recording_of(data, 200, [3100]), method, design="iir", order=order, **edges)
    sos = signal.butter(order, np.squeeze(list(edges.values())), method, fs=200, output="sos")
    mirror = "odd" if method == "lowpass" else "even"
    whole = [signal.sosfiltfilt(sos, part, padtype=mirror, padlen=2800) for part in np.split(data, [3100], axis=1)]
    assert_allclose(in_blocks(filtered, block), np.hstack(whole), atol=1e-6, rtol=0)


@BOTH_DESIGNS
@pytest.mark.parametrize("method", ["highpass", "bandpass"])
def test_an_offset_of_tens_of_millivolts_vanishes_to_the_last_sample(method, design):
    data = noise(1, 5000)
    plain, raised = (
        eegkit.apply(recording_of(data + extra, 250), method, design=design).get() for extra in (0, 50_000)
    )
    assert_allclose(raised, plain, atol=1e-8, rtol=0)


@BOTH_DESIGNS
def test_a_fast_wave_that_ends_on_its_crest_leaves_no_slow_one_under_a_highpass(design):
    wave = np.cos(2 * np.pi * 10 * np.arange(5001) / 250)
    assert_allclose(eegkit.apply(recording_of(wave, 250), "highpass", design=design).get()[0], wave, atol=1e-3)


@BOTH_DESIGNS
@pytest.mark.parametrize(("method", "level"), [("highpass", 0), ("lowpass", 1234.5)])
def test_a_flat_channel_stays_exactly_flat(method, level, design):
    assert_array_equal(eegkit.apply(recording_of(np.full(4000, 1234.5), 250), method, design=design).get(), level)


@BOTH_DESIGNS
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_non_finite_sample_does_not_spread(design, value):
    data = 50_000 + 20 * np.sin(np.arange(4000) / 10)
    expected = eegkit.apply(recording_of(data, 250), "highpass", design=design).get()
    data[2000] = expected[0, 2000] = value
    result = in_blocks(eegkit.apply(recording_of(data, 250), "highpass", design=design), 500)
    assert_allclose(result, expected, atol=0.01, rtol=0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("channels", "changed"), [(None, [0, 1]), ("e3", [3]), (["ecg", "E0"], [0, 1])])
def test_only_electrodes_or_the_named_channels_are_filtered(channels, changed, dtype):
    data = noise(4, 1000).astype(dtype)
    recording = recording_of(data, 250, types=["eeg", "ecg", "stim", "misc"])
    result = eegkit.apply(recording, "lowpass", channels=channels).get()
    assert np.flatnonzero((result != data).any(1)).tolist() == changed
    assert result.dtype == dtype


@BOTH_DESIGNS
def test_a_segment_shorter_than_the_filter_is_warned_of(design):
    with pytest.warns(eegkit.EegkitWarning, match="1 of the 2 stretches between gaps are shorter than the filter"):
        result = eegkit.apply(recording_of(noise(1, 5000), 250, [3]), "highpass", design=design)
    assert np.isfinite(result.get()).all()


@pytest.mark.parametrize(
    ("method", "parameters", "message"),
    [
        ("lowpass", {"cutoff": 125}, "only frequencies below 125 Hz"),
        ("highpass", {"cutoff": 200, "design": "IIR"}, "only frequencies below 125 Hz"),
        ("bandpass", {"low": 50}, "`low` below `high`"),
        ("highpass", {"cutoff": 0}, "greater than 0"),
        ("highpass", {"cutoff": 1e-9}, "samples long"),
        ("highpass", {"cutoff": 5e-324, "design": "iir"}, "samples long"),
        ("highpass", {"transition": 2}, "at most 1 Hz"),
        ("lowpass", {"order": 4}, "belongs to"),
        ("lowpass", {"design": "iir", "transition": 4}, "belongs to"),
        ("lowpass", {"channels": "eog"}, "no channel is of the types eog"),
        ("lowpass", {"channels": []}, "is empty"),
    ],
)
def test_a_filter_that_cannot_be_is_refused(method, parameters, message):
    with pytest.raises(eegkit.EegkitError, match=message):
        eegkit.apply(recording_of(noise(1, 5000), 250), method, **parameters)
