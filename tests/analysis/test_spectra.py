import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import eegkit
import eegkit_analysis as analysis
from eegkit._core import pieces as host_pieces
from eegkit_analysis.spectra import drawable_spectrum

RATE = 200
METHODS = ["welch", "periodogram", "multitaper"]


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(0, 10, length)


def sine(frequency, amplitude, length=6000):
    return amplitude * np.sin(2 * np.pi * frequency * np.arange(length) / RATE)


def recording(x, pause=None):
    made = eegkit.from_array(x, RATE, [f"c{row}" for row in range(len(np.atleast_2d(x)))])
    if pause:
        return made.replace(segments=[eegkit.Segment(0, pause), eegkit.Segment(pause, made.n_samples, 999)])
    return made


@given(st.integers(2, 300), st.integers(1, 900))
def test_welch_matches_scipy_for_any_window_and_block(monkeypatch, length, block):
    monkeypatch.setattr(host_pieces, "_LONGEST_PIECE", block)
    x = noise(700) + 500
    found = analysis.spectrum(recording(x), window=length / RATE)
    frequencies, power = signal.welch(x, RATE, nperseg=length)
    np.testing.assert_allclose(found.frequencies, frequencies)
    np.testing.assert_allclose(found.power[0], power, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("length", [3000, 3001])
def test_periodogram_matches_scipy_and_multitaper_matches_mne(length):
    from mne.time_frequency import psd_array_multitaper

    x = noise(length) + sine(10, 30, length)
    found = analysis.spectrum(recording(x), method="periodogram").power[0]
    np.testing.assert_allclose(found, signal.periodogram(x, RATE)[1], atol=1e-9)
    expected = psd_array_multitaper(x, RATE, normalization="full", verbose=False)[0]
    np.testing.assert_allclose(analysis.spectrum(recording(x), method="multitaper").power[0], expected, rtol=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_power_survives_a_jump_at_a_pause_a_gap_and_pieces(method):
    x = sine(10, 20, 12_000)
    x[5001:] += 1e4
    x[8000:8400] = np.nan
    x[100] = np.inf
    empty = np.full(len(x), np.nan)
    found = analysis.spectrum(recording([x, empty], pause=5001), method=method, window=7)
    assert found.power[0].sum() * found.frequencies[1] == pytest.approx(20**2 / 2, rel=0.01)
    assert found.frequencies[found.power[0].argmax()] == pytest.approx(10, abs=0.6)
    assert np.isnan(found.decibels[1]).all()


def test_spectrogram_matches_scipy_and_averages_into_columns():
    x = noise(6100)
    frequencies, times, power = signal.spectrogram(x, RATE, "hann", RATE, RATE // 2)
    found = analysis.spectrogram(recording(x), 0)
    for own, expected in ((found.frequencies, frequencies), (found.times, times), (found.power, power)):
        np.testing.assert_allclose(own, expected)
    coarse = analysis.spectrogram(recording(x), 0, columns=20)
    np.testing.assert_allclose(coarse.power, power.reshape(-1, 20, 3).mean(2))
    np.testing.assert_allclose(coarse.times, times.reshape(20, 3).mean(1))


@pytest.mark.parametrize("transform", [analysis.spectrogram, analysis.scalogram])
def test_time_and_frequency_of_a_burst_are_found_and_a_pause_leaves_no_trace(transform):
    x = sine(20, 30) * np.exp(-(((np.arange(6000) / RATE - 22) / 0.5) ** 2))
    x[3000:] += 5e4
    x[1000:1400] = np.nan
    found = transform(recording(x, pause=3000), "c0", start=400)
    row, column = np.unravel_index(np.nanargmax(found.power), found.power.shape)
    assert (found.frequencies[row], found.times[column]) == (pytest.approx(20, rel=0.06), pytest.approx(22, abs=0.1))
    assert np.nanmax(found.power[:, abs(found.times - 15) < 2]) < 1e-6
    assert np.isnan(found.power[:, abs(found.times - 6) < 0.9]).all()


@pytest.mark.parametrize("wavelet", ["cmor1.5-1.0", "morl", "mexh"])
def test_the_scalogram_of_white_noise_is_its_density(wavelet):
    found = analysis.scalogram(recording(noise(60_000)), 0, frequencies=[5, 12, 30], wavelet=wavelet, columns=1)
    np.testing.assert_allclose(found.power, 2 * 10**2 / RATE, rtol=0.1)


def test_the_scalogram_follows_pywavelets_whatever_the_block(monkeypatch):
    x, frequencies = noise(3000), np.array([8.0, 20.0])
    whole = analysis.scalogram(recording(x), 0, frequencies=frequencies, columns=3000).power
    expected = abs(pywt.cwt(x, RATE / frequencies, "cmor1.5-1.0")[0]) ** 2
    assert min(np.corrcoef(a[200:-200], b[200:-200])[0, 1] for a, b in zip(whole, expected, strict=True)) > 0.99
    monkeypatch.setattr(host_pieces, "_LONGEST_PIECE", 301)
    pieces = analysis.scalogram(recording(x), 0, frequencies=frequencies, columns=3000).power
    np.testing.assert_allclose(pieces, whole, atol=1e-9)


@pytest.mark.parametrize("window", [None, 2])
def test_a_sine_puts_half_its_squared_amplitude_into_its_band(window):
    amplitudes = np.array([10, 20, 30, 5, 2])
    x = sum(map(sine, [2, 6, 10, 20, 60], amplitudes)) + 3000
    found = analysis.band_power(recording(x), window=window)
    assert list(found.bands) == ["delta", "theta", "alpha", "beta", "gamma"]
    np.testing.assert_allclose(found.absolute.reshape(-1, 5) / (amplitudes**2 / 2), 1)
    np.testing.assert_allclose(found.relative.reshape(-1, 5) / (amplitudes**2 / (amplitudes**2).sum()), 1)


def test_windows_start_anew_after_a_pause_and_boxcar_gives_the_plain_periodogram():
    x = noise(1000)
    x[210] = np.nan
    found = analysis.band_power(recording(x, pause=450), window=1, taper="boxcar")
    assert found.times.tolist() == [0, 1, 2.25, 3.25]
    assert np.isnan(found.absolute[:, 0, 2]).tolist() == [False, True, False, False]
    assert found.absolute[2, 0, 2] == pytest.approx(signal.periodogram(x[450:650], RATE)[1][8:13].sum())


def test_own_bands_may_overlap_or_lie_beyond_the_rate():
    bands = {"all": (1, 90), "alpha": (8, 13), "ripple": (150, 250)}
    found = analysis.band_power(recording(sine(10, 10) + sine(40, 10)), bands=bands)
    np.testing.assert_allclose(found.relative, [[1, 0.5, np.nan]])


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (analysis.spectrum, {"method": "welsh"}, "Did you mean 'welch'"),
        (analysis.spectrum, {"window": 0.001}, "fewer than 2 samples"),
        (analysis.spectrum, {"window": float("nan")}, "above 0"),
        (analysis.band_power, {"bands": {"x": (9, 3)}}, "two rising frequencies"),
        (analysis.band_power, {"bands": {}}, "names no band"),
        (analysis.band_power, {"taper": "han"}, "Did you mean 'hann'"),
        (analysis.spectrogram, {"channel": "eeg"}, "Name one"),
        (analysis.scalogram, {"channel": 0, "frequencies": [100]}, "below 100 Hz"),
        (analysis.scalogram, {"channel": 0, "frequencies": ["low"]}, "below 100 Hz"),
        (analysis.scalogram, {"channel": 0, "wavelet": "db4"}, "no continuous wavelet"),
    ],
)
def test_bad_arguments_are_explained(function, arguments, words):
    with pytest.raises(eegkit.EegkitError, match=words):
        function(recording(noise((2, 500))), **arguments)


def test_a_filters_response_is_the_closed_form_of_a_butterworth_run_both_ways():
    found = analysis.filter_response("highpass", RATE, cutoff=1, design="iir", order=2)
    shown = found.frequencies > 0.1
    gain = signal.sosfreqz(signal.butter(2, 1, "high", fs=RATE, output="sos"), found.frequencies[shown], fs=RATE)[1]
    np.testing.assert_allclose(found.magnitude[shown], 40 * np.log10(abs(gain)), atol=0.01)
    assert abs(found.phase[shown]).max() < 1e-3


def test_a_response_tells_what_the_filter_does_to_a_sine():
    response = analysis.filter_response("notch", RATE, frequency=50)
    filtered = eegkit.apply(recording(sine(50.5, 1)), "notch", frequency=50).get()[0, 2000:4000]
    gain = 20 * np.log10(filtered.std() * 2**0.5)
    assert gain < -0.1
    assert np.interp(50.5, response.frequencies, response.magnitude) == pytest.approx(gain, abs=0.01)
    with pytest.raises(eegkit.EegkitError, match="changes the sampling rate"):
        analysis.filter_response("resample", RATE, rate=100)
    with pytest.raises(eegkit.EegkitError, match="give the frequency"):
        analysis.filter_response("notch", RATE)


def test_components_recover_the_sources_of_average_referenced_data():
    rng = np.random.default_rng(1)
    sources = np.array([sine(7, 1, 4000), rng.laplace(size=4000), rng.uniform(-1, 1, 4000)])
    x = rng.normal(size=(4, 3)) @ sources
    x -= x.mean(0)
    found = analysis.components(recording(np.vstack([x, np.full(4000, np.nan)])))
    assert found.channels == ("c0", "c1", "c2", "c3")
    assert abs(np.corrcoef(sources, found.sources)[:3, 3:]).max(1).min() > 0.99
    np.testing.assert_allclose(found.mixing @ found.sources, x - x.mean(1, keepdims=True), atol=1e-8)
    assert found.shares.tolist() == sorted(found.shares, reverse=True)
    with pytest.raises(eegkit.EegkitError, match="spans a gap at sample 900"):
        analysis.components(recording(x, pause=900))


def test_the_spectrum_for_drawing_is_within_half_a_db_at_120_db_below_its_peak():
    made = recording(np.float32(30_000 + sine(10, 20_000) + noise(6000) / 50))
    quick, exact = drawable_spectrum(made, None, None).decibels, analysis.spectrum(made).decibels
    assert np.ptp(exact) > 120
    np.testing.assert_allclose(quick[:, 2:], exact[:, 2:], atol=0.5)


def test_a_long_spectrum_for_drawing_has_windows_side_by_side():
    x = noise(400 * RATE)
    expected = signal.welch(x, RATE, nperseg=4 * RATE, noverlap=0)[1]
    np.testing.assert_allclose(drawable_spectrum(recording(x), None, None).power[0], expected, rtol=1e-7)
