import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import mne_bids
import numpy as np
import pytest

import eegkit
from benchmarks.scenes import eyes

MARKUP = "=<b>x<b>"
STEPS = eegkit.Pipeline([{"method": "highpass"}, {"method": "reference-avg"}])
QUIET = eegkit.Runtime(warn=lambda _: None)


def test_the_index_flags_outliers_links_reports_and_keeps_text_as_text(tmp_path, browser):
    for number in range(5):
        recording = eyes.scene(8, 10, 100, number)[0]
        scaled = eegkit.from_array(recording.get() * (30 if number == 3 else 1), 100, eyes.EIGHT)
        eegkit.write(scaled.replace(warnings=[MARKUP]), tmp_path / f"study/sub-0{number}/a #1.parquet")
    (tmp_path / f"study/{MARKUP}.edf").write_text("broken")
    eegkit.run_batch(STEPS, tmp_path / "study", tmp_path / "out", runtime=QUIET)
    eegkit.run_batch(STEPS, tmp_path / "study/sub-01/a #1.parquet", tmp_path / "out", report=True, runtime=QUIET)
    page = browser.new_page()
    page.goto((tmp_path / "out/index.html").as_uri())
    assert page.locator("tbody td:first-child").all_inner_texts() == [MARKUP, "00", "01", "02", "03", "04"]
    assert page.locator("b").count() == 0
    page.check("#flagged")
    assert page.locator("tbody td:first-child:visible").all_inner_texts() == [MARKUP, "03"]
    page.uncheck("#flagged")
    page.click("tbody a")
    assert page.title() == "a #1.parquet: eegkit report"
    page.close()


@pytest.mark.parametrize("again", ["study/sub-1/rest.vhdr", "study/sub-1"])
def test_one_subject_again_updates_its_row_and_result(tmp_path, again):
    for number in range(2):
        eegkit.write(eyes.scene(8, 10, 100, number)[0], tmp_path / f"study/sub-{number}/rest.vhdr", runtime=QUIET)
    eegkit.run_batch(STEPS, tmp_path / "study", tmp_path / "out")
    (tmp_path / "out/index.html").write_text("mine")
    (outcome,) = eegkit.run_batch(STEPS.part(0, 1), tmp_path / again, tmp_path / "out")
    assert (outcome.status, outcome.output) == ("done", tmp_path / "out/sub-1/rest.parquet")
    assert len(list((tmp_path / "out").rglob("*.parquet"))) == 2
    assert len((tmp_path / "out/summary.csv").read_text().splitlines()) == 3
    assert (tmp_path / "out/index.html").read_text() == "mine"
    assert (tmp_path / "out/index-2.html").read_text().count("<tr class") == 2


@pytest.fixture(scope="module")
def derivative(tmp_path_factory):
    """Of a raw BIDS tree with a cap and contacts, and of a file with no BIDS name."""
    folder = tmp_path_factory.mktemp("bids")
    events = [eegkit.Event(100, "go"), eegkit.Event(300, "BAD_muscle", 50, ("E2",), 2.5), eegkit.Event(900, "=1+1\t")]
    cap = eyes.scene(12, 20, 100)[0].replace(
        events=events, segments=[eegkit.Segment(0, 1000), eegkit.Segment(1000, 2000, 30)]
    )
    changes = {0: {"bad": True}, 9: {"type": "eog"}, 10: {"type": "ecg", "name": "-ECG"}, 11: {"type": "misc"}}
    cap = cap.replace(channels=[replace(channel, **changes.get(row, {})) for row, channel in enumerate(cap.channels)])
    depth = eegkit.from_array(cap.get(), 100, [f"{shaft}{n}" for shaft in "AB" for n in range(1, 7)], "seeg")
    eegkit.write(cap, folder / "raw/sub-01/ses-a/eeg/sub-01_ses-a_task-rest_run-02_eeg.parquet")
    eegkit.write(depth, folder / "raw/sub-02/ieeg/sub-02_task-sleep_ieeg.parquet")
    eegkit.write(eyes.scene(8, 20, 100)[0], folder / "other/Anna B.parquet")
    (folder / "raw/dataset_description.json").write_text("{}")
    (folder / "raw/task-rest_eeg.json").write_text('{"PowerLineFrequency": 60, "SamplingFrequency": 1}')
    out = folder / "raw/derivatives/eegkit"
    outcomes = eegkit.run_batch(STEPS, [folder / "raw", folder / "other"], out, bids=True, runtime=QUIET)
    assert [outcome.error for outcome in outcomes] == [None] * 3
    eegkit.Review.beside(outcomes[0].output).write_text("")
    return out, cap, outcomes


