import dataclasses

import numpy as np
import pytest

import eegkit
from eegkit import EegkitError, Event, Segment, from_array
from tests.host.kit import noise


@pytest.mark.parametrize(("given", "kept"), [("f4", "f4"), ("f8", "f8"), (">f8", "f8"), ("i2", "f4"), ("i4", "f8")])
def test_from_array_loses_no_precision(given, kept):
    data = np.array([[1, 2**24 + 1 if given != "i2" else 3]]).astype(given)
    samples = from_array(data, 10, ["Cz"]).get()
    assert samples.dtype == kept
    assert samples.tolist() == data.tolist()


def test_neither_the_source_array_nor_a_result_can_change_a_recording():
    data = np.ones((2, 5))
    recording = from_array(data, 10, ["a", "b"])
    data[:] = 2
    recording.get()[:] = 3
    assert (recording.get() == 1).all()
    with pytest.raises(dataclasses.FrozenInstanceError):
        recording.rate = 5


def test_samples_from_a_read_only_buffer_can_be_worked_on_in_place():
    recording = noise(2, ["a"]).replace(read=lambda start, stop, rows: np.frombuffer(bytes(8), "f4")[None])
    assert recording.get().flags.writeable


def test_a_single_channel_may_be_a_vector_with_a_plain_name():
    recording = from_array([1.0, 2.0], 10, "C3")
    assert [channel.name for channel in recording.channels] == ["C3"]
    assert recording.get().tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("types", "expected"),
    [(None, "eeg ecg"), ("SEEG", "seeg seeg"), (["eog", "misc"], "eog misc"), ({"a": "emg"}, "emg ecg")],
)
def test_from_array_takes_types_in_each_form(types, expected):
    assert [c.type for c in from_array(np.ones((2, 3)), 10, ["a", "EKG"], types).channels] == expected.split()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": np.ones((5, 2))}, r"shape \(5, 2\), but there are 2 names"),
        ({"data": [[1, 2], [3]]}, "differ in length"),
        ({"data": np.ones((2, 5), complex)}, "real numbers"),
        ({"data": np.ma.masked_equal(np.eye(2), 1)}, "masked"),
        ({"data": np.ones((2, 0))}, "no samples"),
        *(({"rate": rate}, "positive number") for rate in (0, -1, np.nan, np.inf, "250", True, None)),
        ({"types": ["eeg"]}, "1 types for 2 channels"),
        ({"types": "ekg"}, "unknown type 'ekg'"),
        ({"events": [Event(6, "late")]}, "beyond the 5 samples"),
        ({"events": [(0.5, "seconds")]}, "whole samples"),
        ({"events": [(-1, "early")]}, "whole samples"),
        ({"events": [[2, 0, 7]]}, "is no event"),
        ({"events": [3]}, "is no event"),
    ],
)
def test_from_array_explains_bad_input(change, message):
    with pytest.raises(EegkitError, match=message):
        from_array(**{"data": np.ones((2, 5)), "rate": 10, "names": ["a", "b"]} | change)


def test_events_are_sorted_by_sample_and_keep_their_order_within_one():
    events = [Event(np.int64(3), "z"), (3, "a"), Event(1.0, "first", 2, "Cz")]
    expected = (Event(1, "first", 2, ("Cz",)), Event(3, "z"), Event(3, "a"))
    assert from_array(np.ones(5), 10, ["Cz"], events=events).events == expected


@pytest.mark.parametrize(
    ("channels", "rows"),
    [
        (None, [0, 1, 2]),
        ("Cz", [1]),
        ("cz", [1]),
        ("eeg", [0, 1]),
        (["ecg", 0], [2, 0]),
        (np.array([2]), [2]),
        ("eog", []),
    ],
)
def test_get_selects_by_name_type_or_index(channels, rows):
    recording = noise()
    np.testing.assert_array_equal(recording.get(3, 9, channels), recording.get()[rows, 3:9], strict=True)


@pytest.mark.parametrize(
    "arguments", [(-1, 5), (5, 4), (0, 201), (0.5, 3), (0, 5, 3), (0, 5, -1), (0, 5, 1.5), (0, 5, [True])]
)
def test_get_refuses_what_lies_outside(arguments):
    with pytest.raises(EegkitError, match="Give"):
        noise().get(*arguments)


def test_an_empty_range_does_not_reach_the_reader():
    assert noise().replace(read=None).get(7, 7).shape == (3, 0)


def test_a_read_of_the_wrong_shape_is_caught():
    with pytest.raises(EegkitError, match=r"shape \(1, 1\) where \(3, 200\)"):
        noise().replace(read=lambda start, stop, rows: np.ones((1, 1))).get()


@pytest.mark.parametrize("bounds", [[(0, 100)], [(1, 200)], [(0, 90), (100, 200)], [(0, 0), (0, 200)]])
def test_segments_must_cover_the_samples(bounds):
    with pytest.raises(EegkitError, match="segments must cover"):
        noise().replace(segments=[Segment(*pair) for pair in bounds])


def test_samples_are_never_integers():
    with pytest.raises(EegkitError, match="float32 or float64"):
        noise().replace(dtype=np.int16)


def test_the_lazy_public_names_all_resolve():
    assert [getattr(eegkit, name).__name__ for name in eegkit.__all__ if name != "hookimpl"] == [
        name for name in eegkit.__all__ if name != "hookimpl"
    ]


@pytest.mark.parametrize(
    ("wanted", "rows"),
    [(["b", "a", "b"], [1, 0, 1]), ([0, "A", "a"], [0, 0, 0]), (["b", "eeg"], [1, 0]), (["eeg", "b", "b"], [0, 1, 1])],
)
def test_get_gives_a_row_for_each_name_and_reads_each_channel_once(wanted, rows):
    data = np.arange(6.0).reshape(2, 3)

    def read(start, stop, asked):
        assert len(set(asked)) == len(asked)
        return data[asked, start:stop]

    recording = eegkit.from_array(data, 1, ["a", "b"]).replace(read=read)
    assert recording.get(channels=wanted).tolist() == data[rows].tolist()
    assert recording.get(1, 1, wanted).shape == (len(rows), 0)


def test_events_with_and_without_a_score_have_one_order():
    events = [eegkit.Event(1, "a"), eegkit.Event(1, "a", score=-2), eegkit.Event(1, "a", score=3), eegkit.Event(2, "a")]
    assert sorted(events[k] for k in (3, 2, 0, 1)) == events
    assert events[0] <= events[0] < events[1] >= events[0]
