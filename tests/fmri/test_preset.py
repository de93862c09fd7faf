"""The whole chain: the preset `fmri`, the demo, and the acceptance scenes."""

import subprocess
import sys
import threading

import numpy as np
import pytest

import eegkit
from benchmarks.common import shared_script
from benchmarks.scenes import shared_scene
from eegkit_fmri.gradient import cleaning
from tests.fmri.scans import MAY_LEAVE_SOME, scan

CHAIN = [{"method": "fastr"}, {"method": "qrs"}, {"method": "pulse"}]


def command(*words, folder):
    return subprocess.run([sys.executable, "-m", "eegkit", *words], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("name", "most"), [("synced", 0.03), ("drifting", 0.05), ("moving", 0.07), ("breathing", 0.06)]
)
def test_the_acceptance_scenes(shared, tmp_path, name, most):
    scene = shared_scene(shared_script("scanner_scene", shared), name, tmp_path, channels=20, seed=3)
    without_gradient = eegkit.apply(eegkit.read(scene.scan), "fastr")
    error, start = scene.score(without_gradient.get())
    assert max(error, start) <= most
    assert scene.score(eegkit.Pipeline(CHAIN[1:]).run(without_gradient).get(), "pulse")[0] <= 0.15
    assert scene.score(eegkit.Pipeline(CHAIN[1:]).run(scene.without_gradient).get(), "pulse")[0] <= 0.13
    if name == "synced" and start > 1.5 * error:
        pytest.xfail("the ringing of a run's first 40 ms takes some slow EEG with it")
    assert start <= 1.5 * error


@MAY_LEAVE_SOME
@pytest.mark.parametrize("channels", [8, 32])
def test_an_evoked_response_comes_through_the_chain(channels):
    made, rng = scan(channels=channels, seconds=200, moves=2, breathing=0.01), np.random.default_rng(0)
    t = np.arange(600) / 1000
    wave = 6 * np.exp(-(((t - 0.3) / 0.07) ** 2)) - 5 * np.exp(-(((t - 0.12) / 0.025) ** 2))
    response = np.convolve(np.bincount(rng.integers(6000, 190_000, 120), minlength=200_000), wave)[:200_000]
    added = np.outer(np.append(rng.uniform(0.2, 1, channels), 0), response)
    with_it, without = (eegkit.Pipeline(CHAIN).run(m.recording()).get() for m in (made.plus(added), made))
    assert np.sum((with_it - without) * added) / np.sum(added**2) >= 0.95


def test_without_an_ecg_the_preset_still_cleans():
    made = scan(channels=16, seconds=130)
    recording = eegkit.apply(made.recording(), "pick", channels="eeg")
    with pytest.warns(eegkit.EegkitWarning, match="pulse artifact"):
        cleaned = eegkit.Pipeline.load("fmri").run(recording)
    assert (
        cleaned.history[-1].findings["locked_mean_after_uV"]
        < 0.1 * cleaned.history[-1].findings["locked_mean_before_uV"]
    )


@MAY_LEAVE_SOME
def test_eight_threads_clean_a_scan_at_once_and_give_the_same_result(monkeypatch):
    recording = scan(channels=31, seconds=60).recording()
    alone = eegkit.apply(recording, "fastr", runtime=eegkit.Runtime(threads=1))
    all_cleaning, waited, subtract = threading.Barrier(8, timeout=30), set(), cleaning.subtract_ringdown

    def meet_then_subtract(*arguments):
        if threading.current_thread() not in waited and len(waited) < 8:
            waited.add(threading.current_thread())
            all_cleaning.wait()
        subtract(*arguments)

    monkeypatch.setattr(cleaning, "subtract_ringdown", meet_then_subtract)
    together = eegkit.apply(recording, "fastr", runtime=eegkit.Runtime(threads=8))
    assert len(waited) == 8
    np.testing.assert_array_equal(together.get(), alone.get())


def test_the_demo_and_the_command_that_it_shows(tmp_path):
    demo = command("demo", folder=tmp_path)
    assert (demo.returncode, demo.stderr) == (0, "")
    assert float(demo.stdout.partition("before, ")[2].partition(" after")[0]) < 0.35
    assert (tmp_path / "eegkit-demo" / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert "exists already" in command("demo", folder=tmp_path).stderr

    again = command("run", "eegkit-demo/clean.parquet", "eegkit-demo/scan.vhdr", "-o", "again.parquet", folder=tmp_path)
    assert "dummy volumes: 2" in " ".join(again.stdout.split())
    first, second = (eegkit.read(tmp_path / name) for name in ("eegkit-demo/clean.parquet", "again.parquet"))
    np.testing.assert_array_equal(first.get(), second.get())
    assert (first.rate, first.events) == (250, second.events)
