import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import eegkit
from eegkit import EegkitError, Runtime
from eegkit._core import runtime
from eegkit.plugin import Scratch
from tests.host.kit import in_step, noise


def mapped(work, items, **resources):
    return in_step(lambda recording, context: list(context.map(work, items, "task")), **resources)


def workers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("eegkit")]


def test_results_come_in_order_when_the_first_finishes_last():
    second_done = threading.Event()

    def work(item):
        if item == 0:
            assert second_done.wait(30)
        elif item == 2:
            second_done.set()
        return item * item

    assert mapped(work, range(6), threads=2) == [0, 1, 4, 9, 16, 25]


def test_an_error_stops_the_work_and_names_the_step():
    started = []

    def work(item):
        started.append(item)
        if item == 3:
            raise EegkitError("bad block.")

    with pytest.raises(EegkitError, match=r"^probe: bad block"):
        mapped(work, range(100), threads=2)
    assert max(started) <= 5
    assert workers() == []


def test_progress_counts_up_on_the_calling_thread():
    calls = []
    mapped(abs, range(3), threads=2, progress=lambda *call: calls.append((*call, threading.current_thread())))
    assert calls == [("probe: task", done, 3, threading.current_thread()) for done in range(4)]


def test_a_callback_that_raises_cancels_the_work():
    started = []

    def progress(task, done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mapped(started.append, range(100), threads=2, progress=progress)
    assert max(started) <= 3
    assert workers() == []


def test_no_thread_outlives_a_step_that_abandons_its_results():
    def abandon(recording, context):
        results = context.map(abs, range(100))
        return next(results), results

    assert in_step(abandon, threads=2)[0] == 0
    assert workers() == []


def test_the_budget_limits_how_many_run_at_once():
    def names(recording, context):
        return set(context.map(lambda item: threading.current_thread().name, range(50), bytes_each=600_000))

    assert len(in_step(names, threads=8, memory=1_000_000)) == 1


def test_a_result_depends_on_neither_threads_nor_memory(registry):
    recording = noise(600_000)
    first, *others = (
        eegkit.apply(recording, "centre", registry=registry, runtime=Runtime(threads=threads, memory=memory))
        for threads, memory in [(1, 10**9), (4, 10**9), (3, 10**6)]
    )
    np.testing.assert_allclose(first.get(), recording.get() - recording.get().mean(1, keepdims=True), atol=1e-4)
    for other in others:
        np.testing.assert_array_equal(other.get(), first.get())
        assert other.history == first.history


def test_blocks_cover_the_chosen_rows_once():
    recording = noise(600_000)
    starts, blocks = zip(
        *in_step(lambda given, context: list(context.blocks(given, rows=[2, 0])), recording), strict=True
    )
    assert len(blocks) > 1
    assert list(starts[1:]) == np.cumsum([block.shape[1] for block in blocks[:-1]]).tolist()
    np.testing.assert_array_equal(np.hstack(blocks), recording.get(channels=[2, 0]))


def blas_threads(item=None):
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.mark.skipif(not blas_threads(), reason="this NumPy has no BLAS whose threads can be set")
def test_blas_has_one_thread_in_a_step_and_its_own_number_afterwards():
    with threadpool_limits(2, "blas"):
        assert mapped(blas_threads, [0]) == [{1}]
        assert blas_threads() == {2}
        with pytest.raises(ZeroDivisionError):
            mapped(lambda item: 1 / item, [0])
        assert blas_threads() == {2}


LATE_IMPORT = """
from threadpoolctl import threadpool_info
from tests.host.kit import in_step

def step(recording, context):
    import scipy.linalg
    return list(context.map(lambda item: threadpool_info(), [0]))[0]

print({library["num_threads"] for library in in_step(step) if library["user_api"] == "blas"})
"""


@pytest.mark.skipif(not blas_threads(), reason="this NumPy has no BLAS whose threads can be set")
def test_a_blas_that_a_step_imports_is_held_too(pytestconfig):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", LATE_IMPORT]
    assert subprocess.check_output(command, cwd=pytestconfig.rootpath, env=environment, text=True) == "{1}\n"


@pytest.mark.parametrize("resources", [{"threads": 0}, {"threads": 1.5}, {"memory": 512}, {"memory": "2GB"}])
def test_impossible_resources_are_refused(resources):
    with pytest.raises(EegkitError, match="Give"):
        Runtime(**resources)


PLACES = pytest.mark.parametrize("memory", [10**9, 10**6], ids=["memory", "disk"])
LENGTH = 30_000
WRITES = st.tuples(st.integers(0, LENGTH - 50), st.integers(0, 50), st.lists(st.integers(0, 2), unique=True))


@PLACES
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(st.lists(WRITES, max_size=4))
def test_scratch_behaves_as_an_array_of_zeros(memory, dtype, writes):
    scratch, twin = Scratch(3, LENGTH, dtype, Runtime(memory=memory)), np.zeros((3, LENGTH), dtype)
    for start, length, rows in writes:
        samples = np.random.default_rng(start).normal(size=(length, len(rows))).T
        scratch.write(start, rows, samples)
        twin[rows, start : start + length] = samples
        scratch.read(start, start + length, rows)[:] = 7
    np.testing.assert_array_equal(scratch.read(1, LENGTH, [2, 0, 1]), twin[[2, 0, 1], 1:], strict=True)


@PLACES
def test_scratch_refuses_what_does_not_fit(memory):
    scratch = Scratch(3, LENGTH, np.float32, Runtime(memory=memory))
    with pytest.raises(IndexError):
        scratch.write(LENGTH - 1, [0], np.ones((1, 2)))
    with pytest.raises(IndexError):
        scratch.read(0, 1, [-1])
    with pytest.raises(ValueError, match="do not fit 2 rows"):
        scratch.write(0, [0, 1], np.ones((1, 2)))


def test_scratch_on_disk_works_without_positional_reads_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "preadv", raising=False)
    scratch = Scratch(3, LENGTH, np.float32, Runtime(memory=10**6, scratch=tmp_path))
    scratch.write(5, [1], np.ones((1, 2)))
    assert scratch.read(4, 8, [1]).tolist() == [[0, 1, 1, 0]]
    del scratch
    assert list(tmp_path.iterdir()) == []


