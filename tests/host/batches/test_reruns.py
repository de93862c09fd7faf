import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import eegkit
from eegkit import Event, Runtime, run_batch
from eegkit._core import staging
from eegkit._core.batch.ledger import stamps
from eegkit._core.batch.summary import QualityFigures
from eegkit._core.pipeline import with_read_options
from eegkit._core.recording import HistoryEntry
from tests.host.batches.study import files, pipeline, put, statuses, summary, troubled
from tests.host.kit import Scale, noise, registry_with

TRIPLE = {"method": "scale", "factor": 3}


@pytest.fixture
def finished():
    put("study/a.tab"), put("study/b.tab", seed=1)
    return run_batch(pipeline(), "study", "out")


def test_a_rerun_skips_what_is_finished_and_keeps_its_figures(finished):
    before = stamps(Path("out").glob("*.parquet"))
    put("study/c.tab")
    again = run_batch(pipeline({"method": "SCALE", "factor": 2}), "study", "out", runtime=Runtime(threads=1))
    assert statuses(again) == ["skipped", "skipped", "done"]
    assert stamps(Path("out").glob("[ab].parquet")) == before
    assert again[0].figures == finished[0].figures
    assert float(summary("out")["a.parquet"]["amplitude_after_uV"]) == finished[0].figures["amplitude_after_uV"]
    assert statuses(run_batch(pipeline(), "study", "out", overwrite=True)) == ["done"] * 3


def test_a_changed_input_is_done_again_even_with_its_old_size_and_time(finished):
    status = Path("study/a.tab").stat()
    os.utime(put("study/a.tab", seed=5), ns=(status.st_atime_ns, status.st_mtime_ns))
    assert Path("study/a.tab").stat().st_size == status.st_size
    assert statuses(run_batch(pipeline(), "study", "out")) == ["done", "skipped"]
    np.testing.assert_array_equal(eegkit.read("out/a.parquet").get(), pipeline().run("study/a.tab").get())


@pytest.mark.parametrize("change", [lambda: pipeline(TRIPLE), lambda: with_read_options(pipeline(), {"rate": 50})])
def test_a_changed_config_is_done_again(finished, change):
    assert statuses(run_batch(change(), "study", "out")) == ["done", "done"]
    assert statuses(run_batch(change(), "study", "out")) == ["skipped", "skipped"]


def test_the_result_of_a_named_file_is_replaced_only_with_overwrite(finished):
    assert statuses(run_batch(pipeline(), "study/a.tab", "out")) == ["skipped"]
    (outcome,) = run_batch(pipeline(TRIPLE), "study/a.tab", "out")
    assert "the config changed since. Choose another folder, or pass --overwrite" in outcome.error


def test_a_missing_part_of_a_result_is_made_again():
    run_batch(pipeline(), put("study/a.tab"), "out", suffix=".head")
    Path("out/a.body").unlink()
    assert statuses(run_batch(pipeline(), "study/a.tab", "out", suffix=".head")) == ["done"]
    assert Path("out/a.body").exists()


def test_what_the_batch_did_not_make_is_never_replaced(finished):
    Path("out/a.parquet").write_text("edited")
    Path("out/c.parquet").write_text("foreign")
    for name in ("a", "b", "c"):
        put(f"other/{name}.tab", seed=7)
    kept = stamps(Path("out").glob("*.parquet"))
    errors = [outcome.error for outcome in run_batch(pipeline(), "other", "out")]
    for error, cause in zip(
        errors, ["was changed since", "result of another recording", "exists already"], strict=True
    ):
        assert cause in error
    assert stamps(Path("out").glob("*.parquet")) == kept
    assert Path("out/summary.csv").read_text(encoding="utf-8").count(",b.parquet,") == 2


def test_a_study_and_its_results_may_move(finished):
    shutil.copytree("study", "moved/study"), shutil.copytree("out", "moved/out")
    assert statuses(run_batch(pipeline(), "moved/study", "moved/out")) == ["skipped", "skipped"]
    assert statuses(run_batch(pipeline(TRIPLE), "moved/study", "out")) == ["done", "done"]


