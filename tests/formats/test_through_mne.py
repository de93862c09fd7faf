"""The formats that are read through MNE open, with the right scale and types."""

import logging
import sys
from functools import partial

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError
from eegkit_formats.through_mne import MneReader
from tests.formats import mne_builders as build
from tests.formats.builders import counts, cut, marks, read_quietly

DATA = counts(3, 400, most=100)
USUAL, ALL_EEG = ["eeg", "eeg", "ecg"], ["eeg"] * 3
# A name, its builder, microvolts a count, and types.
BUILT = [
    ("16.cnt", build.neuroscan, 0.5, USUAL),
    ("32.cnt", partial(build.neuroscan, dtype="<i4"), 0.5, USUAL),
    ("stated.cnt", partial(build.neuroscan, dtype="<i4", stated=400), 0.5, USUAL),
    ("misstated.cnt", partial(build.neuroscan, stated=123), 0.5, USUAL),
    ("ant.cnt", build.ant, 0.5, USUAL),
    ("ant64.cnt", partial(build.ant, large=True), 0.5, USUAL),
    ("a.data", build.nicolet, 0.5, USUAL),
    ("a.lay", build.persyst, 0.5, USUAL),
    ("a.EEG", build.nihon_kohden, 3200 / 32768, USUAL),
    ("blocks.EEG", partial(build.nihon_kohden, bounds=(0, 140, 300, 400)), 3200 / 32768, USUAL),
    ("counts.raw", build.egi, 32767 / 65536, ALL_EEG),
    ("floats.raw", partial(build.egi, floats=True), 0.5, ALL_EEG),
    ("a.nxe", build.eximia, 5000 / 65535, ALL_EEG),
    ("a.nedf", build.nedf, 400_000 / 8_388_607, USUAL),
    *((f"a.ns{number}", build.nsx, 0.5, ["seeg", "seeg", "ecg"]) for number in range(2, 7)),
]
CURRY = "test_bdf_stim_channel Curry 7"


@pytest.fixture
def wild(shared):
    return shared / "data" / "wild"


@pytest.mark.parametrize(("name", "builder", "gain", "types"), BUILT, ids=[case[0] for case in BUILT])
def test_a_built_file_gives_its_microvolts_and_types(tmp_path, name, builder, gain, types):
    builder(tmp_path / name, DATA)
    recording = read_quietly(tmp_path / name)
    rows, rate = ([4, 5, 6], 1450) if name == "a.nxe" else ([0, 1, 2], 200)
    assert (recording.rate, recording.n_samples) == (rate, 400)
    assert [(recording.channels[row].type, recording.channels[row].unit) for row in rows] == [(t, "uV") for t in types]
    for start, stop in [(0, 400), (133, 318)]:
        assert_allclose(recording.get(start, stop, rows), gain * DATA[:, start:stop], atol=0.01)


def test_every_suffix_is_tried_or_known_as_untried():
    tried = {"." + name.partition(".")[2].lower() for name, *_ in BUILT} | {".fif", ".fif.gz", ".gdf", ".cdt"}
    assert set(MneReader.suffixes) - tried == {".sqd", ".con", ".ds", ".snirf"}


@pytest.mark.parametrize("name", ["a.fif", "a.fif.gz"])
def test_fif_keeps_its_types_unless_a_name_says_otherwise(tmp_path, name):
    info = mne.create_info(["Cz", "ECG", "Pz", "EMG", "LA1"], 200, ["eeg", "eeg", "misc", "eog", "seeg"])
    raw = mne.io.RawArray(1e-6 * counts(5, 400, most=100), info, verbose="error")
    raw.save(tmp_path / name, verbose="error")
    recording = eegkit.read(tmp_path / name)
    assert [channel.type for channel in recording.channels] == ["eeg", "ecg", "misc", "eog", "seeg"]
    assert_allclose(recording.get(channels="Cz"), 1e6 * raw.get_data("Cz"), rtol=1e-6)
    assert eegkit.from_mne(raw).channels[1].type == "eeg"


def test_persyst_opens_by_either_file_and_is_one_recording(tmp_path):
    build.persyst(tmp_path / "a.lay", DATA)
    recording = eegkit.read(tmp_path / "a.dat")
    assert (marks(recording), {file.name for file in recording.files}) == ([(50, "7", 0)], {"a.lay", "a.dat"})
    assert not MneReader.is_recording(tmp_path / "a.dat")


