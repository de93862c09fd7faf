from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit

pytestmark = pytest.mark.filterwarnings("ignore:reference-avg. the mean of only")


def noise(rows, count=600):
    return np.random.default_rng(0).normal(size=(rows, count))


def recording_of(data, types=None, **marks):
    recording = eegkit.from_array(data, 20, [f"E{row}" for row in range(len(data))], types)
    channels = [replace(c, **{mark: c.name == name for mark, name in marks.items()}) for c in recording.channels]
    return recording.replace(channels=channels)


def average(recording, **parameters):
    return eegkit.apply(recording, "reference-avg", **parameters)


def test_scalp_and_intracranial_channels_have_a_mean_each_and_the_rest_none():
    data = noise(9)
    result = average(recording_of(data, ["eeg", "eeg", "seeg", "seeg", "ecog", "ecg", "eog", "misc", "stim"])).get()
    assert_allclose(result, np.vstack([data[:2] - data[:2].mean(0), data[2:5] - data[2:5].mean(0), data[5:]]))
    assert result.dtype == np.float64


def test_bad_and_excluded_channels_are_rereferenced_but_not_averaged():
    data = noise(6)
    result = average(recording_of(data, bad="E3"), exclude="E4", channels=[f"E{row}" for row in range(5)])
    assert_allclose(result.get(), np.vstack([data[:5] - data[:3].mean(0), data[5]]))
    assert result.history[-1].findings == {"scalp_channels_in_mean": 3, "left_out": ["E3", "E4"]}


@pytest.mark.parametrize(("marks", "parameters"), [({"reference": "E0"}, {}), ({}, {"recorded_reference": "E0"})])
def test_the_recorded_reference_enters_the_mean_and_gets_its_signal_back(marks, parameters):
    truth = noise(4)
    result = average(recording_of(truth - truth[0], **marks), **parameters)
    assert_allclose(result.get(), truth - truth.mean(0), atol=1e-12)
    assert not result.channels[0].reference


@pytest.mark.parametrize("level", [0, 3276.7, np.nan, np.inf])
def test_a_dead_channel_passes_through_with_a_warning(level):
    data = noise(4)
    data[3] = level
    with pytest.warns(eegkit.EegkitWarning, match="excluded from the mean: E3"):
        result = average(recording_of(data)).get()
    assert_allclose(result, np.vstack([data[:3] - data[:3].mean(0), data[3]]))
    assert_array_equal(average(recording_of(data), exclude="E3").get(), result)


def test_a_channel_that_only_starts_flat_is_alive():
    data = noise(3, 300_000)
    data[0, :-10] = 0
    assert_allclose(average(recording_of(data)).get(), data - data.mean(0))


@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_short_gap_in_a_channel_with_an_offset_puts_no_spike_into_the_others(value):
    data = noise(4) + np.array([[50_000], [0], [-20_000], [300]])
    expected = data - data.mean(0)
    data[0, 100:103] = expected[0, 100:103] = value
    assert_allclose(average(recording_of(data)).get(), expected, atol=1.5, rtol=0)


def test_during_a_long_gap_the_mean_follows_the_others_without_a_step():
    data, offsets = noise(4), np.array([[50_000], [0], [-20_000], [300]])
    data[0, 100:200] = np.nan
    result = average(recording_of(data + offsets)).get() - (offsets - offsets.mean())
    departure = result - (data - np.nanmean(data, 0))
    assert_allclose(np.delete(departure, np.s_[100:200], axis=1), 0, atol=1e-9)
    assert_allclose(departure[1:, 100:200], departure[1, 100], atol=1e-9)
    assert abs(departure[1, 100]) < 0.1 * np.nanstd(data)


def test_the_last_channel_left_is_not_its_own_reference():
    data = noise(2)
    data[0, 100:200] = np.nan
    assert_allclose(np.diff(average(recording_of(data)).get()[1, 100:200]), np.diff(data[1, 100:200]))


@given(
    st.integers(1, 100),
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 199), st.integers(1, 25)), max_size=5),
    st.lists(st.integers(0, 3), min_size=1, unique=True),
)
def test_any_range_of_any_channels_equals_that_part_of_the_whole(block, gaps, rows):
    data = noise(4, 200)
    for row, start, length in gaps:
        data[row, start : start + length] = np.nan
    result = average(recording_of(data).replace(segments=[eegkit.Segment(0, 90), eegkit.Segment(90, 200, 60)]))
    parts = [result.get(at, min(at + block, 200), rows) for at in range(0, 200, block)]
    assert_array_equal(np.hstack(parts), result.get()[rows])
    assert_array_equal(np.isnan(result.get()), np.isnan(data))


def test_a_lone_scalp_channel_beside_depth_contacts_is_not_zeroed():
    data = noise(3)
    with pytest.warns(eegkit.EegkitWarning, match="scalp channels were left as they are"):
        assert_array_equal(average(recording_of(data, ["eeg", "seeg", "seeg"])).get()[0], data[0])


@pytest.mark.parametrize(
    ("types", "parameters", "message"),
    [
        (["eeg", "ecg"], {}, "two or more"),
        (["misc", "ecg"], {}, "no channel of the types"),
        (["eeg", "ecg"], {"channels": ["E0", "E1"]}, "'E1' is of type ecg"),
    ],
)
def test_unfit_channels_are_refused(types, parameters, message):
    with pytest.raises(eegkit.EegkitError, match=message):
        average(recording_of(noise(2), types), **parameters)
