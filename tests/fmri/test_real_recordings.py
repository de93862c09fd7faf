"""The scanner's steps on the real recordings of ../shared."""

import numpy as np
import pytest
from scipy import signal

import eegkit
from benchmarks.common import shared_script
from benchmarks.qrs import beats_of
from tests.fmri.scans import MAY_LEAVE_SOME, marks, runs
from tests.formats.builders import OWN_READER

pytestmark = [MAY_LEAVE_SOME, pytest.mark.filterwarnings("ignore:(qrs. there is no ECG|narrowband. removed a line)")]


@pytest.fixture
def cases(shared):
    return shared_script("real_cases", shared)


@pytest.fixture
def scanned(shared):
    return eegkit.read(shared / "data" / "scanner" / "nfrtime_30ch_500Hz.vhdr")


def test_the_slice_harmonics_go_and_the_band_around_them_stays(cases):
    figures = cases.gradient(lambda recording: eegkit.apply(recording, "fastr"))
    assert figures.pop("kept") > 0.97
    assert max(map(abs, figures.values())) < 3


@pytest.mark.filterwarnings("ignore:.*montage")
@pytest.mark.parametrize("seed", [0, 1])
def test_the_pulse_artifact_goes_and_added_dipoles_stay(cases, seed):
    figures = cases.pulse(eegkit.Pipeline.load("fmri").run, seed)
    assert figures["rms"] < 9
    assert figures["kept"] > 0.95


def test_a_brief_dead_time_is_found_without_markers(scanned):
    marked, unmarked = (eegkit.apply(recording, "fastr") for recording in (scanned, scanned.replace(events=[])))
    assert (runs(unmarked)[0]["slices"], runs(unmarked)[0]["pause_ms"]) == pytest.approx((30, 0.6), abs=0.1)
    assert np.abs(unmarked.get() - marked.get())[:, 4500:10_000].max() < 50


def test_a_head_movement_is_marked(scanned):
    mark = marks(eegkit.Pipeline.load("fmri").run(scanned), "BAD_pulse")[-1]
    assert np.array([mark.sample, mark.sample + mark.duration]) / 250 == pytest.approx([29, 32], abs=0.6)


@pytest.mark.parametrize(("down", "sign"), [(1, 1), (2, -1), (4, 1)])
def test_r_is_found_before_a_larger_flow_wave(shared, down, sign):
    with np.load(shared / "data" / "scanner" / "cwregr_ecg_chained_synthetic.npz") as known:
        ecg, beats = sign * signal.resample_poly(known["data"], 1, down, axis=1), known["beats"]
    found = beats_of(eegkit.apply(eegkit.from_array(ecg, 1000 / down, ["ECG"]), "qrs"))
    np.testing.assert_allclose(found * down, beats, atol=10)


@pytest.mark.parametrize("name", ["Subject00_1.edf", "Subject22_1.edf", "eeg_burst_eg.edf"])
def test_narrowband_leaves_eeg_from_outside_a_scanner_as_it_is(shared, name):
    recording = eegkit.read(shared / "data" / "eeg" / name)
    before, after = (each.get(channels="eeg") for each in (recording, eegkit.apply(recording, "narrowband")))
    assert np.var(after - before, axis=1).sum() < 0.02 * before.var(axis=1).sum()


@pytest.mark.parametrize("study", ["ds005795", "ds007216"])
@OWN_READER
def test_loops_are_loops_whatever_a_bids_table_says(shared, tmp_path, study):
    table = (shared / "data" / "scanner" / "headers" / f"{study}_channels.tsv").read_text(encoding="utf-8-sig")
    names = [line.split("\t")[0] for line in table.splitlines()[1:]]
    eegkit.write(
        eegkit.from_array(np.zeros((len(names), 500), np.float32), 500, names), tmp_path / "sub-1_task-a_eeg.vhdr"
    )
    (tmp_path / "sub-1_task-a_channels.tsv").write_text(table, encoding="utf-8")
    read = eegkit.read(tmp_path / "sub-1_task-a_eeg.vhdr")
    assert sorted(c.name for c in read.channels if c.type == "loop") == ["CWL1", "CWL2", "CWL3", "CWL4"]
