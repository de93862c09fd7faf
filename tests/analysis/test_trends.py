import csv

import numpy as np
import pytest

import eegkit
from benchmarks.scenes.newborn import discontinuous
from eegkit._core.context import ShortBlocks
from eegkit_analysis import trends
from eegkit_viewer.report import write_report

SAMPLES, INTERVALS = discontinuous()
RECORDING = eegkit.from_array(SAMPLES, 256, ["EEG C3-Ref", "EEG P3-Ref"])


def of_sine(hertz, rate=256, size=80):
    wave = 5000 + size / 2 * np.sin(2 * np.pi * hertz * np.arange(45 * rate) / rate + 1)
    return {key: values[0, 1] for key, values in trends(eegkit.from_array(wave, rate, ["C3"])).values.items()}


@pytest.mark.parametrize("rate", [100, 250, 2048])
@pytest.mark.parametrize("hertz", [3, 5, 10, 13])
def test_a_sine_gives_its_size_from_peak_to_peak_rising_by_12_db_a_decade(hertz, rate):
    found = of_sine(hertz, rate)
    for level in ("lower", "median", "upper"):
        assert found[f"aeeg_{level}_uV"] == pytest.approx(80 * 10 ** (12 * np.log10(hertz / 10) / 20), rel=0.04)
        assert found[f"reeg_{level}_uV"] == pytest.approx(80, rel=0.04)
    assert found["suppression_ratio"] == 0


@pytest.mark.parametrize("hertz", [0.5, 1, 25, 50, 60])
def test_the_aeeg_rejects_drift_muscle_and_line_noise(hertz):
    assert of_sine(hertz)["aeeg_upper_uV"] < 0.01 * 80


@pytest.mark.parametrize(("size", "ratio"), [(23, 1), (27, 0)])
def test_the_threshold_is_from_peak_to_peak(size, ratio):
    assert of_sine(5, size=size)["suppression_ratio"] == ratio


def test_simulated_intervals_are_found():
    found = trends(RECORDING)
    for line in range(2):
        np.testing.assert_allclose(found.intervals[line], INTERVALS, atol=0.5)
        assert found.complete[line].all()
        assert found.values["bursts"][line].sum() == len(INTERVALS)
        assert found.values["longest_interval_s"][line].max() == pytest.approx(np.diff(INTERVALS).max(), abs=0.6)
        assert found.values["suppression_ratio"][line].mean() == pytest.approx(np.diff(INTERVALS).sum() / 600, abs=0.02)


@pytest.mark.parametrize("window", [1, 7.3, 15])
def test_blocks_do_not_matter(window):
    whole, cut = (trends(RECORDING, window=window, runtime=runtime) for runtime in (None, ShortBlocks()))
    for key, values in whole.values.items():
        np.testing.assert_allclose(cut.values[key], values, rtol=1e-6, err_msg=key)
    np.testing.assert_array_equal(cut.intervals[0], whole.intervals[0])
    np.testing.assert_array_equal(cut.complete[0], whole.complete[0])


def test_gaps_and_bad_stretches_cut_an_interval_and_count_as_no_suppression():
    first, second = (round(256 * INTERVALS[index].mean()) for index in np.argsort(np.diff(INTERVALS)[:, 0])[-2:])
    recording = RECORDING.replace(
        segments=[eegkit.Segment(0, first), eegkit.Segment(first, RECORDING.n_samples, 9000)],
        events=[eegkit.Event(second, "BAD", 256, ("EEG P3-Ref",))],
    )
    found = trends(recording, ["C3", "C3-P3"])
    assert [int((~own).sum()) for own in found.complete] == [2, 4]
    assert found.values["bursts"][0].sum() == len(INTERVALS)
    all_bad = trends(RECORDING.replace(events=[eegkit.Event(0, "BAD", 60 * 256)]))
    assert all(np.isnan(values[:, :4]).all() for values in all_bad.values.values())


def test_a_derivation_is_the_difference():
    formed, given = trends(RECORDING, "c3-p3"), trends(eegkit.from_array(SAMPLES[0] - SAMPLES[1], 256, ["C3-P3"]))
    np.testing.assert_allclose(formed.values["aeeg_median_uV"], given.values["aeeg_median_uV"])
    with pytest.raises(eegkit.EegkitError, match="no channel 'C3-O1'"):
        trends(RECORDING, "C3-O1")


def test_the_real_newborns_large_bursts_end_intervals(shared):
    found = trends(eegkit.read(shared / "data/eeg/eeg_burst_eg.edf"), ["Fp1-T3", "C3-P3"])
    bursts = np.array([20.7, 62.8, 81, 125, 144.5, 198])  # Model-labelled, from the traces.
    for spans in found.intervals:
        assert not ((spans[:, :1] < bursts) & (bursts < spans[:, 1:])).any()
        assert spans[0, 1] == pytest.approx(19.8, abs=1)
    assert 0.8 < found.values["suppression_ratio"].mean() < 0.95
    assert np.median(found.values["aeeg_lower_uV"]) < 3


def test_the_command_and_the_report(command, tmp_path):
    eegkit.write(RECORDING, tmp_path / "a.parquet")
    tables = ("-o", tmp_path / "a.csv", "--intervals", tmp_path / "b.csv")
    assert "research measures" in command("trends", tmp_path / "a.parquet", *tables).out
    rows, intervals = (list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("a.csv", "b.csv"))
    assert (len(rows), rows[1]["start_s"], len(intervals)) == (80, "15.0", 2 * len(INTERVALS))
    write_report(RECORDING, tmp_path / "a.html")
    assert "linear up to 10 µV" in (tmp_path / "a.html").read_text(encoding="utf-8")
