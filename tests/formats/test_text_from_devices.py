"""Text as headsets and clinical systems write it: stated rates, times of packets, and rare markers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eegkit
from eegkit import EegkitError, EegkitWarning
from tests.formats.builders import counts, marks, read_quietly, spans

VALUES = counts(600, 2, most=400) / 8


def saved(folder, lines, name="a.csv"):
    (folder / name).write_text("\n".join([*lines, ""]))
    return folder / name


def timed(folder, times):
    return saved(folder, ["time,Cz", *(f"{time:.3f},{index % 17}" for index, time in enumerate(times))])


@pytest.mark.parametrize("file", ["openbci_new.txt", "openbci_old.txt"])
def test_openbci_has_eight_channels_of_eeg_at_its_stated_rate(shared, file):
    recording = eegkit.read(shared / "data/wild" / file)
    assert [channel.type for channel in recording.channels] == ["eeg"] * 8 + ["misc"] * 3
    assert (recording.rate, spans(recording)) == (250, [(0, 5000, 0)])
    assert_allclose(recording.get(0, 1)[[0, 8], 0], [20000.29, 0.012])


def test_a_real_file_with_times_of_packets(shared):
    with pytest.warns(EegkitWarning, match="times are those of packets.*256 Hz"):
        recording = eegkit.read(shared / "data/wild/packet_times.csv")
    assert (recording.rate, spans(recording)) == (256, [(0, 7200, 0)])


@pytest.mark.parametrize(("rate", "size"), [(250, 120), (256, 12), (128, 32), (500, 10), (1000, 64)])
@pytest.mark.parametrize("spacing", [0, 0.0002, 1], ids=["one time", "burst", "even"])
@pytest.mark.parametrize("pause", [0, 5])
def test_packets_give_the_true_rate_and_only_true_pauses(tmp_path, rate, size, spacing, pause):
    packets = 30 * rate // size
    arrivals = np.arange(packets) * size / rate + np.random.default_rng(0).uniform(0, 0.02, packets)
    arrivals[packets // 3 :] += pause
    recording = read_quietly(
        timed(tmp_path, (17 + arrivals[:, None] + np.arange(size) * min(spacing, 1 / rate)).ravel())
    )
    assert recording.rate == rate
    assert [segment.start for segment in recording.segments] == [0, packets // 3 * size][: 1 + bool(pause)]


def test_late_packets_that_catch_up_are_no_pause(tmp_path):
    times = np.repeat(np.arange(600) * 0.04, 10)
    times[2000:2200] = times[2200]
    recording = read_quietly(timed(tmp_path, times))
    assert (recording.rate, len(recording.segments)) == (250, 1)


@pytest.mark.parametrize(("size", "period"), [(100, 3), (200, 0.9), (49, 0.2)])
@pytest.mark.parametrize("given", [None, 250])
def test_many_true_gaps_stay(tmp_path, size, period, given):
    times = (period * np.arange(20)[:, None] + np.arange(size) / 250).ravel()
    recording = read_quietly(timed(tmp_path, times), rate=given)
    assert (recording.rate, len(recording.segments)) == (250, 20)


def test_bursts_more_than_a_second_apart_are_packets(tmp_path):
    times = (2 * np.arange(20)[:, None] + np.arange(512) * 2e-5).ravel()
    recording = read_quietly(timed(tmp_path, times))
    assert (recording.rate, len(recording.segments)) == (256, 1)


@pytest.mark.parametrize(
    ("head", "first", "message"),
    [
        (["# Sample Rate = 500 Hz", "time,C3,C4"], np.arange(600) / 250, "times mean 250 Hz"),
        (["TimePoints=900 SamplingInterval[ms]=4", "Cz,C3,C4"], VALUES[:, 0], "states 900 samples, but holds 600"),
        (["%Sample Rate = 250 Hz", "Sample Index,C3,C4"], np.r_[:300, 340:640] % 256, "counter skips 1 time"),
    ],
)
def test_what_contradicts_the_rows_is_warned_of(tmp_path, head, first, message):
    with pytest.warns(EegkitWarning, match=message):
        eegkit.read(saved(tmp_path, [*head, *(f"{at},{a},{b}" for at, (a, b) in zip(first, VALUES, strict=True))]))


@pytest.mark.parametrize(
    "line",
    ["%Sample Rate = 512.0 Hz", "# sampling_frequency: 0.512 kHz", "Sampling rate (Hz);512", "// fs=512, gain=2"],
)
def test_a_stated_rate_is_used_unless_the_user_gives_one(tmp_path, line):
    path = saved(tmp_path, [line, "C3,C4", *(f"{a},{b}" for a, b in VALUES)])
    assert eegkit.read(path).rate == 512
    with pytest.warns(EegkitWarning, match="states 512 Hz"):
        assert eegkit.read(path, rate=100).rate == 100


def test_a_rate_that_may_be_one_or_a_thousand_is_asked_for(tmp_path):
    with pytest.raises(EegkitError, match="Give the sampling rate"):
        eegkit.read(saved(tmp_path, ["# Sample rate: 1,000 Hz", "C3,C4", *(f"{a},{b}" for a, b in VALUES)]))


@pytest.mark.parametrize("name", ["a.m00", "a.mul", "a.txt"])
def test_nihon_kohdens_export_has_its_rate_and_scale(tmp_path, name):
    head = "TimePoints=600 Channels=2 BeginSweep[ms]=0.00 SamplingInterval[ms]=3.906 Bins/uV=4.000 Time=10:11:12"
    recording = eegkit.read(saved(tmp_path, [head, " Fp1-A1 Fp2-A2", *(f" {a} {b}" for a, b in VALUES)], name))
    assert (recording.rate, recording.channel_names) == (256, ["Fp1-A1", "Fp2-A2"])
    assert_allclose(recording.get(), VALUES.T / 4)


@pytest.mark.parametrize("at", [3, 500])
@pytest.mark.parametrize("cell", ["blink", "7"])
@pytest.mark.parametrize(("heading", "ending"), [(",Elements", ""), (",Elements", ","), (",Marker", ""), ("", "")])
def test_a_rare_last_cell_is_an_event(tmp_path, at, cell, heading, ending):
    rows = [f"{a},{b}" + (f",{cell}" if index == at else ending) for index, (a, b) in enumerate(VALUES)]
    recording = read_quietly(saved(tmp_path, [f"C3,C4{heading}", *rows]), rate=100)
    assert (recording.channel_names, marks(recording)) == (["C3", "C4"], [(at, cell, 0)])
    assert len(recording.warnings) == (not heading)
    assert_allclose(recording.get(), VALUES.T)


def test_a_row_for_a_marker_alone_is_no_sample(tmp_path):
    rows = [f"{index / 100},{a},{b}," for index, (a, b) in enumerate(VALUES)]
    recording = eegkit.read(saved(tmp_path, ["time,C3,C4,Elements", *rows[:50], "0.495,,,/blink", *rows[50:]]))
    assert (recording.rate, marks(recording)) == (100, [(50, "/blink", 0)])
    assert_allclose(recording.get(), VALUES.T)


@pytest.mark.parametrize(("file", "label"), [("rare_last_cell.csv", "blink"), ("unnamed_last_cell.csv", "1")])
def test_real_files_with_a_rare_last_cell(shared, file, label):
    recording = read_quietly(shared / "data/wild" / file)
    assert (recording.channel_names[0], len(recording.channels), marks(recording)) == ("RAW_TP9", 4, [(900, label, 0)])
