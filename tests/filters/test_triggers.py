import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegkit
from eegkit._core.context import ShortBlocks


def found(values, name="Trigger", runtime=None, **parameters):
    recording = eegkit.from_array(np.array([values], float), 100, [name], events=[eegkit.Event(0, "start")])
    result = eegkit.apply(recording, "triggers", runtime=runtime, **parameters)
    assert result.events[0].label == "start"
    return [(event.sample, int(event.label.removeprefix(f"{name}/"))) for event in result.events[1:]]


@pytest.mark.parametrize(
    ("values", "parameters", "events"),
    [
        ([3, 0, 5, 5, 2, 0, 5], {}, [(2, 5), (4, 2), (6, 5)]),
        ([0, 0x107, 0x207, 0x200], {"mask": 0xFF}, [(1, 7)]),
        ([0xFF00, 0xFF07, 0xFF00], {}, [(1, 7)]),
        ([-256, -249, -256], {}, [(1, 7)]),
        ([0x110000, 0x100002, 0x120000], {"name": "Status"}, [(1, 2)]),
        ([255, 253, 255], {"invert": True}, [(1, 2)]),
        ([255, 253, 255], {"invert": True, "name": "Status"}, [(1, 2)]),
        ([0, 4, 4, 6, 6], {"shortest": 2}, [(3, 6)]),
        ([0, 0, 1, 3, 3, 2, 0, 0], {"shortest": 2}, [(3, 3)]),
        ([0.1, 4.7, 5.1, 0.3], {"threshold": 2.5}, [(1, 1)]),
        ([0, 4, np.nan, 4, 0], {}, [(1, 4)]),
    ],
)
def test_codes_become_events(values, parameters, events):
    assert found(values, **parameters) == events


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 4000)), max_size=8))
def test_blocks_do_not_matter(runs):
    values = np.concatenate([[0, 1], *(np.full(length, code) for code, length in runs)])
    changes = np.flatnonzero(np.diff(values)) + 1
    assert found(values, runtime=ShortBlocks()) == [(at, values[at]) for at in changes if values[at]]


def test_an_analog_channel_a_silent_one_and_none_are_explained():
    with pytest.raises(eegkit.EegkitError, match=r"such as 0.3.*`threshold`"):
        found([0, 0.3])
    with pytest.warns(eegkit.EegkitWarning, match="contains no trigger code"):
        found([0, 0])
    with pytest.raises(eegkit.EegkitError, match="no channel of the type stim"):
        found([0, 1], name="Cz")


def test_the_readers_events_of_floating_pins_are_replaced(shared):
    with pytest.warns(eegkit.EegkitWarning, match="step `triggers`"):
        recording = eegkit.read(shared / "data/wild/high_trigger_pins.bdf")
    assert [event.label for event in eegkit.apply(recording, "triggers").events] == ["Status/202", "Status/7"]
