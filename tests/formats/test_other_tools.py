"""Every export in the programs that will open it: each property arrives there, or the export warns of it."""

import json
import warnings
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import h5py
import mne
import mne_bids
import numpy as np
import pandas as pd
import pyedflib
import pymatreader
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import Channel, Event, Segment
from tests.formats.builders import read_quietly

RATE, GAP, LENGTH = 250, 1237, 3000
CODES = [(200, 1), (700, 7), (2000, 202)]
TRIGGERS = ["Status", "Trigger", "Port"]
CHANNELS = [Channel("F3"), Channel("F4", bad=True), Channel("Cz"), Channel("Heart", "ecg"), Channel("A'1", "seeg")]
CHANNELS += [Channel("Belt", "resp", "l/s"), Channel("Status", "stim", "")]
CHANNELS += [Channel("Trigger", "stim"), Channel("Port", "stim")]
EVENTS = [Event(100, "go", 25), Event(400, "BAD_muscle", 100), Event(900, "spike", 10, ("F3", "Cz"))]
EVENTS += [Event(2500, "Stimulus/S  1", 5)]
DATA = np.zeros((len(CHANNELS), LENGTH), np.float32)
DATA[:6] = np.random.default_rng(0).normal(0, 20, (6, LENGTH))
DATA[:3, GAP:] += 1000  # A filter across the gap would ring.
for at, code in CODES:
    DATA[6:, at : at + 5] = code
RICH = eegkit.from_array(DATA, RATE, [c.name for c in CHANNELS], events=EVENTS).replace(
    channels=CHANNELS,
    segments=[Segment(0, GAP), Segment(GAP, LENGTH, 60.3)],
    start_time=datetime(2021, 2, 3, 4, 5, 6, 250000),
)

BIDS = ["bids.vhdr", "bids.edf", "bids.bdf", "bids.set"]
IN_MNE = ["a.vhdr", "a.edf", "a.bdf", "a.set", "a.fif", *BIDS]
EDF = ["a.edf", "a.bdf"]


def export(recording, path, **options):
    """The warnings, as one text."""
    told = []
    eegkit.write(recording, path, runtime=eegkit.Runtime(warn=told.append), **options)
    return " ".join(told)


class Export:
    def __init__(self, folder, name):
        self.name, self.path = name, folder / name
        if name not in BIDS:
            self.told = export(RICH, self.path)
            return
        eegkit.write(RICH, source := folder / "sub-1_task-a_eeg.parquet")
        told = []
        steps, runtime = eegkit.Pipeline([{"method": "crop", "start": 0}]), eegkit.Runtime(warn=told.append)
        [outcome] = eegkit.run_batch(
            steps, [source], folder / "out", bids=True, suffix=self.path.suffix, runtime=runtime
        )
        assert outcome.error is None
        self.path, self.told = outcome.output, " ".join([*told, *outcome.warnings])

    def raw(self):
        with warnings.catch_warnings(action="ignore"):
            if self.name in BIDS:
                found = mne_bids.get_bids_path_from_fname(self.path, check=False)
                return mne_bids.read_raw_bids(found, verbose="error").load_data(verbose="error")
            return mne.io.read_raw(self.path, preload=True, verbose="error")


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    return {name: Export(tmp_path_factory.mktemp("tools"), name) for name in [*IN_MNE, "a.mat", "a.h5", "a.csv"]}


@pytest.fixture(scope="module", params=IN_MNE)
def written(request, exports):
    return exports[request.param]


@pytest.fixture(scope="module")
def raw(written):
    return written.raw()


def arrives_or_is_named(written, arrived, words, where):
    """It arrives in just the formats `where`, and just the others warn of it."""
    assert arrived == (written.name in where)
    assert (words in written.told) != arrived


def test_mne_has_the_samples_in_volts(raw):
    assert (raw.info["sfreq"], raw.ch_names) == (RATE, RICH.channel_names)
    assert_allclose(1e6 * raw.get_data()[:5], DATA[:5], atol=0.01, rtol=0)


def test_mne_has_other_units_unscaled(written, raw):
    arrived = np.allclose(raw.get_data("Belt")[0], DATA[5], atol=0.01)
    arrives_or_is_named(written, arrived, "reads Belt", [name for name in IN_MNE if ".set" not in name])


