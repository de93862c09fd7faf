"""Every export reads back, in eegkit and in an independent reader."""

import csv
import warnings
from dataclasses import replace
from datetime import datetime

import edfio
import h5py
import mne
import numpy as np
import pandas as pd
import pymatreader
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import Channel, EegkitError, Event, Segment
from eegkit._core import pieces
from tests.formats import builders
from tests.formats.builders import marks, read_quietly, spans

pytestmark = builders.OWN_READER

SUFFIXES = [".edf", ".bdf", ".set", ".mat", ".h5", ".csv", ".fif"]
DATA = np.random.default_rng(0).normal(0, 30, (4, 1000)).astype(np.float32)
EVENTS = [Event(0, "first"), Event(10, "Stimulus/S  1", 5), Event(600, '=café, "x"', 100), Event(999, "last")]


@pytest.fixture
def recording():
    channels = [Channel("Fp1", position=(-0.03, 0.08, 0.01)), Channel("A'1", "seeg"), Channel("X", "ecg")]
    plain = eegkit.from_array(DATA, 250, ["a", "b", "c", "d"], events=EVENTS)
    return plain.replace(
        channels=[*channels, Channel("Belt", "resp", "l/s")], start_time=datetime(2021, 2, 3, 4, 5, 6, 250000)
    )


@pytest.fixture(params=SUFFIXES)
def path(request, tmp_path):
    return tmp_path / f"out{request.param}"


def tolerance(path):
    return {".edf": 2e-3, ".bdf": 2e-5}.get(path.suffix, 1e-5)


def write_quietly(recording, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eegkit.EegkitWarning)
        eegkit.write(recording, path, overwrite=True)
    return path


def test_a_round_trip_keeps_samples_channels_events_and_the_start(recording, path):
    eegkit.write(recording, path)
    back = eegkit.read(path)
    assert_allclose(back.get(), DATA, atol=tolerance(path), rtol=0)
    assert (back.rate, marks(back)) == (250, marks(recording))
    assert [c.name for c in back.channels] == [c.name for c in recording.channels]
    if path.suffix != ".fif":
        assert [c.unit for c in back.channels] == [c.unit for c in recording.channels]
    if path.suffix != ".csv":
        assert [c.type for c in back.channels] == [c.type for c in recording.channels]
        assert back.start_time.replace(tzinfo=None) == recording.start_time
    if path.suffix in (".set", ".mat", ".fif"):
        assert_allclose(back.channels[0].position, recording.channels[0].position, rtol=1e-6)


def test_pauses_are_kept_whatever_the_block_size(recording, path, monkeypatch):
    monkeypatch.setattr(pieces, "_LONGEST_PIECE", 77)
    paused = recording.replace(segments=[Segment(0, 250), Segment(250, 500, 10), Segment(500, 1000, 20.5)])
    back = read_quietly(write_quietly(paused, path))
    assert_allclose(back.get(), DATA, atol=tolerance(path), rtol=0)
    assert marks(back) == marks(paused)
    kept = 2 if path.suffix == ".fif" else 3
    assert [span[:kept] for span in spans(back)] == [span[:kept] for span in spans(paused)]


def independently(path):
    """(microvolts, rate, names, [(sample, label)])"""
    if path.suffix in (".edf", ".bdf"):
        file = (edfio.read_edf if path.suffix == ".edf" else edfio.read_bdf)(path)
        rate = file.signals[0].sampling_frequency
        events = [(round(note.onset * rate), note.text) for note in file.annotations]
        return [signal.data for signal in file.signals], rate, list(file.labels), events
    if path.suffix in (".set", ".fif"):
        raw = mne.io.read_raw(path, verbose="error")
        rate = raw.info["sfreq"]
        events = [(round(note["onset"] * rate), note["description"]) for note in raw.annotations]
        return raw.get_data() * 1e6, rate, raw.ch_names, events
    if path.suffix == ".mat":
        file = pymatreader.read_mat(path)
        labels = [
            "/".join(filter(len, pair)) for pair in zip(file["event"]["type"], file["event"]["value"], strict=True)
        ]
        events = [(sample - 1, label) for sample, label in zip(file["event"]["sample"], labels, strict=True)]
        return file["data"]["trial"], file["data"]["fsample"], file["data"]["label"], events
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            events = [(mark["SampleLeft"], mark["Info"].decode()) for mark in file["Marks"]]
            return file["Data"][()], file.attrs["Fs"][0], [n.decode() for n in file["Info"]["ChannelName"]], events
    table, notes = pd.read_csv(path, index_col="time"), pd.read_csv(path.with_suffix(".events.tsv"), sep="\t")
    events = [(sample, label.lstrip("'")) for sample, label in zip(notes["sample"], notes["trial_type"], strict=True)]
    return table.to_numpy().T, round(1 / (table.index[1] - table.index[0])), list(table), events


