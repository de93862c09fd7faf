"""A search of a folder takes each recording once, and nothing else."""

import gzip

import h5py
import mne
import numpy as np
import pytest

import eegkit
from eegkit_formats import eegkit_readers
from tests.formats import builders, rare_builders
from tests.formats.builders import counts, read_quietly
from tests.formats.test_conformance import BUILDERS


def taken(folder):
    def is_taken(path):
        head = path.read_bytes()[:4096] if path.is_file() else b""
        readers = [r for r in eegkit_readers() if r.detect(path, head) or path.name.lower().endswith(r.suffixes)]
        return any(reader.is_recording(path) for reader in readers)

    return sorted(path.name for path in folder.iterdir() if is_taken(path))


def rows(line, n=60):
    return "".join(line.format(index) + "\n" for index in range(n))


@pytest.mark.parametrize("kind", BUILDERS)
def test_each_format_is_taken_once(tmp_path, kind):
    path = BUILDERS[kind](tmp_path)
    assert taken(tmp_path) == [path.name]


@pytest.mark.parametrize("suffix", [".vhdr", ".set", ".csv", ".mat", ".h5", ".fif"])
def test_a_short_export_is_taken_once(tmp_path, suffix):
    events = [eegkit.Event(1, "1")] * 50
    eegkit.write(eegkit.from_array(np.float32(counts(2, 5)), 100, ["Cz", "Pz"], events=events), tmp_path / f"a{suffix}")
    assert taken(tmp_path) == [f"a{suffix}"]


def test_the_data_of_a_renamed_header_is_not_taken(tmp_path):
    builders.brainvision(tmp_path, counts(2, 100)).rename(tmp_path / "renamed.vhdr")
    assert taken(tmp_path) == ["renamed.vhdr"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("README.txt", rows("Recorded in room {} on 2 days.")),
        ("notes.txt", "1 2 3\n"),
        ("empty.txt", ""),
        ("participants.tsv", rows("{}\t31")),
        ("ages.csv", "subject,age\n" + rows("{},31")),
        ("sub-1_events.tsv", rows("{}\t0\t1")),
        ("markers.tsv", "onset\tduration\n" + rows("{}\t0")),
        ("sub-1_electrodes.tsv", rows("{}\t1\t2\t3")),
        ("features.csv", "channel,mean,std\n" + rows("E{},1.5,2.5")),
        ("numbered.csv", "channel,start_s,delta\n" + rows("{},1.5,2.5")),
        ("summary.csv", "recording,status,seconds,rate,samples\n" + rows("{}.edf,done,1,2,3")),
        ("other.dat", "\1\2\3" * 1000),
        ("table.data", rows("{},1")),
        ("photo.raw", "II*\0"),
        ("affine.mat", "1 0 0 0\n" * 4),
    ],
    ids=lambda value: value[:20],
)
def test_other_files_are_left(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    assert taken(tmp_path) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("content", [rows("{} -2.5"), "Name: X\nCz;Pz;Oz\n" + rows("{},5;2;3")], ids=["bare", "titled"])
def test_a_table_of_samples_is_taken(tmp_path, content, encoding):
    (tmp_path / "a.txt").write_text(content, encoding)
    assert taken(tmp_path) == ["a.txt"]


def test_containers_without_a_recording_are_left(tmp_path):
    rare_builders.mat(tmp_path / "scores.mat", {"scores": np.ones((40, 3))})
    rare_builders.mat(tmp_path / "bare.mat", {"x": np.ones((3, 4000))})
    with h5py.File(tmp_path / "model.h5", "w") as file:
        file["weights"] = np.ones((3, 4000))
    assert taken(tmp_path) == ["bare.mat"]


@pytest.mark.parametrize("suffix", [".edf", ".vhdr", ".set", ".mat", ".h5", ".fif", ".eeg", ".gdf"])
@pytest.mark.parametrize("content", [b"", b"MATLAB, but cut off"])
def test_a_damaged_recording_is_taken_so_that_it_is_reported(tmp_path, suffix, content):
    (tmp_path / f"a{suffix}").write_bytes(content)
    assert taken(tmp_path) == [f"a{suffix}"]


def test_only_the_first_part_of_continuous_fif_is_taken(tmp_path):
    raw = eegkit.from_array(counts(8, 100_000), 1000, list("abcdefgh")).to_mne()
    parts = raw.save(tmp_path / "a_raw.fif", split_size="2MB", verbose="error")
    mne.make_fixed_length_epochs(raw.crop(0, 3), verbose="error").save(tmp_path / "b-epo.fif", verbose="error")
    (tmp_path / "c.fif.gz").write_bytes(gzip.compress(parts[1].read_bytes(), 1))
    (tmp_path / "run-1.fif").write_bytes(parts[0].read_bytes())
    assert taken(tmp_path) == ["a_raw.fif", "run-1.fif"]
    assert set(read_quietly(parts[0]).files) == set(parts)


def test_the_real_recordings_are_taken(shared):
    folders = {path.parent for path in (shared / "data").rglob("*") if ".mff" not in str(path.parent)}
    for folder in folders:
        wanted = (".vhdr", ".edf", ".bdf", ".set", ".mat", ".mff", ".csv", ".cnt", ".gdf", ".data", ".ahdr", ".xdf")
        found = [name for name in taken(folder) if not name.endswith(".txt")]
        named = (
            path for path in folder.iterdir() if path.suffix.lower() in wanted or path.name.endswith("Curry 7.dat")
        )
        assert found == sorted(path.name for path in named)
