import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from tests.filters.signals import gains, impulse_response, in_blocks, noise, recording_of, tones


def hum(lines, rate=500, seconds=40, channels=4):
    return noise(channels, rate * seconds) + 20 * tones(lines, rate, rate * seconds).sum(0)


def removed(recording, **parameters):
    return eegkit.apply(recording, "notch", **parameters).history[-1].findings.get("removed_hz")


@pytest.mark.parametrize("lines", [[50], [60], [50, 150], [60, 120, 240], [50, 250]])
@pytest.mark.parametrize("stray", [1, 1.001])
def test_mains_and_only_the_harmonics_present_are_found_and_removed(lines, stray):
    result = eegkit.apply(recording_of(hum(np.multiply(lines, stray)) + 50_000, 500), "notch")
    assert result.history[-1].findings["removed_hz"] == lines
    assert (result.get() - 50_000 - noise(4, 20_000))[:, 2500:-2500].std() < 0.15 * noise(4, 20_000).std()
    left = (result.get() - 50_000)[:, 2500:-2500] @ tones(np.multiply(lines, stray), 500, 20_000)[:, 2500:-2500].T
    assert np.abs(left / 7500).max() < 0.05


@pytest.mark.parametrize("line", [50, 60, 63.5, 64])
def test_a_notch_is_60_db_deep_and_leaves_all_beyond_three_quarters_of_a_hertz(line):
    taps = impulse_response("notch", 128, 600, frequency=line)
    frequencies = np.linspace(0, 64, 2561)
    response, distance = gains(taps, frequencies, 128), np.abs(frequencies - line)
    assert_allclose(response[distance <= 0.25], 0, atol=1e-3)
    assert_allclose(response[distance >= 0.75], 1, atol=1e-3, rtol=0)


@pytest.mark.parametrize("seconds", [1, 5, 30, 200])
@pytest.mark.parametrize("colour", [np.asarray, lambda white: white.cumsum(1)])
def test_a_recording_without_mains_stays_as_it_is(seconds, colour):
    data = colour(noise(64, 250 * seconds))
    data[0], data[1, 10], data[2, 100:110] = 0, np.nan, 1e5
    data[3] = 100 * tones([10], 250, 250 * seconds).astype(np.float32)
    result = eegkit.apply(recording_of(data, 250), "notch")
    assert_array_equal(result.get(), data)
    assert "none found" in result.history[-1].findings["mains"]


@pytest.mark.parametrize("beats_a_minute", [60, 75, 120, 150])
def test_the_harmonics_of_a_steady_heartbeat_are_not_mains(beats_a_minute):
    data = noise(2, 30_000)
    data[1, :: 250 * 60 // beats_a_minute] += 1000
    assert removed(recording_of(data, 250)) is None


def test_mains_on_one_channel_late_in_the_recording_is_found():
    data = noise(32, 50_000)
    data[7, 40_000:] += 20 * tones([60], 250, 10_000)[0]
    assert removed(recording_of(data, 250, [10_000, 30_500])) == [60]


def test_the_frequency_overrides_and_harmonics_can_be_spared():
    recording = recording_of(hum([50, 100]), 500)
    assert removed(recording, frequency=60) == [60]
    assert removed(recording, frequency=50) == [50, 100]
    assert removed(recording, harmonics=False) == [50]


def test_two_kinds_of_mains_are_warned_of():
    with pytest.warns(eegkit.EegkitWarning, match="add a notch with frequency = 50"):
        assert removed(recording_of(hum([50, 60, 60]), 500)) == [60]


def test_blocks_equal_the_whole():
    result = eegkit.apply(recording_of(hum([50, 100]), 500, [9000]), "notch")
    assert_allclose(in_blocks(result, 1700), result.get(), atol=1e-9)


def test_the_search_reads_a_bounded_sample():
    lengths = []

    def read(start, stop, rows):
        lengths.append(stop - start)
        return noise(len(rows), stop - start, seed=start)

    assert removed(eegkit.Recording(rate=250, n_samples=10**9, channels=[eegkit.Channel("Cz")], read=read)) is None
    assert 0 < sum(lengths) <= 128 * 250


def test_a_rate_too_low_for_mains_needs_no_notch():
    assert removed(recording_of(noise(1, 800), 80)) is None


@pytest.mark.parametrize(
    ("parameters", "message"), [({"frequency": 130}, "no frequencies above 125 Hz"), ({}, "needs 1 s")]
)
def test_an_impossible_notch_is_refused(parameters, message):
    with pytest.raises(eegkit.EegkitError, match=message):
        removed(recording_of(noise(1, 100), 250), **parameters)
