"""BIDS tables: what mne-bids writes and reads, and inheritance."""

import json

import mne
import mne_bids
import numpy as np
import pytest
from numpy.testing import assert_allclose

import eegkit
from eegkit import EegkitWarning
from eegkit.dsp.electrodes import standard_site
from tests.formats import builders
from tests.formats.builders import counts, marks

NAMES = ["Fp1", "Fz", "Cz", "Pz", "T8", "h"]


def placed(folder, tables=None, markers=(), name="sub-1_task-a_run-2_eeg"):
    """500 Hz, in sub-1/eeg. `tables` are by their path from the dataset's root."""
    (home := folder / "sub-1" / "eeg").mkdir(parents=True)
    for where, text in (tables or {}).items():
        (folder / where).write_text(text)
    return builders.brainvision(home, counts(2, 900, most=99), markers=list(markers)).rename(home / f"{name}.vhdr")


def events(*rows):
    return "onset\tduration\ttrial_type\tvalue\n" + "".join("\t".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("format", ["BrainVision", "EDF"])
def test_a_tree_of_mne_bids_reads_as_there(tmp_path, format):
    info = mne.create_info(NAMES, 5000, ["eeg"] * 5 + ["ecg"])
    raw = mne.io.RawArray(counts(6, 20_000, most=99) * 1e-6, info, verbose="error")
    sites = {name: 0.09 * np.array(standard_site(name)) for name in NAMES[:5]}
    landmarks = {"nasion": [0, 0.1, 0], "lpa": [-0.08, 0, 0], "rpa": [0.08, 0, 0]}
    raw.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head", **landmarks))
    raw.info["bads"] = ["Cz"]
    raw.set_annotations(mne.Annotations([0.5002, 1.1, 1.1, 2], [0, 0, 0, 0.5], ["face", "tone", "face", "BAD_move"]))
    path = mne_bids.BIDSPath(subject="1", task="a", root=tmp_path)
    path = mne_bids.write_raw_bids(raw, path, allow_preload=True, format=format, verbose="error")
    theirs, ours = mne_bids.read_raw_bids(path, verbose="error"), eegkit.read(path.fpath)
    expected = [(round(note["onset"] * 5000), note["description"]) for note in theirs.annotations]
    assert sorted((event.sample, event.label) for event in ours.events) == sorted(expected)
    assert [event.duration for event in ours.events if event.label == "BAD_move"] == [2500]
    assert [c.type for c in ours.channels] == theirs.get_channel_types()
    assert [c.name for c in ours.channels if c.bad] == theirs.info["bads"] == ["Cz"]
    assert_allclose([c.position for c in ours.channels[:5]], [c["loc"][:3] for c in theirs.info["chs"][:5]], atol=1e-6)
    assert_allclose(ours.get(), theirs.get_data() * 1e6, atol=1e-3)


@pytest.mark.parametrize(
    ("tables", "label"),
    [
        ({"task-a_events.tsv": "root"}, "root"),
        ({"task-a_events.tsv": "root", "sub-1/sub-1_task-a_events.tsv": "subject"}, "subject"),
        ({"sub-1/eeg/sub-1_task-a_events.tsv": "runs", "sub-1/eeg/sub-1_task-a_run-1_events.tsv": "other"}, "runs"),
        ({"sub-1/eeg/sub-1_task-a_events.tsv": "runs", "sub-1/eeg/sub-1_task-a_run-2_events.tsv": "own"}, "own"),
        ({"task-b_events.tsv": "other", "../task-a_events.tsv": "beyond the root"}, None),
    ],
)
def test_the_nearest_table_without_a_foreign_entity_applies(tmp_path, tables, label):
    path = placed(tmp_path / "study", {where: events((1, 0, text, 1)) for where, text in tables.items()})
    assert marks(eegkit.read(path)) == ([(500, label, 0)] if label else [])


def test_values_tell_conditions_apart(tmp_path):
    table = events((0.2, 0, "stimulus", 11), (0.4, 0, "stimulus", 12), (0.6, 0, "key", 1), (0.8, 0, "n/a", 5))
    recording = eegkit.read(placed(tmp_path, {"task-a_events.tsv": table}))
    assert [event.label for event in recording.events] == ["stimulus/11", "stimulus/12", "key", "5"]


def test_a_stretch_that_begins_before_the_recording_keeps_its_part(tmp_path):
    recording = eegkit.read(placed(tmp_path, {"task-a_events.tsv": events((-1, 1.5, "BAD_early", 1))}))
    assert marks(recording) == [(0, "BAD_early", 250)]


def test_a_rounded_onset_finds_its_marker_and_the_scanners_markers_stay(tmp_path):
    markers = ["Response,R128,101,1,0", "Stimulus,S  7,103,1,0", "Response,R128,401,1,0", "Stimulus,S  9,603,1,0"]
    table = events((0.20, 0, "face", 7), (0.80, 0, "with a volume", "n/a"), (1.21, 0, "house", "n/a"))
    recording = eegkit.read(placed(tmp_path, {"task-a_events.tsv": table}, markers))
    assert [(event.sample, event.label) for event in recording.events] == [
        (100, "Response/R128"),
        (102, "face"),
        (400, "Response/R128"),
        (400, "with a volume"),
        (602, "house"),
    ]


@pytest.mark.parametrize("system", ["EEGLAB", "CapTrak", "Other"])
@pytest.mark.parametrize(("unit", "size"), [("mm", 90), ("cm", 9), ("n/a", 90)])
def test_positions_come_in_metres_with_the_nose_forward(tmp_path, system, unit, size):
    sites = np.array([standard_site(name) for name in NAMES[:5]])
    path = builders.edf(tmp_path, dict(zip(NAMES, counts(6, 100, most=99), strict=True)), 1)
    rows = "".join(f"{name}\t{y}\t{-x}\t{z}\n" for name, (x, y, z) in zip(NAMES, size * sites, strict=False))
    (tmp_path / "sub-1_space-x_electrodes.tsv").write_text(f"name\tx\ty\tz\n{rows}h\tn/a\tn/a\tn/a\n")
    described = {"EEGCoordinateSystem": system, "EEGCoordinateUnits": unit}
    (tmp_path / "sub-1_space-x_coordsystem.json").write_text(json.dumps(described))
    channels = builders.read_quietly(path.rename(tmp_path / "sub-1_task-a_eeg.edf")).channels
    assert_allclose([channel.position for channel in channels[:5]], 0.09 * sites, atol=1e-9)
    assert channels[5].position is None


def test_a_unit_in_the_table_counts_only_where_the_file_has_none(tmp_path, shared):
    recording = eegkit.read(shared / "data/wild/sub-unit_task-a_eeg.edf")
    assert {(c.type, c.unit) for c in recording.channels} == {("eeg", "uV")}
    assert np.median(recording.get().std(axis=1)) == pytest.approx(15, rel=0.05)
    path = placed(tmp_path)
    (tmp_path / "channels.tsv").write_text(f"name\tunits\n{eegkit.read(path).channel_names[0]}\tV\n")
    assert_allclose(eegkit.read(path).get(), eegkit.read(path, sidecars=False).get())


def test_an_empty_table_is_passed_over_and_repeated_names_go_in_order(shared):
    with pytest.warns(EegkitWarning, match=r"events\.tsv is empty"):
        assert eegkit.read(shared / "data/wild/sub-empty_task-a_eeg.edf").n_samples == 15_000
    channels = eegkit.read(shared / "data/wild/sub-twice_task-a_eeg.edf").channels
    assert [(c.type, c.bad) for c in channels] == [("eeg", False), ("ecg", False), ("emg", True)]
