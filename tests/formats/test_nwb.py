import warnings
from dataclasses import replace

import h5py
import numpy as np
import pynwb
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError, EegkitWarning, Event, Segment
from eegkit.testing import check_exporter, check_reader
from tests.formats.builders import counts, cut, marks, read_quietly, spans
from tests.formats.library_builders import BEGAN, nwb

COUNTS = counts(3, 1000, most=1000).astype(np.int16)


def test_conversion_electrodes_and_intervals_are_read_and_the_reader_conforms(tmp_path):
    def add(content, series):
        content.add_trial_column("condition", "condition")
        content.add_trial(10.2, 10.4, condition="left")
        content.add_epoch(10.0, 11.0, ["rest"])
        content.add_invalid_time_interval(11.5, 11.6)
        with warnings.catch_warnings(action="ignore"):  # Deprecated, but common in archives.
            content.add_acquisition(pynwb.misc.AnnotationSeries(name="notes", data=["cough"], timestamps=[11.0]))
        content.create_events_table(name="licks", description="licks").add_row(timestamp=11.8)

    columns = {"label": ["ECG", "C3", "Cz"], "bad": [False, True, False]}
    columns |= {"x": [np.nan, 0.0, -1e4], "y": [np.nan, -6e4, -9e4], "z": [np.nan, -7e4, 0.0]}
    fields = {"conversion": 1.95e-7, "channel_conversion": [1.0, 2.0, 4.0], "offset": -1e-4, "starting_time": 10.0}
    path = nwb(tmp_path / "a.nwb", COUNTS, columns=columns, add=add, rows=[2, 1, 0], **fields)
    recording = check_reader(path)
    with pynwb.NWBHDF5IO(path) as io:
        assert_allclose(recording.get(), io.read().acquisition["raw"].get_data_in_units().T * 1e6, atol=1e-3)
    assert [(c.name, c.type, c.bad) for c in recording.channels] == [
        ("Cz", "eeg", False),
        ("C3", "eeg", True),
        ("ECG", "ecg", False),
    ]
    assert_allclose([c.position for c in recording.channels[:2]], [(0, 0.01, 0.09), (-0.07, 0, 0.06)], atol=1e-12)
    assert recording.channels[2].position is None
    expected = [(0, "epochs/rest", 500), (100, "trials/left", 100), (500, "cough", 0), (750, "BAD_invalid", 50)]
    assert marks(recording) == [*expected, (900, "licks", 0)]
    assert (recording.rate, recording.start_time, spans(recording)) == (500, BEGAN, [(0, 1000, 10)])
    assert "Rossi" not in repr(vars(recording))


def test_time_stamps_give_the_rate_and_gaps_of_a_compressed_series(tmp_path):
    stamps = np.arange(1000) / 512 + 3 * (np.arange(1000) >= 600)
    path = nwb(
        tmp_path / "a.nwb",
        COUNTS,
        timestamps=stamps,
        conversion=2e-6,
        storage={"chunks": (64, 2), "compression": "gzip"},
        add=lambda content, series: content.add_trial(stamps[590], stamps[700]),
    )
    recording = eegkit.read(path)
    assert (recording.rate, spans(recording)) == (512, [(0, 600, 0), (600, 1000, stamps[600])])
    assert marks(recording) == [(590, "trials", 110)]
    assert_array_equal(recording.get(), 2 * COUNTS)
    assert_array_equal(recording.get(70, 333, [2, 1]), 2 * COUNTS[[2, 1], 70:333])
    with h5py.File(path, "r+") as file:
        file["acquisition/raw/timestamps"][800] = 0
    with pytest.raises(EegkitError, match="do not rise"):
        eegkit.read(path)


def test_the_acquired_series_is_the_default_and_others_can_be_chosen(tmp_path):
    def add(content, series):
        content.create_processing_module("ecephys", "filtered").add(lfp := pynwb.ecephys.LFP())
        lfp.add_electrical_series(series("slow", COUNTS[:2, ::2] / 3, rate=250.0))

    path = nwb(tmp_path / "a.nwb", COUNTS, add=add)
    assert "processing/ecephys/LFP/slow" in read_quietly(path).warnings[0]
    assert_array_equal(eegkit.read(path, series="slow").get(), COUNTS[:2, ::2] / 3)
    with pytest.raises(EegkitError, match=r"no series 'fast'.*acquisition/raw, processing/ecephys/LFP/slow"):
        eegkit.read(path, series="fast")