def test_mne_has_each_event_at_its_sample_with_its_duration(raw):
    for event in EVENTS:
        [note] = [note for note in raw.annotations if note["description"].endswith(event.label)]
        assert (round(note["onset"] * RATE), round(note["duration"] * RATE)) == (event.sample, event.duration)


def test_mne_rejects_the_epochs_under_a_bad_mark_and_across_the_gap(raw):
    starts = [100, 420, 900, GAP - 10, GAP + 50]
    epochs = mne.Epochs(raw, np.array([[at, 0, 1] for at in starts]), tmin=0, tmax=0.1, baseline=None, verbose="error")
    assert epochs.drop_bad(verbose="error").events[:, 0].tolist() == [100, 900, GAP + 50]


def test_mne_does_not_filter_across_the_gap(raw):
    filtered = 1e6 * raw.copy().filter(2, None, picks="F3", verbose="error").get_data("F3")[0]
    apart = [mne.filter.filter_data(p, RATE, 2, None, verbose="error") for p in np.split(DATA[0].astype(float), [GAP])]
    assert_allclose(filtered, np.concatenate(apart), atol=0.05)


@pytest.mark.parametrize("name", TRIGGERS)
def test_mne_finds_the_very_codes(written, raw, name):
    found = [(at, code) for at, _, code in mne.find_events(raw, name, verbose="error").tolist()]
    arrives_or_is_named(written, found == CODES, "Port a million", [name for name in IN_MNE if ".set" not in name])


def test_mne_has_the_bad_channels(written, raw):
    arrives_or_is_named(written, raw.info["bads"] == ["F4"], "marks of bad channels", ["a.fif", *BIDS])


def test_mne_has_the_types(written, raw):
    wrong = [c.name for c, kind in zip(CHANNELS, raw.get_channel_types(), strict=True) if kind != c.type]
    arrives_or_is_named(written, not wrong, "channel types", ["a.set", "a.fif", *BIDS])
    assert not wrong or f"channel types of {', '.join(wrong[:5])}" in written.told


def test_mne_has_the_channels_of_an_event(written, raw):
    [note] = [note for note in raw.annotations if note["description"].endswith("spike")]
    tied = note["extras"]["channel"].split(",") if written.name in BIDS else list(note.get("ch_names", ()))
    arrives_or_is_named(written, tied == ["F3", "Cz"], "ties to channels", [*EDF, "a.fif", *BIDS])


@pytest.mark.parametrize("name", EDF)
def test_pyedflib_has_samples_codes_events_and_the_gap(exports, name):
    with pyedflib.EdfReader(str(exports[name].path)) as file:
        samples = np.array([file.readSignal(row) for row in range(file.signals_in_file)])
        notes = {
            (round(at * RATE), text, round(max(0, s) * RATE))
            for at, s, text in zip(*file.readAnnotations(), strict=True)
        }
    assert_allclose(samples[:6], DATA[:6], atol=0.01, rtol=0)
    assert_array_equal(samples[6:], DATA[6:])
    assert notes == {
        *((e.sample, e.label, e.duration) for e in EVENTS if not e.channels),
        *((900, f"spike@@{channel}", 10) for channel in ("F3", "Cz")),
        *((GAP, text, 0) for text in ("BAD boundary", "EDGE boundary", "Gap of 55.352 s")),
    }


@pytest.mark.parametrize("rate", [173.61, 1000 / 3, 2048])
def test_both_read_gaps_at_odd_rates_and_lengths(tmp_path, rate):
    odd = RICH.replace(rate=rate, n_samples=2999, segments=[RICH.segments[0], Segment(GAP, 2999, 60.3)])
    export(odd, path := tmp_path / "a.edf")
    notes = mne.io.read_raw(path, verbose="error").annotations
    with pyedflib.EdfReader(str(path)) as file:
        for onsets, _, texts in file.readAnnotations(), (notes.onset, None, notes.description):
            samples = dict(zip(texts, np.rint(onsets * rate), strict=True))
            assert (samples["EDGE boundary"], samples["Stimulus/S  1"]) == (GAP, 2500)
    assert read_quietly(path).segments[1].onset == 60.3


def test_discontinuous_edf_is_an_option_that_warns_of_what_it_does_to_others(tmp_path):
    path = tmp_path / "a.edf"
    assert "pyedflib refuses" in export(RICH, path, discontinuous=True)
    assert [segment.onset for segment in read_quietly(path).segments] == [0, 60.3]
    with pytest.raises(OSError, match="discontinuous"):
        pyedflib.EdfReader(str(path))