def test_the_validator_accepts_the_derivative(derivative):
    out, _, outcomes = derivative
    assert [outcome.output.relative_to(out).as_posix() for outcome in outcomes] == [
        "sub-01/ses-a/eeg/sub-01_ses-a_task-rest_run-02_desc-clean_eeg.vhdr",
        "sub-02/ieeg/sub-02_task-sleep_desc-clean_ieeg.vhdr",
        "sub-AnnaB/eeg/sub-AnnaB_task-unknown_desc-clean_eeg.vhdr",
    ]
    validator = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run([validator, "--json", out], capture_output=True, text=True)
    assert [issue for issue in json.loads(done.stdout)["issues"]["issues"] if issue["severity"] == "error"] == []
    assert done.returncode == 0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_mne_bids_reads_back_types_bad_channels_events_and_positions(derivative):
    _, cap, outcomes = derivative
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(outcomes[0].output), verbose="error")
    assert raw.get_channel_types() == [channel.type for channel in cap.channels]
    assert (raw.info["bads"], raw.info["line_freq"], raw.ch_names[10]) == (["E1"], 60, "'-ECG")
    assert list(zip(raw.annotations.onset, raw.annotations.duration, raw.annotations.description, strict=True)) == [
        (1, 0, "go"),
        (3, 0.5, "BAD_muscle"),
        (9, 0, "'=1+1"),
        (10, 0, "BAD boundary"),
        (10, 0, "EDGE boundary"),
    ]
    np.testing.assert_allclose(raw.info["chs"][1]["loc"][:3], cap.channels[1].position, atol=1e-6)
    np.testing.assert_allclose(1e6 * raw.get_data("eeg"), STEPS.run(cap).get(channels="eeg"), atol=1e-3)
    depth = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(outcomes[1].output), verbose="error")
    assert set(depth.get_channel_types()) == {"seeg"}


def test_the_sidecars_say_what_was_done_and_a_rerun_skips(derivative):
    out, _, outcomes = derivative
    described = json.loads(outcomes[0].output.with_suffix(".json").read_text())
    assert "average" in described["EEGReference"]
    assert [step["method"] for step in described["eegkit"]["history"]] == ["highpass", "reference-avg"]
    (table,) = outcomes[0].output.parent.glob("*events.tsv")
    row = list(csv.DictReader(table.read_text().splitlines(), delimiter="\t"))[1]
    assert (row["channel"], row["score"], row["sample"]) == ("E2", "2.5", "300")
    assert {outcome.status for outcome in eegkit.run_batch(STEPS, out.parents[1], out, bids=True)} == {"skipped"}


@pytest.mark.parametrize(
    ("output", "suffix", "message"),
    [
        ("a.vhdr", None, "Give -o a folder"),
        ("new", ".parquet", "allows no .parquet"),
        ("raw", None, "a raw BIDS dataset"),
    ],
)
def test_what_bids_does_not_allow_is_refused(derivative, output, suffix, message):
    folder = derivative[0].parents[2]
    with pytest.raises(eegkit.EegkitError, match=message):
        eegkit.run_batch(STEPS, folder / "other", folder / output, suffix=suffix, bids=True)
