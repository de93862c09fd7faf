"""With a real scheduler and two worker processes on loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import eegkit
from eegkit import Runtime, run_batch
from eegkit._core.batch import workers as cluster
from eegkit._core.batch.inputs import BatchJob
from tests.host.batches.study import files, pipeline, put, statuses, summary, wait_for

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

INSTALLED = """
import eegkit
from eegkit.plugin import Step

class Offset(Step):
    name = "offset"
    def run(self, recording, context):
        return recording.replace(read=lambda *asked: recording.get(*asked) + 1)

eegkit_steps = eegkit.hookimpl(lambda: [Offset])
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder on which a third party's plugin is installed."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "lab_offset.py").write_text(INSTALLED)
    (folder / "lab_offset-1.dist-info").mkdir()
    (folder / "lab_offset-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: lab-offset\nVersion: 1\n")
    (folder / "lab_offset-1.dist-info/entry_points.txt").write_text("[eegkit]\nlab = lab_offset\n")
    return folder


@pytest.fixture(scope="module")
def client(site, pytestconfig):
    import dask
    from distributed import Client, LocalCluster

    with pytest.MonkeyPatch.context() as patch, dask.config.set({"distributed.scheduler.allowed-failures": 1}):
        patch.setattr(sys, "path", [*sys.path, str(pytestconfig.rootpath), str(site)])
        settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(site / "dask")}
        with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as local, Client(local) as connected:
            yield connected


def trouble(tmp_path):
    (tmp_path / "marks").mkdir()
    return pipeline({"method": "trouble", "marks": str(tmp_path / "marks")})


def test_the_command_gives_the_local_runs_results_with_installed_and_local_plugins(client, site):
    for seed, name in enumerate(["a/x", "a/y", "b/x"]):
        data = np.random.default_rng(seed).normal(0, 20, (4, 5000))
        eegkit.write(eegkit.from_array(data, 250, ["Fz", "Cz", "Pz", "Oz"]), f"study/{name}.edf")
    Path("study/cut.edf").write_bytes(b"0       ")
    Path("mine.py").write_text(INSTALLED.replace('"offset"', '"mine"'))
    methods = ["highpass", "offset", "mine", "reference-avg"]
    Path("my.toml").write_text("".join(f'[[step]]\nmethod = "{name}"\n' for name in methods))
    command = [sys.executable, "-m", "eegkit", "run", "my.toml", "study", "--plugin", "mine.py", "-o"]
    for more in (["here"], ["there", "--scheduler", client.scheduler.address]):
        done = subprocess.run(
            command + more, env=os.environ | {"PYTHONPATH": str(site)}, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr.splitlines()[-1]) == (1, "error: 1 of 4 recordings failed."), done.stderr
    assert files("there") == files("here") == ["a/x.parquet", "a/y.parquet", "b/x.parquet", "index.html", "summary.csv"]
    for name in files("here")[:-2]:
        assert Path("there", name).read_bytes() == Path("here", name).read_bytes()


def test_both_workers_work_and_a_rerun_skips(client, tmp_path):
    put("study/a.tab", "meet"), put("study/b.tab", "meet")
    steps = trouble(tmp_path)
    outcomes = run_batch(steps, "study", "out", client=client)
    assert {outcome.figures["trouble.process"] for outcome in outcomes} == set(client.run(os.getpid).values())
    assert [outcome.input for outcome in outcomes] == [Path("study/a.tab"), Path("study/b.tab")]
    assert statuses(run_batch(steps, "study", "out", client=client, jobs=1)) == ["skipped", "skipped"]


def test_a_plugin_that_the_workers_lack_is_explained(client, monkeypatch):
    put("a.tab").with_name("only_here.py").write_text(INSTALLED)
    monkeypatch.syspath_prepend(Path.cwd())
    steps = pipeline()
    steps._registry.register(__import__("only_here"))
    (outcome,) = run_batch(steps, "a.tab", "out", client=client)
    assert "No module named 'only_here'). Install the same eegkit and plugins there" in outcome.error


def test_a_worker_that_does_not_share_the_file_system_writes_nothing():
    outcome = cluster._clean(BatchJob(put("a.tab"), Path("out/a.parquet")), b"", Runtime(), Path("out/beacon"))
    assert "a file system that all workers share" in outcome.error
    assert not Path("out").exists()


def test_cancelling_stops_the_tasks_that_have_begun(client, tmp_path):
    put("study/a.tab", "linger")

    def progress(task, done, total):
        if Path("marks/a.tab").exists():
            raise LookupError

    with pytest.raises(LookupError):
        run_batch(trouble(tmp_path), "study", "out", client=client, runtime=Runtime(progress=progress))
    wait_for(lambda: files("out") == ["index.html", "summary.csv"], 20)


def test_a_killed_workers_recording_is_done_again(client, tmp_path):
    put("study/a.tab", "die-once"), put("study/b.tab")
    before = set(client.run(os.getpid).values())
    assert statuses(run_batch(trouble(tmp_path), "study", "out", client=client)) == ["done", "done"]
    np.testing.assert_array_equal(eegkit.read("out/a.parquet").get(), pipeline().run("study/a.tab").get() / 2)
    assert files("out") == ["a.parquet", "b.parquet", "index.html", "summary.csv"]
    client.wait_for_workers(2)
    assert len(before - set(client.run(os.getpid).values())) == 1


def test_a_recording_that_kills_every_worker_fails_alone(client, tmp_path):
    for name, order in {"a": "die", "b": "Fz", "c": "Fz", "d": "Fz"}.items():
        put(f"study/{name}.tab", order)
    outcomes = run_batch(trouble(tmp_path), "study", "out", client=client)
    assert [bool(outcome.error) for outcome in outcomes] == [True, False, False, False]
    assert "KilledWorker" in summary("out")["a.parquet"]["error"]
    assert files("out") == ["b.parquet", "c.parquet", "d.parquet", "index.html", "summary.csv"]


def test_a_scheduler_that_does_not_answer_is_explained(cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        printed = cli(f"run triple in.tab -o out --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}", 1)
    assert "Start one with `dask scheduler`" in printed.err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "extra `cluster`" in cli("run triple in.tab -o out --scheduler x", 1).err
