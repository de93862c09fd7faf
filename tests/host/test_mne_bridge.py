import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest

import eegkit
from eegkit import EegkitError, Event
from tests.host.kit import annotated, noise


def make_raw():
    info = mne.create_info(["Cz", "heart", "STI"], 100, ["eeg", "ecg", "stim"])
    return mne.io.RawArray(np.arange(900.0).reshape(3, 300) * [[1e-6], [1e-6], [1]], info, verbose="error")


def test_to_mne_gives_volts_and_keeps_the_metadata():
    recording = annotated()
    raw = recording.to_mne()
    np.testing.assert_allclose(raw.get_data(), recording.get() * [[1e-6], [1e-6], [1]])
    assert (raw.get_channel_types(), raw.info["bads"]) == (["eeg", "seeg", "misc"], ["L'1"])
    assert raw.info["meas_date"] == recording.start_time
    assert "EDGE boundary" in raw.annotations.description


def test_a_round_trip_keeps_all_that_mne_can_hold():
    recording = annotated()
    again = eegkit.from_mne(recording.to_mne())
    np.testing.assert_allclose(again.get(), recording.get())
    assert again.events == recording.events
    assert [(s.start, s.stop) for s in again.segments] == [(0, 25), (25, 40)]
    cz, depth, temperature = recording.channels
    assert again.channels == (replace(cz, reference=False), depth, replace(temperature, unit=""))


@pytest.mark.parametrize("sample", [0, 199, 200])
@pytest.mark.parametrize("began", [None, datetime(2020, 1, 1, tzinfo=UTC)])
def test_events_at_the_ends_survive_a_round_trip(sample, began):
    recording = noise().replace(events=[Event(sample, "edge")], start_time=began)
    assert eegkit.from_mne(recording.to_mne()).events == recording.events


@pytest.mark.parametrize("began", [None, datetime(2020, 1, 1, tzinfo=UTC)])
def test_events_of_a_cropped_raw_stay_on_their_samples(began):
    raw = make_raw().set_meas_date(began).set_annotations(mne.Annotations([1.5], [0.1], ["mark"])).crop(1)
    recording = eegkit.from_mne(raw)
    assert recording.events == (Event(50, "mark", 10),)
    np.testing.assert_allclose(recording.get(50, 51), [[150], [450], [750]])
    assert recording.start_time == (began and began + timedelta(seconds=1))


def test_later_changes_to_the_raw_do_not_reach_the_recording():
    raw = make_raw()
    recording = eegkit.from_mne(raw)
    raw[:, :] = 0
    np.testing.assert_allclose(recording.get().ravel(), np.arange(900))


def test_the_file_behind_a_raw_counts_as_an_input(tmp_path, registry):
    path = tmp_path / "a_raw.fif"
    make_raw().save(path, verbose="error")
    recording = eegkit.from_mne(mne.io.read_raw(path, verbose="error"))
    with pytest.raises(EegkitError, match="would change the input"):
        eegkit.write(recording, path, format="parquet", overwrite=True, registry=registry)


def test_epochs_are_refused():
    with pytest.raises(EegkitError, match="not continuous data"):
        eegkit.from_mne(mne.make_fixed_length_epochs(make_raw(), verbose="error"))


def test_a_missing_mne_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(EegkitError, match="pip install mne"):
        noise().to_mne()
