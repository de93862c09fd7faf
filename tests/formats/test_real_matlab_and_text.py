"""Real EEGLAB, FieldTrip and NovaTech files against independent readers."""

import mne
import numpy as np
import pymatreader
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from tests.formats.builders import marks


@pytest.mark.parametrize("name", ["test_raw", "test_raw_2021", "test_raw_event_duration", "test_raw_h5"])
def test_eeglab_agrees_with_mne(shared, name):
    path = shared / f"data/formats/eeglab/{name}.set"
    recording, raw = eegkit.read(path), mne.io.read_raw_eeglab(path, verbose="error")
    assert_allclose(recording.get(), raw.get_data() * 1e6, rtol=1e-6)
    assert recording.rate == raw.info["sfreq"]
    # Each numbers nameless channels in its own way.
    names = [f"ch{int(name[4:]) + 1}" if name.startswith("EEG 0") else name for name in raw.ch_names]
    assert [channel.name for channel in recording.channels] == names
    assert marks(recording) == [
        (round(note["onset"] * recording.rate), note["description"], round(note["duration"] * recording.rate))
        for note in raw.annotations
    ]


@pytest.mark.parametrize("name", ["raw_v7", "raw_v73", "epoched_v7"])
def test_fieldtrip_agrees_with_pymatreader(shared, name):
    path = shared / f"data/formats/fieldtrip/{name}.mat"
    recording, data = eegkit.read(path), pymatreader.read_mat(path)["data"]
    assert_array_equal(recording.get(), np.hstack(data["trial"]) if name == "epoched_v7" else data["trial"])
    assert (recording.rate, [channel.name for channel in recording.channels]) == (data["fsample"], data["label"])
    assert [event.label for event in recording.events] == [f"trial/{code}" for code in data.get("trialinfo", [])]


def test_novatech_agrees_with_numpy(shared):
    path = shared / "data/formats/text/F_20_19e_128sr.txt"
    recording = eegkit.read(path, rate=128)
    assert_array_equal(recording.get(), np.loadtxt(path).T.astype(np.float32))
    assert [c.name for c in recording.channels] == path.with_stem(f"{path.stem}_sensors").read_text().split()[1:]
