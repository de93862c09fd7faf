from datetime import UTC, datetime, timedelta

import pytest
from numpy.testing import assert_array_equal

import eegkit
from eegkit import Event, Segment
from tests.filters.signals import noise, recording_of

DATA = noise(4, 1000)
START = datetime(2020, 1, 1, tzinfo=UTC)


def session(*events):
    recording = recording_of(DATA, 100, [300, 600], types=["eeg", "ecg", "eeg", "stim"], events=events)
    return recording.replace(start_time=START)


@pytest.mark.parametrize(
    ("parameters", "rows"),
    [
        ({}, [0, 1, 2, 3]),
        ({"channels": ["ecg", "e0"]}, [1, 0]),
        ({"exclude": "stim"}, [0, 1, 2]),
        ({"channels": "eeg", "exclude": ["E0"]}, [2]),
    ],
)
def test_pick_takes_names_and_types(parameters, rows):
    result = eegkit.apply(session(), "pick", **parameters)
    assert [channel.name for channel in result.channels] == [f"E{row}" for row in rows]
    assert_array_equal(result.get(5, 50), DATA[rows, 5:50])


def test_pick_drops_the_events_of_dropped_channels_only():
    recording = session(Event(1, "all"), Event(2, "some", 0, ("E0", "E1")), Event(3, "gone", 0, ("E1",)))
    assert eegkit.apply(recording, "pick", exclude="ecg").events == (Event(1, "all"), Event(2, "some", 0, ("E0",)))


def test_crop_rebases_samples_segments_and_start_time():
    result = eegkit.apply(session(), "crop", start=4, stop=7)
    assert_array_equal(result.get(), DATA[:, 400:700])
    assert result.segments == (Segment(0, 200, 0), Segment(200, 300, 12))
    assert result.start_time == START + timedelta(seconds=14)


def test_crop_keeps_the_part_of_each_event_that_is_inside():
    events = [(300, "before", 100), (350, "into", 100), (400, "first"), (650, "out", 100), (700, "after", 5)]
    result = eegkit.apply(session(*events, (0, "over", 1000)), "crop", start=4, stop=7)
    assert set(result.events) == {Event(0, "over", 300), Event(0, "into", 50), Event(0, "first"), Event(250, "out", 50)}


def test_crop_without_parameters_keeps_everything():
    recording = session((0, "first"), (1000, "end"))
    result = eegkit.apply(recording, "crop")
    assert (result.events, result.segments, result.start_time) == (recording.events, recording.segments, START)


def test_crop_past_the_end_warns():
    with pytest.warns(eegkit.EegkitWarning, match="lasts 10 s"):
        assert eegkit.apply(session(), "crop", start=1, stop=1e308).n_samples == 900


@pytest.mark.parametrize(
    ("method", "parameters", "message"),
    [
        ("pick", {"channels": "eog"}, "types present are eeg, ecg, stim"),
        ("pick", {"exclude": "E11"}, "Did you mean 'E1'"),
        ("crop", {"start": 10}, "lasts 10 s"),
        ("crop", {"start": 2, "stop": 1}, "`stop` after `start`"),
        ("crop", {"start": 2, "stop": 2.001}, "one sample"),
    ],
)
def test_an_empty_or_unknown_selection_is_refused(method, parameters, message):
    with pytest.raises(eegkit.EegkitError, match=message):
        eegkit.apply(session(), method, **parameters)
