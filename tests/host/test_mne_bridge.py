import sys
import warnings
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest

import eegkit
from eegkit import Channel, EegkitError, Event, Segment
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


def assert_same(again, recording):
    np.testing.assert_allclose(again.get(), recording.get())
    assert (again.rate, again.channels, again.events) == (recording.rate, recording.channels, recording.events)
    assert (again.segments, str(again.start_time)) == (recording.segments, str(recording.start_time))


def test_a_round_trip_keeps_the_metadata():
    assert_same(eegkit.from_mne(annotated().to_mne()), annotated())


def test_what_mne_has_no_field_for_survives_a_fif_file(tmp_path):
    channels = [
        Channel("EOG", "eog", position=(0.03125, 0.0625, 0.0), reference=True),
        Channel("Flow", "resp", "l/min"),
        Channel("Status", "stim"),
    ]
    recording = noise().replace(
        channels=channels,
        events=[Event(3, "burst", 4, ("EOG",), 2.5)],
        segments=[Segment(0, 50), Segment(50, 120, 7.25), Segment(120, 200, 60)],
        start_time=datetime(2020, 1, 1, 8),
    )
    recording.to_mne().save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    assert_same(eegkit.from_mne(mne.io.read_raw(tmp_path / "a_raw.fif", verbose="error")), recording)


REAL_FILES = [
    "formats/brainvision/test.vhdr",
    "formats/brainvision/testv2.vhdr",
    "formats/brainvision/test_old_layout_latin1_software_filter.vhdr",
    "formats/edf/subsecond_starttime.edf",
    "formats/edf/test_bdf_stim_channel.bdf",
    "formats/edf/test_utf8_annotations.edf",
    "formats/eeglab/test_raw_event_duration.set",
    "formats/mff/test_egi_multiepoch_paused.mff",
    "formats/mff/test_egi_pns.mff",
]


@pytest.mark.parametrize("name", REAL_FILES)
def test_a_real_file_survives_the_way_to_mne_and_back(shared, name):
    with warnings.catch_warnings(action="ignore", category=eegkit.EegkitWarning):
        recording = eegkit.read(shared / "data" / name)
    assert_same(eegkit.from_mne(recording.to_mne()), recording)


@pytest.mark.parametrize("name", REAL_FILES)
def test_a_real_file_survives_the_way_from_mne_and_back(shared, name):
    with warnings.catch_warnings(action="ignore"):
        raw = mne.io.read_raw(shared / "data" / name, verbose="error", preload=True)
    again = eegkit.from_mne(raw).to_mne()
    np.testing.assert_allclose(again.get_data(), raw.get_data())
    assert again.get_channel_types() == [kind.replace("bio", "misc") for kind in raw.get_channel_types()]
    assert (again.ch_names, again.info["meas_date"]) == (raw.ch_names, raw.info["meas_date"])
    for got, given in zip(again.info["chs"], raw.info["chs"], strict=True):
        assert got["unit"] == given["unit"]
        np.testing.assert_allclose(np.nan_to_num(got["loc"][:3]), np.nan_to_num(given["loc"][:3]))
    got, given = (
        sorted(
            (n["description"], *np.rint([n["onset"] * raw.info["sfreq"], n["duration"] * raw.info["sfreq"]]))
            for n in each
        )
        for each in (again.annotations, raw.annotations)
    )
    assert [note for note in got if not note[0].endswith(" boundary")] == given


@pytest.mark.parametrize(
    ("label", "starts"), [("boundary", [0, 100]), ("New Segment/", [0, 100]), ("BAD_ACQ_SKIP", [0, 100, 150])]
)
def test_the_breaks_that_mnes_readers_mark_become_pauses(label, starts):
    recording = eegkit.from_mne(make_raw().set_annotations(mne.Annotations([1], [0.5], [label])))
    assert [segment.start for segment in recording.segments] == starts
    assert recording.events == (Event(100, label, 50),)


def test_changes_made_in_mne_win_over_the_notes():
    raw = (
        noise().replace(channels=[Channel("Cz", reference=True), Channel("Pz"), Channel("x", "misc", "mbar")]).to_mne()
    )
    raw.set_channel_types({"x": "emg"}, on_unit_change="ignore").set_eeg_reference(verbose="error")
    assert eegkit.from_mne(raw).channels == (Channel("Cz"), Channel("Pz"), Channel("x", "emg"))


@pytest.mark.parametrize("description", ["eyes closed", "eegkit: cleaned", "eegkit: 1"])
def test_a_description_of_the_users_does_no_harm(description):
    raw = annotated().to_mne()
    raw.info["description"] = description
    assert eegkit.from_mne(raw).channels[0] == replace(annotated().channels[0], reference=False)


def test_other_sensors_keep_their_unit_and_give_no_position_on_the_head():
    raw = mne.io.RawArray(np.full((1, 9), 1e-12), mne.create_info(["M"], 100, "mag"), verbose="error")
    raw.info["chs"][0]["loc"][:3] = 0.1
    recording = eegkit.from_mne(raw)
    assert (recording.channels, recording.get(0, 1).item()) == ((Channel("M", "misc", "T"),), 1e-12)


def test_complex_samples_are_refused():
    with pytest.raises(EegkitError, match="complex"):
        eegkit.from_mne(make_raw().apply_hilbert("all", verbose="error"))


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


def test_mne_is_told_of_the_filters_and_the_reference():
    data = np.random.default_rng(0).normal(0, 20, (20, 2000))
    recording = eegkit.from_array(data, 200, ["Cz", *(f"E{n}" for n in range(1, 19)), "ECG"])

    def told(*steps):
        info = eegkit.Pipeline(steps).run(recording).to_mne().info
        return info["highpass"], info["lowpass"], bool(info["custom_ref_applied"])

    assert told({"method": "highpass", "cutoff": 2}, {"method": "bandpass", "high": 30}) == (2, 30, False)
    assert told({"method": "lowpass", "cutoff": 80}, {"method": "resample", "rate": 100}) == (0, 50, False)
    assert told({"method": "highpass", "channels": "eeg"}, {"method": "reference-avg"}) == (1, 100, True)
    assert told({"method": "highpass", "channels": "ECG"}) == (0, 100, False)
    referenced = eegkit.apply(recording, "reference-channels", reference=["Cz"])
    assert eegkit.from_mne(referenced.to_mne()).channels == referenced.channels