def test_ant_has_the_events_beside_it(tmp_path):
    build.ant(tmp_path / "a.cnt", DATA)
    (tmp_path / "a.trg").write_text("0.005 6\n0.25 1425 7\n")
    assert marks(eegkit.read(tmp_path / "a.cnt")) == [(50, "7", 0)]


def test_nihon_kohdens_blocks_are_segments(tmp_path):
    build.nihon_kohden(tmp_path / "a.eeg", DATA, (0, 140, 300, 400))
    assert [segment.start for segment in read_quietly(tmp_path / "a.eeg").segments] == [0, 140, 300]


@pytest.mark.parametrize(
    ("name", "builder"),
    [("a.cnt", build.neuroscan), ("a.cnt", build.ant), ("a.data", build.nicolet), ("a.nedf", build.nedf)],
)
def test_a_cut_off_file_is_called_so(tmp_path, name, builder):
    builder(tmp_path / name, DATA)
    cut(tmp_path / name, 300)
    with pytest.raises(EegkitError, match="is cut off"):
        eegkit.read(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"text\n" * 400, "neither"), (b"RIFF\0\0\0\0WAVE", "neither"), (b"RIFF\0\0\0\0CNT " + bytes(900), "unfinished")],
    ids=["text", "sound", "unfinished"],
)
def test_a_foreign_or_unfinished_cnt_file_crashes_nothing(tmp_path, content, words):
    (tmp_path / "a.cnt").write_bytes(content)
    with pytest.raises(EegkitError, match=words):
        eegkit.read(tmp_path / "a.cnt")


@pytest.mark.parametrize(("name", "package"), [("a.cnt", "antio"), ("a.cdt", "curryreader")])
def test_a_missing_package_is_named(tmp_path, monkeypatch, name, package):
    build.ant(tmp_path / "a.cnt", DATA)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(EegkitError, match=f"package {package}.*extra `formats`"):
        eegkit.read((tmp_path / "a.cnt").rename(tmp_path / name))


@pytest.mark.parametrize(
    ("name", "facts", "types"),
    [
        ("scan41_short.cnt", (128, 3070, 400, 6), {"HEOG": "eog"}),
        ("test_nicolet_raw.data", (29, 512, 256, 0), {"FP1": "eeg", "ECG": "ecg", "EOG1": "eog"}),
        (f"{CURRY}.dat", (3, 5000, 500, 18), {"C3": "eeg", "C4": "eeg", "Cz": "eeg"}),
        ("test_1ch.gdf", (1, 4500, 150, 0), {"ECG": "ecg"}),
    ],
)
def test_a_vendors_file_opens(wild, monkeypatch, name, facts, types):
    monkeypatch.setattr(logging.root, "handlers", [])
    recording = read_quietly(wild / name)
    assert (*recording.get().shape, recording.rate, len(recording.events)) == facts
    assert types.items() <= {(channel.name, channel.type) for channel in recording.channels}
    assert MneReader.is_recording(wild / name)
    assert not logging.root.handlers


def test_curry_8_opens(wild, tmp_path):
    """It holds the sections of version 7 in one header."""
    parts = {suffix: (wild / f"{CURRY}{suffix}").read_bytes() for suffix in (".dat", ".dap", ".rs3", ".cef")}
    version = b"VERSION_INFO START\n   FileVersion = 804\nVERSION_INFO END\n"
    header = b"\n".join(part.removeprefix(b"\xef\xbb\xbf") for part in (version, parts[".dap"], parts[".rs3"]))
    for suffix, content in {"": parts[".dat"], ".dpa": header, ".cef": parts[".cef"]}.items():
        (tmp_path / f"a.cdt{suffix}").write_bytes(content)
    recording, older = read_quietly(tmp_path / "a.cdt"), read_quietly(wild / f"{CURRY}.dat")
    assert (recording.channels, recording.events) == (older.channels, older.events)
    assert_array_equal(recording.get(), older.get())
    assert_allclose(recording.get(), np.frombuffer(parts[".dat"], "<f4").reshape(-1, 3).T, rtol=1e-6)
