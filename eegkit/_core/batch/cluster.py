"""Jobs on the workers of a dask.distributed scheduler. All must see the files under the same paths."""

import time
import uuid
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegkit._core.batch.inputs import BatchJob
from eegkit._core.batch.job import CancelledError, failed
from eegkit._core.batch.outcome import Outcome
from eegkit._core.batch.processes import POLL_SECONDS, run_packed
from eegkit._core.errors import EegkitError, blame
from eegkit._core.runtime import Runtime
from eegkit._core.staging import claim, partial_folder, sweep

_CONNECT_SECONDS = 10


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
