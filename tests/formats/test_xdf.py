import gzip
import logging
import subprocess
import sys

import numpy as np
import pytest
import pyxdf
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError
from eegkit.testing import check_reader
from tests.formats.builders import counts, cut, marks, read_quietly
from tests.formats.library_builders import BEGAN, xdf, xdf_stream

VALUES = counts(3, 200, most=300).astype(np.int16)
STAMPS = 1000 + np.arange(200) / 100
CHANNELS = [("Cz", "EEG", "microvolts"), ("X1", "ECG", "mV"), ("X2", "Accelerometer", "g")]
EEG = xdf_stream(1, "Amp", "EEG", VALUES, STAMPS, 100, CHANNELS)
MARKERS = xdf_stream(2, "Task", "Markers", ["go", "stöp"], [1000.5, 1001.204])


def timed(tmp_path, stamps, rate, marker_times, **marker_fields):
    signal = xdf_stream(1, "Amp", "EEG", np.ones((1, len(stamps)), np.int16), stamps, rate, per_chunk=1000)
    markers = xdf_stream(2, "Task", "Markers", ["x"] * len(marker_times), marker_times, **marker_fields)
    return read_quietly(xdf(tmp_path / "a.xdf", signal, markers))


@pytest.mark.parametrize("name", ["a.xdf", "a.xdfz"])
def test_the_description_and_markers_are_read_and_the_reader_conforms(tmp_path, name):
    path = xdf(tmp_path / name, MARKERS, EEG)
    if name.endswith("z"):
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(pyxdf.load_xdf(path)[0][1]["time_series"].T, VALUES)
    recording = check_reader(path)
    assert_array_equal(recording.get(), VALUES * [[1], [1000], [1]])
    described = [(c.name, c.type, c.unit) for c in recording.channels]
    assert described == [("Cz", "eeg", "uV"), ("X1", "ecg", "uV"), ("X2", "misc", "g")]
    assert marks(recording) == [(50, "go", 0), (120, "stöp", 0)]
    assert (recording.rate, recording.start_time) == (100, BEGAN)
    assert eegkit.read(path.rename(tmp_path / "unnamed")).n_samples == 200


def test_names_tell_where_every_channel_repeats_the_streams_type(tmp_path):
    channels = [("Cz", "EEG", "V"), ("ECG", "EEG", "V"), ("TRIGGER", "EEG", "V")]
    recording = read_quietly(xdf(tmp_path / "a.xdf", xdf_stream(1, "Amp", "EEG", VALUES, STAMPS, 100, channels)))
    assert [channel.type for channel in recording.channels] == ["eeg", "ecg", "stim"]
    assert_array_equal(recording.get()[2], VALUES[2])


def test_a_stream_is_chosen_by_name_type_or_id(tmp_path):
    second = xdf_stream(7, "Amp2", "EEG", VALUES[:2], STAMPS, 100)
    path = xdf(tmp_path / "a.xdf", EEG, second, xdf_stream(8, "Eye", "Gaze", VALUES[:1], STAMPS, 100), MARKERS)
    with pytest.raises(EegkitError, match=r"several streams.*1 'Amp' \(EEG, 3 channels, 100 Hz\); 7 'Amp2'"):
        eegkit.read(path)
    assert [len(read_quietly(path, stream=wanted).channels) for wanted in ("amp", 7, "7", "gaze")] == [3, 2, 2, 1]
    gaze = read_quietly(path, stream="gaze")
    assert gaze.channels[0].type == "misc"
    assert "left out 2 streams" in gaze.warnings[0]
    with pytest.raises(EegkitError, match="no stream of samples has the name, type or id 'Task'"):
        eegkit.read(path, stream="Task")


def test_several_marker_streams_are_told_apart_and_may_hold_numbers(tmp_path):
    codes = xdf_stream(3, "Port", "Trigger", np.array([[17]], np.int32), [1001.0])
    recording = eegkit.read(xdf(tmp_path / "a.xdf", EEG, MARKERS, codes))
    assert marks(recording) == [(50, "Task/go", 0), (100, "Port/17", 0), (120, "Task/stöp", 0)]


def test_late_markers_land_on_their_sample_despite_drift_jitter_and_another_clock(tmp_path):
    true = 5000 + np.arange(120_000) / 100.05  # By the nominal rate, the last marker would be 60 samples early.
    samples = np.array([10, 60_000, 119_990])
    offsets = [(time - 4000, 4000) for time in (5000, 5600, 6200)]
    jitter = np.random.default_rng(0).normal(0, 0.004, len(true))
    recording = timed(tmp_path, true + jitter, 100, true[samples] - 4000, offsets=offsets)
    assert (recording.rate, len(recording.segments)) == (100, 1)
    assert [event.sample for event in recording.events] == samples.tolist()


