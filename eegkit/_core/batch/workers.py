"""Jobs in other processes: on this machine, or on the workers of a dask.distributed scheduler.

The local pool is not concurrent.futures': there one crash fails all jobs, none can be cancelled, and a script needs a
main guard. A scheduler's workers must see the files under the same paths.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle

from eegkit._core.batch.inputs import BatchJob
from eegkit._core.batch.job import CancelledError, Recipe, failed, run_job
from eegkit._core.batch.outcome import Outcome
from eegkit._core.errors import EegkitError, blame, warnings_to
from eegkit._core.runtime import Runtime
from eegkit._core.staging import abandon, claim, partial_folder, sweep
from eegkit._core.version import VERSION

POLL_SECONDS = 0.2
# Ctrl-C reaches the whole group of processes, and is the parent's to answer.
_START = """
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
from eegkit._core.tuning import tune_process
tune_process()
from eegkit._core.batch.workers import serve
serve()
"""

_CONNECT_SECONDS = 10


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


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise EegkitError("--scheduler needs Dask. Install eegkit with its extra `cluster`.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EegkitError(
            f"--scheduler {address}: {str(error).rstrip('.')}. Start one with `dask scheduler`, and give the address "
            "that it prints."
        ) from error
    with client:
        yield client


def on_cluster(
    jobs: Sequence[BatchJob], packed: bytes, runtime: Runtime, client: Any, most: int | None
) -> Generator[Outcome | None, None, None]:
    """Outcomes as they come, and None now and then while there is none."""
    from distributed import KilledWorker

    running: dict[Any, BatchJob] = {}
    name = (jobs[0].folder or jobs[0].target.parent) / uuid.uuid4().hex
    with blame(name.parent), claim(name), partial_folder(name) as beacon:

        def work_off(waiting: deque[BatchJob], at_once: int) -> Iterator[tuple[BatchJob, Any] | None]:
            while waiting or running:
                while waiting and len(running) < at_once:
                    job = waiting.popleft()
                    running[client.submit(_clean, _absolute(job), packed, runtime, beacon, pure=False)] = job
                if client.status != "running":
                    raise EegkitError("the scheduler is gone. Start it again, and rerun: what is finished is skipped.")
                ended = [future for future in running if future.done()]
                for future in ended:
                    yield running.pop(future), future
                if not ended:
                    yield None
                    time.sleep(POLL_SECONDS)

        try:
            # The scheduler gives a dead worker's jobs to another, and in the end blames all that were there at the
            # time. Alone, only the guilty one fails.
            queue, suspects = deque(jobs), deque[BatchJob]()
            for waiting, at_once in (queue, most or len(jobs)), (suspects, 1):
                for ended in work_off(waiting, at_once):
                    if ended is None:
                        yield None
                        continue
                    job, future = ended
                    if waiting is queue and future.status == "error" and isinstance(future.exception(), KilledWorker):
                        suspects.append(job)
                    else:
                        yield _outcome(job, future)
        finally:
            with suppress(Exception):
                client.cancel(list(running))


def _outcome(job: BatchJob, future: Any) -> Outcome:
    try:
        outcome: Outcome = future.result()
        return replace(outcome, input=job.source, output=job.target)
    except Exception as error:
        sweep(job.target.parent)
        remedy = "See the workers' logs; they need the same eegkit, and enough memory."
        return failed(job, f"the cluster could not run it ({type(error).__name__}: {error}). {remedy}")


def _absolute(job: BatchJob) -> BatchJob:
    folder = job.folder and job.folder.absolute()
    return replace(job, source=job.source.absolute(), target=job.target.absolute(), folder=folder)


def _clean(job: BatchJob, packed: bytes, runtime: Runtime, beacon: Path) -> Outcome:
    """On a worker. The beacon is a folder that lasts as long as the batch: Dask cannot stop a task that has begun."""

    def check(*progress: object) -> None:
        if not beacon.exists():
            raise CancelledError

    try:
        check()
        return run_packed(job, packed, replace(runtime, progress=check))
    except CancelledError:
        return failed(job, f"a worker cannot see {beacon.parent}. Use a file system that all workers share.")