def test_only_scratch_beyond_the_budget_needs_the_folder(tmp_path):
    small = Runtime(memory=10**6, scratch=tmp_path / "absent")
    assert Scratch(3, 10, np.float32, small).read(0, 1, [0]) == 0
    with pytest.raises(EegkitError, match=r"absent.*--scratch"):
        Scratch(3, LENGTH, np.float32, small)


@pytest.mark.parametrize(
    ("threads", "machine", "budget"),
    [(1, 64e9, 512e6), (8, 64e9, 2048e6), (64, 512e9, 8e9), (32, 16e9, 4e9), (8, 1e9, 512e6)],
)
def test_the_default_memory_follows_the_threads_within_its_limits(monkeypatch, threads, machine, budget):
    monkeypatch.setattr(runtime, "_machine_memory", lambda: int(machine))
    assert Runtime(threads=threads).memory == budget
    assert Runtime(threads=threads, memory=512_000_000).memory == 512e6


def test_by_default_eight_threads_read_blocks_of_many_channels_at_once(monkeypatch):
    monkeypatch.setattr(runtime, "_machine_memory", lambda: 16 * 10**9)
    all_reading = threading.Barrier(8, timeout=30)

    def read(start, stop, rows):
        all_reading.wait()
        return np.zeros((len(rows), stop - start), np.float32)

    scan = noise(names=[f"E{number}" for number in range(256)]).replace(read=read, n_samples=16 * 2**15, segments=())
    assert in_step(lambda given, context: len(list(context.blocks(given, rows=[0]))), scan, threads=8) == 16