def test_fieldtrip_has_a_trial_a_segment_with_types_units_and_events(exports):
    file = pymatreader.read_mat(exports["a.mat"].path)
    data, events = file["data"], file["event"]
    assert_array_equal(np.hstack(data["trial"]), DATA)
    assert [time[0] for time in data["time"]] == [0, 60.3]
    assert data["hdr"]["chantype"] == [c.type.replace("stim", "trigger") for c in CHANNELS]
    assert data["hdr"]["chanunit"] == [c.unit or "unknown" for c in CHANNELS]
    assert (events["sample"], events["duration"]) == ([e.sample + 1 for e in EVENTS], [e.duration for e in EVENTS])
    assert events["type"] == ["go", "BAD_muscle", "spike", "Stimulus"]
    assert "ties to channels or the marks of bad channels" in exports["a.mat"].told


def test_mne_takes_fieldtrips_microvolts_for_volts(tmp_path):
    export(eegkit.from_array(DATA[:2], RATE, ["F3", "F4"]), tmp_path / "a.mat")
    raw = mne.io.read_raw_fieldtrip(tmp_path / "a.mat", mne.create_info(["F3", "F4"], RATE, "eeg"))
    assert_array_equal(raw.get_data(), DATA[:2])


def test_h5py_has_signalplants_samples_and_marks(exports):
    with h5py.File(exports["a.h5"].path) as file:
        assert_array_equal(file["Data"], DATA)
        marks = [(m["SampleLeft"], m["Info"].decode(), m["SampleRight"] - m["SampleLeft"]) for m in file["Marks"]]
    assert marks == [(e.sample, e.label, e.duration) for e in EVENTS]
    assert all(words in exports["a.h5"].told for words in ("ties to", "bad channels", "types of Heart", "the gaps"))


def test_pandas_has_samples_times_and_events(exports):
    path = exports["a.csv"].path
    table, events = pd.read_csv(path, index_col="time"), pd.read_csv(path.with_suffix(".events.tsv"), sep="\t")
    assert_array_equal(table.to_numpy(np.float32).T, DATA)
    assert table.index[GAP - 1 : GAP + 1].tolist() == [(GAP - 1) / RATE, 60.3]
    rows = zip(events["sample"], events["trial_type"], events["duration"], strict=True)
    assert list(rows) == [(e.sample, e.label, e.duration / RATE) for e in EVENTS]
    assert all(words in exports["a.csv"].told for words in ("ties to", "bad channels", "types of Heart"))


@pytest.mark.parametrize("suffix", [".vhdr", ".edf", ".bdf", ".set", ".mat", ".h5", ".csv", ".fif"])
def test_plain_eeg_gives_no_warning(tmp_path, suffix):
    plain = eegkit.from_array(DATA[:3], RATE, ["F3", "F4", "Cz"], events=EVENTS[:2])
    assert export(plain, tmp_path / f"a{suffix}") == ""


@pytest.mark.parametrize("name", ["a.vhdr", *EDF, "a.set", "a.mat", "a.fif"])
def test_eegkit_gets_back_what_it_wrote(exports, name):
    back = read_quietly(exports[name].path)
    assert [event for event in back.events if not event.label.startswith("Status/")] == EVENTS
    assert back.segments == RICH.segments
    assert list(back.channels) == [replace(c, bad=c.bad and name not in EDF) for c in CHANNELS]
    assert_array_equal(back.get(channels=TRIGGERS), DATA[6:])


@pytest.mark.parametrize("name", ["a.vhdr", *EDF, "a.set", "a.fif"])
def test_files_of_the_first_release_read_as_it_read_them(name):
    folder = Path(__file__).with_name("released")
    back = read_quietly(folder / name)
    assert json.loads((folder / "as_read.json").read_text())[name] == {
        "channels": [[c.name, c.type, c.unit, c.bad] for c in back.channels],
        "events": [[e.sample, e.label, e.duration, list(e.channels)] for e in back.events],
        "segments": [[s.start, s.stop, s.onset] for s in back.segments],
        "start": back.start_time.isoformat(),
        "sums": pytest.approx(back.get().sum(axis=1, dtype=float).tolist(), abs=1e-3),
    }