def test_a_short_dropout_is_a_gap_but_bursts_and_a_stall_are_not(tmp_path):
    true = np.arange(15_000) / 250
    true[9000:] += 0.3
    stamps = np.repeat(true[19::20], 20) - 9.5 / 250  # Twenty samples share a stamp.
    stamps[3000:3100] = stamps[3100]
    recording = timed(tmp_path, stamps, 250, [true[3050], true[8990], true[9000] - 0.15, true[9010]])
    assert [segment.start for segment in recording.segments] == [0, 9000]
    assert recording.segments[1].onset == pytest.approx(36.3, abs=0.004)
    assert [event.sample for event in recording.events] == [3050, 8990, 9010]
    assert "inside a gap" in recording.warnings[0]


def test_a_clock_that_is_set_back_starts_a_segment(tmp_path):
    recording = timed(tmp_path, np.r_[STAMPS, STAMPS - 500], 100, [1001])
    assert [(segment.start, round(segment.onset, 6)) for segment in recording.segments] == [(0, 0), (200, 2)]
    assert marks(recording) == [(100, "x", 0)]


def test_a_wrong_nominal_rate_yields_to_the_stamps(tmp_path):
    recording = timed(tmp_path, np.arange(2000) / 128, 100, [15])
    assert (recording.rate, marks(recording)) == (128, [(1920, "x", 0)])
    assert "states 100 Hz, but its time stamps give 128 Hz" in recording.warnings[0]


def test_a_cut_off_file_keeps_its_whole_chunks(tmp_path):
    cut(path := xdf(tmp_path / "a.xdf", EEG), 3)
    recording = read_quietly(path, types={"X1": "ecg"})
    assert_array_equal(recording.get()[0], VALUES[0, :150])
    assert "cut off at byte" in recording.warnings[0]


def test_a_damaged_sample_or_a_foreign_file_is_refused_in_silence(tmp_path, caplog):
    path = xdf(tmp_path / "a.xdf", EEG[:-15] + b"\0" + EEG[-14:])
    with caplog.at_level(logging.DEBUG), pytest.raises(EegkitError, match="do not fit its length"):
        eegkit.read(path)
    assert not caplog.records
    path.write_bytes(b"PK\3\4 and so on")
    with pytest.raises(EegkitError, match="no XDF file"):
        eegkit.read(path)


@pytest.mark.parametrize(("format", "package"), [("xdf", "pyxdf"), ("nwb", "pynwb"), ("mef3", "mef3io")])
def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch, format, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(EegkitError, match=rf"package {package}.*extra `formats`"):
        eegkit.read(xdf(tmp_path / "a", EEG), format=format)


def test_listing_the_formats_imports_none_of_the_libraries():
    code = "import sys, eegkit_formats as f; f.eegkit_readers(); f.eegkit_exporters(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.split()
    assert "eegkit_formats.mef3" in modules
    assert not {"pyxdf", "pynwb", "mef3io", "neo"} & set(modules)


def test_a_real_recording_with_clock_resets_equals_pyxdfs_reading(shared):
    path = shared / "data/formats/xdf/clock_resets.xdf"
    (markers, signal), _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    recording = read_quietly(path)
    assert_array_equal(recording.get(), signal["time_series"].T)
    assert [segment.start for segment in recording.segments] == [0, 12876]
    assert recording.rate == pytest.approx(92.9, abs=0.1)
    assert [event.label for event in recording.events] == [row[0] for row in markers["time_series"]]
    nearest = [np.abs(signal["time_stamps"] - time).argmin() for time in markers["time_stamps"]]
    assert_allclose([event.sample for event in recording.events], nearest, atol=1)


def test_real_files_with_omitted_stamps_and_empty_streams(shared):
    minimal = eegkit.read(shared / "data/formats/xdf/minimal.xdf")
    assert_array_equal(minimal.get(0, 1)[:, 0], [192, 255, 238])
    assert marks(minimal)[1:3] == [(2, "Hello", 0), (3, "World", 0)]
    path = shared / "data/formats/xdf/empty_streams.xdf"
    with pytest.raises(EegkitError, match=r"no stream of samples has the type EEG.*\(data, empty\)"):
        eegkit.read(path)
    assert_array_equal(read_quietly(path, stream="data").get(), [np.arange(10)])