@pytest.mark.parametrize("survived", range(4))
def test_a_stop_at_any_rename_is_mended_by_a_rerun(monkeypatch, survived):
    run_batch(pipeline(), put("study/a.tab").parent, "out", suffix=".head")
    place, calls = staging._place, iter(range(99))

    def interrupted(*arguments):
        if next(calls) >= survived:
            raise KeyboardInterrupt
        place(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(staging, "_place", interrupted) or run_batch(pipeline(TRIPLE), "study", "out", suffix=".head")
    assert not run_batch(pipeline(TRIPLE), "study", "out", suffix=".head")[0].error
    assert Path("out/a.body").read_bytes() == pipeline(TRIPLE).run("study/a.tab").get().T.tobytes()
    assert files("out") == ["a.body", "a.head", "index.html", "summary.csv"]


def test_the_ledger_of_format_version_1_is_understood():
    put("study/a.tab"), put("out/a.parquet")
    entry = {
        **{
            "format_version": 1,
            "output": "a.parquet",
            "source": "/study/a.tab",
            "version": "0.1.0",
            "report": {},
            "used": {},
        },
        **{"config": "c0651336f031702ba66331f0", "replaced": {}, "warnings": [], "seconds": 1.5, "figures": {"x": 1}},
        **{"inputs": stamps([Path("study/a.tab")]), "outputs": stamps([Path("out/a.parquet")])},
    }
    Path("out/.eegkit").mkdir()
    file = Path("out/.eegkit/result-f4d086daefaeb4a710f64e0a.json")
    file.write_text(json.dumps(entry))
    (outcome,) = run_batch(pipeline(), "study", "out")
    assert (outcome.status, outcome.seconds, outcome.figures) == ("skipped", 1.5, {"x": 1})
    file.write_text('{"format_version": 1')
    assert "exists already" in run_batch(pipeline(), "study", "out")[0].error
    file.write_text('{"format_version": 1}')
    assert "exists already" in run_batch(pipeline(), "study", "out")[0].error


def test_one_bad_recording_does_not_stop_the_rest(tmp_path):
    for name, order in {"a": "raise", "b": "exit", "d": "warn", "=e": "Fz"}.items():
        put(f"study/{name}.tab", order)
    Path("study/c.tab").touch()
    heard = []
    run_batch(troubled(tmp_path), "study", "out", runtime=Runtime(warn=heard.append))
    rows = summary("out")
    assert [row["status"] for row in rows.values()] == ["done", "failed", "failed", "failed", "done"]
    assert "a.tab: trouble: it failed unexpectedly (ZeroDivisionError: a bug, in line " in rows["a.parquet"]["error"]
    assert "the file is empty" in rows["c.parquet"]["error"]
    assert (rows["d.parquet"]["warnings"], heard) == ("trouble: =odd", [f"{Path('study/d.tab')}: trouble: =odd"])
    assert "'=e.parquet" in rows
    assert files("out") == ["=e.parquet", "d.parquet", "index.html", "summary.csv"]


def test_the_summary_keeps_the_rows_of_other_batches_and_spares_the_users_edits(finished):
    Path("study/c.tab").touch()
    run_batch(pipeline(), "study/c.tab", "out")
    Path("out/summary.csv").write_text("my notes")
    run_batch(pipeline(), "study/a.tab", "out")
    assert Path("out/summary.csv").read_text() == "my notes"
    assert [row["status"] for row in summary("out", "summary-2.csv").values()] == ["skipped", "done", "failed"]
    run_batch(pipeline(), put("study/c.tab"), "out")
    run_batch(pipeline(), "study/a.tab", "out")
    assert [row["error"] for row in summary("out", "summary-2.csv").values()] == ["", "", ""]


def test_the_figures_are_those_of_the_result():
    original = noise(1000)
    runs = [{"rms": 1, "kind": "a"}, {"rms": 5, "kind": "b"}, {"rms": 2, "kind": "c"}]
    result = pipeline(TRIPLE).run(original)
    result = result.replace(
        events=[Event(0, "BAD_a", 100), Event(50, "BAD_b", 100), Event(60, "BAD_c", 10), Event(500, "good", 100)],
        history=[HistoryEntry("m", {}, {"runs": runs, "hz": [50, 100]}, ""), HistoryEntry("m", {}, {"x": 1}, "")],
    )
    measured = QualityFigures(original, result, Runtime())
    measured.watched.get()
    figures = measured.cells()
    assert 60 < figures.pop("largest_second_after_uV") < 80
    assert figures.pop("amplitude_before_uV") == pytest.approx(20, rel=0.05)
    assert figures.pop("amplitude_after_uV") == pytest.approx(60, rel=0.05)
    assert figures == {
        **{"channels": 3, "rate_hz": 100, "duration_s": 10, "bad_channels": 0, "bad_time_percent": 15},
        **{"m.runs": 3, "m.runs.rms": 2, "m.runs.kind": "a; b; c", "m.hz": "50; 100", "m#2.x": 1},
    }


def test_a_report_is_added_to_a_finished_result_and_goes_with_it(cli, plugins):
    from tests.host.kit import offering

    def report(recording, path, original, *, registry, runtime):
        path.write_text(str(recording.history[0].parameters["factor"]))

    plugins["reports"] = offering(report_writers={"html": report}, presets={"double": '[[step]]\nmethod = "scale"'})
    put("study/a.tab")
    cli("run triple study -o out")
    assert "skipped" in cli("run triple study -o out --report").out
    assert Path("out/a.html").read_text() == "3.0"
    assert "done again, since the config changed" in cli("run double study -o out --report").out
    assert Path("out/a.html").read_text() == "2.0"
    cli("run triple study -o out")
    assert not Path("out/a.html").exists()
    cli("run triple study -o out --report")
    cli("run double study -o out --report --suffix head")
    assert (Path("out/a.html").read_text(), Path("out/a.head.html").read_text()) == ("3.0", "2.0")
    Path("out/a.html").write_text("my notes")
    cli("run double study -o out")
    assert "'a.html' exists already" in cli("run double study -o out --report", 1).err
    assert Path("out/a.html").read_text() == "my notes"


def test_a_report_passes_its_progress_to_the_batchs_callback():
    def report(recording, path, original, *, registry, runtime):
        runtime.progress("drawing", 0, 1)

    def cancel(task, done, total):
        if task == "drawing":
            raise LookupError

    steps = eegkit.Pipeline([], registry=registry_with(report_writers={"html": report}))
    with pytest.raises(LookupError):
        run_batch(steps, put("a.tab"), "out", report=True, runtime=Runtime(progress=cancel))


def test_a_file_that_a_step_reads_counts_as_input():
    class Calibrate(Scale):
        name = "calibrate"

        def run(self, recording, context):
            return recording.replace(files=[Path("gains.txt")])

    steps = eegkit.Pipeline([{"method": "calibrate"}], registry=registry_with(steps=[Calibrate]))
    put("study/a.tab"), put("gains.txt")
    assert [run_batch(steps, "study", "out")[0].status for _ in range(2)] == ["done", "skipped"]
    put("gains.txt", seed=1)
    assert statuses(run_batch(steps, "study", "out")) == ["done"]


def test_a_result_keeps_its_name_when_a_namesake_comes(finished):
    eegkit.write(noise(), "study/a.parquet")
    assert statuses(run_batch(pipeline(), "study", "out")) == ["done", "skipped", "skipped"]
    assert list(summary("out")) == ["a.parquet", "a.parquet.parquet", "b.parquet"]


def test_the_summary_shows_rebuilt_channels_a_brief_outlier_and_the_reports_warnings(tmp_path):
    from tests.filters.test_bad_stretches import NAMES, T, during, eeg, on, truth

    eegkit.write(
        eeg(on("O1", 5000 * np.sin(40 * T) * during(0.2, 0.7)) - on("Cz", truth()[NAMES.index("Cz")])),
        tmp_path / "a.parquet",
    )
    steps, heard = eegkit.Pipeline([{"method": "bad-channels"}, {"method": "interpolate"}]), []
    for _ in range(2):
        (outcome,) = run_batch(
            steps, tmp_path / "a.parquet", tmp_path / "out", report=True, runtime=Runtime(warn=heard.append)
        )
        (row,) = summary(tmp_path / "out").values()
        assert (row["bad_channels"], row["warnings"]) == ("1", " | ".join(outcome.warnings))
        assert float(row["largest_second_after_uV"]) == pytest.approx(2500, rel=0.05)
        assert float(row["amplitude_after_uV"]) > 3 * truth().std()
        assert sum("times its usual RMS" in text for text in outcome.warnings) == 1
    assert sum("times its usual RMS" in text for text in heard) == 1
