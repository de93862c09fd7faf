import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import eegkit
from eegkit import EegkitWarning, Runtime, run_batch
from tests.host.batches.study import files, pipeline, put, statuses, troubled, wait_for

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def test_jobs_run_at_once_share_the_resources_and_equal_a_serial_run(tmp_path, capfd):
    for seed, order in enumerate(["meet", "meet", "print", "warn", "Fz"]):
        put(f"study/{seed}.tab", order, seed)
    with pytest.warns(EegkitWarning, match=r"3\.tab: trouble: =odd"):
        outcomes = run_batch(troubled(tmp_path), "study", "out", jobs=2, runtime=Runtime(threads=4, memory=10**9))
    assert len({outcome.figures["trouble.process"] for outcome in outcomes} - {os.getpid()}) == 2
    for outcome in outcomes:
        assert (outcome.figures["trouble.threads"], outcome.figures["trouble.memory"]) == (2, 500_000_000)
        serial = pipeline({"method": "centre"}).run(outcome.input)
        np.testing.assert_array_equal(eegkit.read(outcome.output).get(), serial.get())
    assert capfd.readouterr() == ("", "chatter\n")
    assert statuses(run_batch(troubled(tmp_path), "study", "out")) == ["skipped"] * 5


def test_too_little_memory_lowers_the_jobs(tmp_path):
    put("study/a.tab"), put("study/b.tab")
    with pytest.warns(EegkitWarning, match="allows 1 of 2 jobs at once. For all, give --memory 512MB"):
        outcomes = run_batch(troubled(tmp_path), "study", "out", jobs=2, runtime=Runtime(memory=300_000_000))
    assert len({outcome.figures["trouble.process"] for outcome in outcomes}) == 1


def dying(tmp_path):
    (tmp_path / "marks").mkdir()
    return pipeline({"method": "trouble", "marks": str(tmp_path / "marks")})


@posix
def test_a_worker_that_dies_costs_only_its_recording(tmp_path):
    for name, order in {"a": "die", "b": "Fz", "c": "Fz"}.items():
        put(f"study/{name}.tab", order)
    outcomes = run_batch(dying(tmp_path), "study", "out", jobs=2)
    assert statuses(outcomes) == ["failed", "done", "done"]
    assert "a.tab: its worker process died (signal 9)" in outcomes[0].error
    assert files("out") == ["b.parquet", "c.parquet", "index.html", "summary.csv"]


def test_a_callback_that_raises_ends_the_workers(tmp_path):
    put("study/a.tab", "hang"), put("study/b.tab", "hang")

    def progress(task, done, total):
        if len(list(Path("out").glob(".eegkit-partial-*/*.parquet"))) == 2:
            raise LookupError("enough")

    with pytest.raises(LookupError, match="enough"):
        run_batch(dying(tmp_path), "study", "out", jobs=2, runtime=Runtime(progress=progress))
    assert not any(psutil.pid_exists(int(mark.read_text())) for mark in Path("marks").iterdir())
    assert files("out") == ["index.html", "summary.csv"]
    assert Path("out/summary.csv").read_text(encoding="utf-8").count("not run") == 2


SCRIPT = """
import sys
from typing import Annotated
from pydantic import AfterValidator, Field
import eegkit
from eegkit.plugin import Step
from tests.host.batches import study

class Flip(Step):
    name = "flip"
    sign: Annotated[float, AfterValidator(lambda percent: percent / 100), Field(alias="percent")]
    def run(self, recording, context):
        return recording.replace(read=lambda *asked: self.sign * recording.get(*asked))

eegkit_steps = eegkit.hookimpl(lambda: [Flip])
registry = eegkit.Registry(installed=False)
registry.register(sys.modules[__name__])
registry.register(study)
steps = [{"method": "trouble", "marks": "marks"}, {"method": "flip", "percent": -100}]
eegkit.run_batch(eegkit.Pipeline(steps, registry=registry), "study", "out", jobs=2)
"""


@posix
def test_a_script_needs_no_main_guard_and_its_workers_do_not_outlive_it(pytestconfig):
    put("study/a.tab", "hang"), put("study/b.tab")
    Path("marks").mkdir()
    Path("script.py").write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, "script.py"], env=os.environ | {"PYTHONPATH": str(pytestconfig.rootpath)}
    ) as run:
        try:
            wait_for(lambda: Path("out/b.parquet").exists() and any(Path("out").glob(".eegkit-partial-*/a.parquet")))
            worker = psutil.Process(int(Path("marks/a.tab").read_text()))
        finally:
            run.kill()
    wait_for(lambda: not any(Path("out").glob(".eegkit-partial-*/a.parquet")), 20)
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, 20)
    np.testing.assert_array_equal(eegkit.read("out/b.parquet").get(), -pipeline().run("study/b.tab").get() / 2)