def test_zeros_in_a_heap_of_texts_are_refused_where_hdf5_would_hang(tmp_path):
    raw = (path := nwb(tmp_path / "a.nwb", COUNTS)).read_bytes()
    at = raw.index(b"GCOL") + 600
    path.write_bytes(raw[:at] + bytes(512) + raw[at + 512 :])
    with pytest.raises(EegkitError, match="heap of texts is damaged"):
        eegkit.read(path)


def test_links_foreign_and_cut_off_files_are_refused_with_their_cause(tmp_path):
    path = tmp_path / "a.nwb"
    with h5py.File(path, "w") as file:
        file["data"] = h5py.ExternalLink("other.nwb", "data")
    with pytest.raises(EegkitError, match="not NWB 2"):
        eegkit.read(path)
    with h5py.File(path, "r+") as file:
        file.attrs["nwb_version"] = "2.7.0"
    with pytest.raises(EegkitError, match="link to another file"):
        eegkit.read(path)
    cut(path, 100)
    with pytest.raises(EegkitError, match="cut off"):
        eegkit.read(path)
    path.write_text("Dear all")
    with pytest.raises(EegkitError, match="no HDF5 file"):
        eegkit.read(path)


def test_pynwb_validates_an_export_and_finds_everything_in_it(tmp_path):
    events = [Event(5, "gö"), Event(550, "BAD_move", 50), Event(590, "task", 30), Event(1000, "end")]
    given = eegkit.from_array(COUNTS, 499.7, ["Cz", "Belt", "Status"], ["eeg", "resp", "stim"], events)
    brain, belt, status = given.channels
    given = given.replace(
        channels=[replace(brain, bad=True, position=(0.01, 0.02, 0.09)), replace(belt, unit="l/s"), status],
        segments=[Segment(0, 600), Segment(600, 1000, 7)],
        start_time=BEGAN,
    )
    eegkit.write(given, path := tmp_path / "a.nwb")
    assert pynwb.validate(path=path) == []
    with pynwb.NWBHDF5IO(path) as io:
        content = io.read()
        series, electrodes = content.acquisition["ElectricalSeries"], content.electrodes.to_dataframe()
        assert_allclose(series.get_data_in_units().T, COUNTS * [[1e-6], [1], [1]], rtol=2e-7)
        assert_array_equal(series.get_data_in_units()[:, 2], COUNTS[2])
        assert_allclose(series.timestamps[599:601], [599 / 499.7, 7])
        assert electrodes[["channel_name", "channel_type", "bad"]].to_numpy().tolist() == [
            ["Cz", "eeg", True],
            ["Belt", "resp", False],
            ["Status", "stim", False],
        ]
        assert_allclose(electrodes[["x", "y", "z"]].iloc[0], [-2e4, -9e4, 1e4])
        bad, annotations = content.invalid_times.to_dataframe(), content.intervals["annotations"].to_dataframe()
        assert_allclose(bad[["start_time", "stop_time"]], [[550 / 499.7, 600 / 499.7]])
        assert annotations["label"].tolist() == ["gö", "task", "end"]
        assert annotations["stop_time"][1] == pytest.approx(7 + 20 / 499.7)
        assert content.session_start_time == BEGAN
    back = eegkit.read(path)
    assert_array_equal(back.get(), COUNTS)
    assert (back.rate, back.events, back.segments, back.start_time) == (499.7, given.events, given.segments, BEGAN)
    assert [(c.type, c.unit, c.bad) for c in back.channels] == [(c.type, c.unit, c.bad) for c in given.channels]


def test_an_export_warns_of_what_nwb_cannot_carry(tmp_path):
    given = eegkit.from_array(COUNTS / 3, 500, ["C3", "Cz", "C4"], events=[Event(5, "spike", 0, ("Cz",), 0.5)])
    with pytest.warns(EegkitWarning) as caught:
        eegkit.write(given.replace(segments=[Segment(0, 600), Segment(600, 1000)]), path := tmp_path / "a.nwb")
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("needs a start time", "last one sample", "ties to channels", "scores"))
    back = eegkit.read(path)
    assert_array_equal(back.get(), COUNTS / 3)
    assert (back.start_time, [segment.start for segment in back.segments]) == (None, [0, 600])


def test_the_exporter_conforms():
    check_exporter("nwb")
