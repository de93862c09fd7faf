import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError
from eegkit.testing import check_reader
from tests.formats.builders import counts, cut, marks, read_quietly, spans
from tests.formats.library_builders import BEGAN, MEF_BEGAN, mef

COUNTS = counts(2, 1000, most=300)


def paused(row, factor=0.5, unit="uV"):
    return 250, factor, unit, [(0, COUNTS[row, :600]), (10, COUNTS[row, 600:])]


def at(seconds):
    return MEF_BEGAN + round(seconds * 1e6)


def test_a_session_of_pymef_is_read_and_the_reader_conforms(tmp_path):
    records = {
        None: [
            {"type": "Note", "time": at(1), "text": "awake"},
            {"type": "SyLg", "time": at(1), "text": "patient Rossi"},
            {"type": "EDFA", "time": at(10.4), "duration": 200_000, "text": "stim"},
        ],
        "ECG": [{"type": "Note", "time": at(2), "text": "loose"}],
    }
    path = mef(tmp_path / "a.mefd", {"LA1": paused(0), "ECG": paused(1, 0.002, "mV")}, records=records)
    recording = check_reader(path)
    assert_allclose(recording.get(), COUNTS * [[0.5], [2]], rtol=2e-7)
    assert recording.channel_names == ["LA1", "ECG"]
    assert spans(recording) == [(0, 600, 0), (600, 1000, 10)]
    assert marks(recording) == [(250, "awake", 0), (500, "loose", 0), (700, "stim", 50)]
    assert recording.events[1].channels == ("ECG",)
    assert recording.start_time.isoformat() == BEGAN.isoformat()
    assert "Rossi" not in repr(vars(recording))


def test_a_password_opens_it_and_is_not_kept(tmp_path):
    path = mef(tmp_path / "a.mefd", {"LA1": paused(0)}, passwords=("first", "second"))
    with pytest.raises(EegkitError, match=r"encrypted.*password="):
        eegkit.read(path)
    with pytest.raises(EegkitError, match="password is wrong"):
        eegkit.read(path, password="third")
    for password in "first", "second":
        with eegkit.read(path, password=password) as recording:
            assert_array_equal(recording.get(), COUNTS[:1] / 2)
        assert password not in repr(recording.origin)


def test_slower_channels_are_raised_and_missing_samples_are_nan(tmp_path):
    def wave(rate, seconds):
        return np.rint(10_000 * np.sin(2 * np.pi * 3 * np.arange(round(rate * seconds)) / rate))

    slow = 100, 0.01, "uV", [(0, wave(100, 2.4)), (10, wave(100, 1.6))]
    path = mef(tmp_path / "a.mefd", {"A1": (250, 1, "uV", [(0, COUNTS[1, :600])]), "A2": paused(0), "A3": slow})
    recording = read_quietly(path)
    samples = recording.get()
    assert_array_equal(samples[0], np.r_[COUNTS[1, :600], np.full(400, np.nan)])
    assert_allclose(samples[2, 60:540], wave(250, 2.4)[60:540] / 100, atol=0.02)
    assert_allclose(recording.get(660, 940, "A3")[0], wave(250, 1.6)[60:340] / 100, atol=0.02)
    assert "raised to 250 Hz: A3." in recording.warnings[0]
    assert "hold NaN there: A1." in recording.warnings[1]


@pytest.mark.parametrize("drift", [0.3, -0.3])
def test_blocks_whose_times_drift_keep_every_sample_and_make_no_gap(tmp_path, drift):
    runs = [(index * (100 + drift) / 250, part) for index, part in enumerate(COUNTS[0].reshape(10, 100))]
    records = {None: [{"type": "Note", "time": at(runs[9][0]), "text": "late"}]}
    recording = eegkit.read(mef(tmp_path / "a.mefd", {"A1": (250, 1, "uV", runs)}, records=records))
    assert_array_equal(recording.get(), COUNTS[:1])
    assert (spans(recording), marks(recording)) == ([(0, 1000, 0)], [(900, "late", 0)])


def test_blocks_that_overlap_are_reported(tmp_path):
    runs = [(0, COUNTS[0, :500]), (1.9, COUNTS[0, 500:])]
    recording = read_quietly(mef(tmp_path / "a.mefd", {"A1": (250, 1, "uV", runs)}))
    assert_array_equal(recording.get()[0], np.delete(COUNTS[0], np.s_[475:500]))
    assert "blocks overlap" in recording.warnings[0]


def test_a_channel_without_a_factor_keeps_its_counts(tmp_path):
    recording = read_quietly(mef(tmp_path / "a.mefd", {"A1": paused(0, factor=0)}))
    assert_array_equal(recording.get(), COUNTS[:1])
    assert recording.channels[0].unit == ""
    assert "without a conversion factor" in recording.warnings[0]


@pytest.mark.parametrize(("suffix", "n_bytes"), [("tdat", 40), ("tidx", 56), ("tidx", 5), ("tmet", 8000)])
@pytest.mark.parametrize("segment", [0, 1])
def test_a_cut_off_file_is_refused_on_opening(tmp_path, suffix, n_bytes, segment):
    path = mef(tmp_path / "a.mefd", {"A1": paused(0)})
    cut(sorted(path.rglob(f"*.{suffix}"))[segment], n_bytes)
    with pytest.raises(EegkitError, match="damaged or cut off"):
        eegkit.read(path)


def test_a_damaged_block_is_refused_and_a_folder_without_channels_too(tmp_path):
    path = mef(tmp_path / "a.mefd", {"A1": paused(0)})
    file = min(path.rglob("*.tdat"))
    raw = bytearray(file.read_bytes())
    raw[1350] ^= 1
    file.write_bytes(raw)
    with pytest.raises(EegkitError, match="CRC"):
        eegkit.read(path).get()
    shutil.rmtree(path / "A1.timd")
    with pytest.raises(EegkitError, match="no MEF 3 session"):
        eegkit.read(path)
