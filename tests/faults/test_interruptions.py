"""The real command, killed, interrupted, short of disk and doubled."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import eegkit
from tests.host.batches.study import files, summary, wait_for
from tests.host.kit import noise

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

PLUGIN = """
import hashlib, os, signal, threading, time
from pathlib import Path
import eegkit
from eegkit.plugin import Step

class Work(Step):
    name = "work"
    def run(self, recording, context):
        spooled, how = context.spool(recording), os.environ.get("HOW")

        def read(start, stop, rows):
            if how and any(Path("out").glob(".eegkit-partial-*/*.parquet")):
                Path("begun").touch()
                if how == "stray":  # As when the signal comes while the pool starts a thread.
                    threading.Thread(target=time.sleep, args=[600]).start()
                    Path("strayed").touch()
                    while not Path("signalled").exists():
                        time.sleep(0.01)
                    Path("go").touch()
                if how == "stuck":
                    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)  # Minutes in compiled code.
                while not Path("go").exists():
                    time.sleep(0.01)
            return -spooled.read(start, stop, rows)

        return recording.replace(read=read)

eegkit_steps = eegkit.hookimpl(lambda: [Work])
eegkit_presets = eegkit.hookimpl(lambda: {"work": '[[step]]\\nmethod = "work"'})
"""
RUN = ["run", "work", "study", "-o", "out", "--plugin", "plugin.py", "--memory", "1MB", "--scratch", "scratch"]
FINISHED = ["a.parquet", "b.parquet", "index.html", "summary.csv"]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plugin.py").write_text(PLUGIN)
    Path("scratch").mkdir()
    eegkit.write(noise(100_000), "study/a.parquet")
    eegkit.write(noise(1000), "study/b.parquet")


def start(*more, how="", before="", wrapper=()):
    # A background job inherits "ignore" for Ctrl-C and hang-ups.
    heed = "import signal; signal.signal(2, signal.default_int_handler); signal.signal(1, signal.SIG_DFL)"
    code = f"{heed}\n{before}\nimport eegkit.__main__"
    command = [*wrapper, sys.executable, "-c", code, *RUN, *more]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=os.environ | {"HOW": how}, start_new_session=True, **pipes)


def finish(process):
    try:
        printed = process.communicate(timeout=60)
    finally:
        process.kill()
    return process.returncode, *printed


def assert_whole(folder="out"):
    for path in Path(folder).glob("*.parquet"):
        np.testing.assert_array_equal(eegkit.read(path).get(), -eegkit.read(Path("study", path.name)).get())


def leftovers():
    return [*Path().rglob(".eegkit-partial-*"), *Path("scratch").iterdir()]


@pytest.mark.parametrize(
    ("number", "how", "more"),
    [
        (signal.SIGINT, "stuck", []),
        (signal.SIGTERM, "stuck", []),
        (signal.SIGHUP, "stray", []),
        (signal.SIGINT, "stuck", ["--jobs", "2", "--memory", "1GB"]),
    ],
)
def test_a_request_to_stop_is_answered_even_inside_compiled_code(number, how, more):
    process = start(*more, how=how)
    wait_for(Path("strayed" if how == "stray" else "begun").exists)
    os.killpg(process.pid, number)  # As a terminal does.
    Path("signalled").touch()
    status, _, errors = finish(process)
    assert (status, errors) == (128 + number, "")
    assert (list(Path("out").glob("*.parquet")), leftovers()) == ([], [])


KILL_AT = """
import os, sys
from eegkit._core.batch import run

def kill_at(moment):
    def audit(event, arguments):
        nonlocal moment
        if event in ("os.mkdir", "os.rename", "os.link", "os.remove", "os.rmdir", "fcntl.flock"):
            moment -= 1
            if moment < 0:
                os.kill(os.getpid(), 9)
    sys.addaudithook(audit)

def fork(output, moment=None):
    if not (child := os.fork()):
        if moment is not None:
            kill_at(moment)
        outcomes = run.run_batch(pipeline, "study", output, runtime=eegkit.Runtime(memory=10**6, scratch="scratch"))
        os._exit(any(outcome.error for outcome in outcomes))
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

import eegkit, plugin, pyarrow.parquet, shutil
registry = eegkit.Registry(installed=False)
registry.register(plugin)
pipeline = eegkit.Pipeline.load("work", registry=registry)
moment = 0
while fork(f"mended/{moment}", moment) == -9:
    os.path.exists(f"mended/{moment}") and shutil.copytree(f"mended/{moment}", f"killed/{moment}")
    assert fork(f"mended/{moment}") == 0, moment
    moment += 1
"""


def test_a_kill_before_any_change_to_the_disk_leaves_only_whole_results_and_a_rerun_finishes():
    Path("study/a.parquet").unlink()
    subprocess.run([sys.executable, "-c", KILL_AT], check=True)
    killed = list(Path("killed").iterdir())
    assert len(killed) > 20
    assert 0 < sum((folder / "b.parquet").exists() for folder in killed) < len(killed)
    for folder in killed:
        assert_whole(folder)
    for folder in Path("mended").iterdir():
        assert_whole(folder)
        assert files(folder) == FINISHED[1:]
    assert list(Path("scratch").iterdir()) == []


def test_two_runs_on_one_output_take_turns():
    first = start(how="slow")
    wait_for(Path("begun").exists)
    second = start(
        before="import time, pathlib; time.sleep = lambda _, s=time.sleep: (pathlib.Path('go').touch(), s(_))"
    )
    (status, one, _), (other_status, other, _) = finish(first), finish(second)
    assert (status, other_status) == (0, 0)
    assert "a.parquet: skipped" in other
    assert (one + other).count("wrote ") == 2
    assert_whole()
    assert (files("out"), leftovers()) == (FINISHED, [])


@pytest.mark.parametrize(("memory", "message"), [("1MB", "scratch data in"), ("1GB", "the free disk space")])
def test_a_full_disk_fails_that_recording_and_leaves_nothing_of_it(memory, message):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))"
    status, _, errors = finish(start("--memory", memory, before=limit))
    assert status == 1
    assert message in errors
    assert [row["status"] for row in summary("out").values()] == ["failed", "done"]
    assert (files("out"), leftovers()) == (FINISHED[1:], [])


def test_an_unwritable_folder_is_refused_before_any_work():
    if os.geteuid() == 0 and not shutil.which("setpriv"):
        pytest.skip("root may write anywhere, and there is no `setpriv` to take that right away")
    Path("out").mkdir(0o555)
    as_user = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] * (os.geteuid() == 0)
    status, printed, errors = finish(start(wrapper=as_user))
    assert (status, printed) == (1, "")
    assert (
        errors
        == f"error: out: {Path('out').absolute()} is not a folder that you can write to. Choose another output.\n"
    )
