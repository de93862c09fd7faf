"""Jobs in other processes: a recipe on its way there, and the workers on this machine.

Not concurrent.futures' pool: there one crash fails all jobs, none can be cancelled, and a script needs a main guard.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import lru_cache
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle

from eegkit._core.batch.inputs import BatchJob
from eegkit._core.batch.job import Recipe, failed, run_job
from eegkit._core.batch.outcome import Outcome
from eegkit._core.errors import EegkitError, warnings_to
from eegkit._core.runtime import Runtime
from eegkit._core.staging import abandon, sweep
from eegkit._core.version import VERSION

POLL_SECONDS = 0.2
# Ctrl-C reaches the whole group of processes, and is the parent's to answer.
_START = """
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
from eegkit._core.batch.processes import serve
serve()
"""


class _Worker:
    def __init__(self, answers: "SimpleQueue[tuple[_Worker, Outcome | None]]") -> None:
        command = [sys.executable, "-P", "-c", _START, *map(str, sys.path)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._listener = threading.Thread(target=self._listen, args=[answers], daemon=True)
        self._listener.start()

    def give(self, *order: object) -> None:
        assert self._process.stdin
        with suppress(OSError):  # If it has died, the listener says so.
            pickle.dump(order, self._process.stdin)
            self._process.stdin.flush()

    def end(self) -> int:
        self._process.kill()
        self._listener.join(POLL_SECONDS)
        with suppress(OSError), self._process:
            pass
        return self._process.wait()

    def _listen(self, answers: "SimpleQueue[tuple[_Worker, Outcome | None]]") -> None:
        assert self._process.stdout
        with suppress(Exception):
            while True:
                answers.put((self, pickle.load(self._process.stdout)))
        answers.put((self, None))


def in_processes(
    jobs: Sequence[BatchJob], packed: bytes, runtime: Runtime, count: int
) -> Generator[Outcome | None, None, None]:
    """Outcomes as they come, and None now and then while there is none."""
    waiting = deque(jobs)
    busy: dict[_Worker, BatchJob] = {}
    answers: SimpleQueue[tuple[_Worker, Outcome | None]] = SimpleQueue()

    def assign(worker: _Worker) -> None:
        busy[worker] = waiting.popleft()
        worker.give(busy[worker], packed, runtime)

    def dismiss(worker: _Worker) -> int:
        status = worker.end()
        sweep(busy.pop(worker).target.parent)
        return status

    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                assign(_Worker(answers))
            try:
                worker, outcome = answers.get(timeout=POLL_SECONDS)
            except Empty:
                yield None
                continue
            if worker not in busy:
                continue
            job = busy[worker]
            if outcome and waiting:
                assign(worker)
            else:
                status = dismiss(worker)
                cause = f"signal {-status}" if status < 0 else f"status {status}"
                remedy = "If memory ran out, lower --jobs; else report it to the author of the step or reader."
                outcome = outcome or failed(job, f"its worker process died ({cause}). {remedy}")
            yield outcome
    finally:
        for worker in list(busy):
            dismiss(worker)


def pack(recipe: Recipe) -> bytes:
    try:
        return pickle.dumps((VERSION, cloudpickle.dumps(recipe)))
    except (pickle.PickleError, TypeError) as error:
        raise EegkitError(
            f"a plugin cannot be sent to the workers ({error}). Register it as a module that they can import."
        ) from error


@lru_cache(4)
def _unpack(packed: bytes) -> Recipe:
    version, pickled = pickle.loads(packed)
    if version != VERSION:
        raise EegkitError(f"it has eegkit {VERSION}, not {version}")
    with warnings_to(lambda shown_by_the_sender: None):
        recipe: Recipe = pickle.loads(pickled)
    return recipe


def run_packed(job: BatchJob, packed: bytes, runtime: Runtime) -> Outcome:
    try:
        recipe = _unpack(packed)
    except Exception as error:
        cause = str(error).rstrip(".")
        return failed(job, f"a worker cannot load the pipeline ({cause}). Install the same eegkit and plugins there.")
    return run_job(job, recipe, runtime)


def serve() -> None:
    """A worker process: pickled jobs come on standard input, and outcomes go out on standard output."""
    # Copies, so that a plugin that prints or reads cannot garble the talk.
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    queue: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                queue.put(pickle.load(orders))
        finally:  # The batch has ended or was killed, and no worker may outlive it.
            abandon()
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(run_packed(*queue.get()), answers)
        sys.stdout.flush()
        answers.flush()
