"""One parser of electrode labels serves positions, montages and shafts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegkit
from eegkit.dsp.electrodes import electrode_labels, standard_site
from eegkit.plugin import make_channels, scalp_positions

SITES = [
    "Fp1",
    "F7",
    "T3",
    "T5",
    "O1",
    "Fp2",
    "F8",
    "T4",
    "T6",
    "O2",
    "F3",
    "C3",
    "P3",
    "F4",
    "C4",
    "P4",
    "Fz",
    "Cz",
    "Pz",
]


def labels(names):
    return electrode_labels(names, [True] * len(names))


@given(
    st.sampled_from(["", "EEG ", "eeg_", "POL ", "EEG:"]),
    st.sampled_from(["-", "_", ":", " - "]),
    st.sampled_from(["G2", "Ref", "LE", "A1", "Cz", "x_raw", "1"]),
    st.sampled_from(["", ".", ".."]),
    st.integers(0, 30),
)
def test_whatever_gets_a_position_also_gets_its_neighbours(prefix, separator, ending, padding, n_others):
    names = [f"{prefix}{site}{separator}{ending}{padding}" for site in SITES] + [f"DC{n}" for n in range(n_others)]
    recording = eegkit.from_array(np.eye(len(names)), 100, names)
    np.testing.assert_array_equal(
        list(scalp_positions(recording.channels).values()), list(scalp_positions(make_channels(SITES)).values())
    )
    pairs = [channel.name for channel in eegkit.apply(recording, "bipolar").channels if channel.type == "eeg"]
    assert (len(pairs), pairs[0], pairs[-1]) == (18, "Fp1-F7", "Cz-Pz")


@pytest.mark.parametrize(
    "names", [["Fp1-F7", "F7-T3", "T3-T5", "T5-O1"], ["A_1", "B_1", "C_1", "D_1"], ["A3-A2", "A2-A1", "B2-B1"]]
)
def test_derivations_and_contact_numbers_stay_whole(names):
    assert labels(names) == names
    assert not any(map(standard_site, names))


def test_an_electrode_has_one_site_under_all_its_names():
    assert {standard_site(name) for name in ("T3", "t7", "T7-A1", "T3_M2", "EEGT7")} == {standard_site("T7")}
    assert standard_site("T7") == pytest.approx((-1, 0, 0))


@given(st.lists(st.text("EGref-_:. 1A'\n", min_size=1, max_size=8), max_size=6))
def test_no_name_becomes_empty(names):
    assert all(labels(names))
