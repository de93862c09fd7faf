"""eegkit inside someone else's program."""

import errno
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import eegkit
from eegkit import Runtime
from eegkit._core import staging
from eegkit.plugin import Step
from tests.host.kit import noise, offering, registry_with


def lab(factor, meeting):
    class Gain(Step):
        name = "gain"

        def run(self, recording, context):
            meeting.wait(30)
            context.warn(f"times {factor}")
            return recording.replace(read=lambda *asked: factor * recording.get(*asked))

    registry = eegkit.Registry()
    registry.register(offering(steps=[Gain]), "lab")
    return eegkit.Pipeline(
        [{"method": "gain"}, {"method": "highpass"}, {"method": "reference-avg", "channels": "eeg"}], registry=registry
    )


def test_two_pipelines_run_at_once_each_with_its_own_plugins_and_callbacks(tmp_path):
    recording, meeting = noise(20_000, ("Fz", "Cz", "Pz")), threading.Barrier(2)

    def work(factor):
        heard, threads = [], set()
        runtime = Runtime(warn=heard.append, progress=lambda *_: threads.add(threading.current_thread()))
        eegkit.write(
            lab(factor, meeting).run(recording, runtime=runtime), tmp_path / f"{factor}.parquet", runtime=runtime
        )
        return heard, threads == {threading.current_thread()}

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, [1, 4])) == [(["gain: times 1"], True), (["gain: times 4"], True)]
    one, four = (eegkit.read(tmp_path / f"{factor}.parquet").get() for factor in (1, 4))
    np.testing.assert_array_equal(four, 4 * one)
    assert "gain" not in eegkit.Registry().names("method")


def test_a_callback_cancels_a_batch_at_any_call_and_leaves_no_thread_or_file(tmp_path):
    registry, source = registry_with(), tmp_path / "in.parquet"
    eegkit.write(noise(), source, registry=registry)
    pipeline, threads = eegkit.Pipeline([{"method": "centre"}], registry=registry), set(threading.enumerate())
    calls = []
    eegkit.run_batch(pipeline, source, tmp_path / "whole", runtime=Runtime(progress=lambda *call: calls.append(call)))
    assert {task for task, _, _ in calls} == {
        "measuring the input",
        "recordings",
        "centre: reading",
        "centre: centring",
        "in.parquet: writing",
    }
    for number, last in enumerate(calls[:-1]):

        def progress(*call, last=last):
            if call == last:
                raise TimeoutError("the user's own")

        with pytest.raises(TimeoutError, match="the user's own"):
            eegkit.run_batch(pipeline, source, tmp_path / str(number), runtime=Runtime(progress=progress))
        assert [path.name for path in sorted((tmp_path / str(number)).iterdir())] == [
            ".eegkit",
            "index.html",
            "summary.csv",
        ]
    assert set(threading.enumerate()) <= threads


def test_a_plugins_exception_keeps_its_type_and_names_its_step(tmp_path):
    class Faulty(Step):
        name = "faulty"

        def run(self, recording, context):
            return recording.replace(read=lambda *asked: 1 / 0)

    result = eegkit.apply(noise(), "faulty", registry=registry_with(steps=[Faulty]))
    with pytest.raises(ZeroDivisionError) as raised:
        eegkit.write(result, tmp_path / "a.parquet")
    assert raised.value.__notes__ == ["eegkit was at: faulty"]
    assert list(tmp_path.iterdir()) == []


def test_a_file_system_without_locks_can_be_written_to(tmp_path, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(staging, "_lock", refuse)
    others = Runtime(progress=lambda *_: eegkit.write(noise(), tmp_path / "b.parquet", overwrite=True))
    eegkit.write(noise(), tmp_path / "a.parquet", runtime=others)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.parquet", "b.parquet"]


QUIET = """
import logging, signal, warnings
import numpy as np
import eegkit
from eegkit_fmri.simulation.session import Session, simulate

handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
heard = []
runtime = eegkit.Runtime(warn=heard.append)
scan = simulate(Session(channels=6, seconds=45))
eegkit.write(scan.recorded, "fmri/a.vhdr", runtime=runtime)
for preset in ("scalp", "erp", "neonatal"):
    eegkit.write(scan.brain, f"{preset}/a.edf", runtime=runtime)
depth = eegkit.from_array(scan.brain.get(channels=range(6)), 1000, [f"A{n}" for n in range(1, 7)], "seeg")
eegkit.write(depth, "ieeg/a.parquet")
for preset in eegkit.Registry().names("preset"):
    (outcome,) = eegkit.run_batch(preset, preset, f"out/{preset}", runtime=runtime)
    assert outcome.status == "done", outcome.error
eegkit.apply(eegkit.from_array(np.ones((1, 50)), 100, ["Cz"]), "highpass", runtime=runtime)
assert heard
assert not logging.root.handlers
assert handlers == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
"""


def test_the_presets_print_nothing_and_leave_the_process_as_it_was(tmp_path):
    done = subprocess.run([sys.executable, "-c", QUIET], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stderr, done.stdout, done.returncode) == ("", "", 0)