def test_an_independent_reader_agrees_and_events_count_from_the_cropped_start(recording, path):
    cropped = eegkit.apply(eegkit.apply(recording, "pick", channels=["Fp1", "A'1", "X"]), "crop", start=2)
    samples, rate, names, events = independently(write_quietly(cropped, path))
    assert_allclose(samples, DATA[:3, 500:], atol=tolerance(path), rtol=0)
    assert (rate, names, events) == (250, ["Fp1", "A'1", "X"], [(100, EVENTS[2].label), (499, "last")])


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".mat"])
def test_mne_reads_the_export_too(recording, tmp_path, suffix):
    eegkit.write(recording, path := tmp_path / f"a{suffix}")
    if suffix == ".mat":
        samples = mne.io.read_raw_fieldtrip(path, mne.create_info([c.name for c in recording.channels], 250)).get_data()
    else:
        samples = mne.io.read_raw(path, verbose="error").get_data() * 1e6
    assert_allclose(samples[:3], DATA[:3], atol=tolerance(path), rtol=0)


def test_eeglab_is_written_as_float32_with_positions_that_mne_agrees_with(recording, tmp_path):
    with pytest.warns(eegkit.EegkitWarning, match="precision beyond float32"):
        eegkit.write(recording.replace(dtype=np.float64), tmp_path / "a.set")
    assert_array_equal(np.fromfile(tmp_path / "a.fdt", "<f4"), DATA.T.ravel())
    raw = mne.io.read_raw_eeglab(tmp_path / "a.set", verbose="error")
    assert_allclose(raw.info["chs"][0]["loc"][:3], recording.channels[0].position)


def test_fif_names_become_ascii(tmp_path):
    with pytest.warns(eegkit.EegkitWarning, match="Čz as Cz"):
        eegkit.write(eegkit.from_array(DATA[:1], 250, ["Čz"], events=[Event(1, "x", 0, ("Čz",))]), tmp_path / "a.fif")
    assert eegkit.read(tmp_path / "a.fif").events == (Event(1, "x", 0, ("Cz",)),)


@builders.FULL_RANGE
def test_no_patient_field_reaches_an_export(tmp_path, path):
    source = builders.edf(tmp_path, {"Fz": builders.counts(1, 300)}, 3)
    write_quietly(eegkit.read(source), path)
    written = b"".join(file.read_bytes() for file in tmp_path.glob("out*"))
    assert not any(secret in written for secret in (b"Patient_Name", b"P-77", b"MAY-1951"))


@pytest.mark.parametrize("suffix", [".mat", ".fif"])
def test_too_much_for_the_format_is_refused_before_any_read(recording, tmp_path, suffix):
    huge = recording.replace(n_samples=200_000_000, segments=(), read=lambda *range: pytest.fail("read"))
    with pytest.raises(EegkitError, match=r"holds 2 GB.*BrainVision"):
        eegkit.write(huge, tmp_path / f"a{suffix}")
    assert not list(tmp_path.iterdir())


def test_csv_labels_stay_text_in_a_spreadsheet_and_come_back_unchanged(tmp_path):
    labels = ["=A1", "+1", "-x", "@a", "'=b", "time", "mV", "a (uV)", "1", "2", "Sample", 'x;"y",z', "Čz"]
    recording = eegkit.from_array(np.resize(DATA, (13, 50)), 20, labels, events=[Event(3, label) for label in labels])
    eegkit.write(recording, tmp_path / "a.csv")
    for name, separator in [("a.csv", ","), ("a.events.tsv", "\t")]:
        rows = list(csv.reader((tmp_path / name).read_text("utf-8-sig").splitlines(), delimiter=separator))
        assert not [c for row in (rows[:1] if separator == "," else rows) for c in row if c[0] in "=+-@"]
    back = eegkit.read(tmp_path / "a.csv")
    assert [c.name for c in back.channels] == [event.label for event in back.events] == labels
    assert_array_equal(back.get(), recording.get())


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (3, 7), (70, 3)])
def test_the_smallest_recordings_come_back(path, shape):
    small = eegkit.from_array(np.resize(DATA, shape), 250, [f"E{n}" for n in range(shape[0])])
    back = read_quietly(write_quietly(small, path), **({"rate": 250} if path.suffix == ".csv" else {}))
    assert_allclose(back.get(0, shape[1]), small.get(), atol=tolerance(path), rtol=0)


def test_bad_marks_are_kept_or_their_loss_is_named(recording, path):
    marked = recording.replace(channels=[replace(recording.channels[0], bad=True), *recording.channels[1:]])
    if path.suffix in (".edf", ".bdf", ".csv"):
        with pytest.warns(eegkit.EegkitWarning, match="marks of bad channels"):
            eegkit.write(marked, path)
    else:
        eegkit.write(marked, path)
        assert [channel.bad for channel in eegkit.read(path).channels] == [True, False, False, False]
