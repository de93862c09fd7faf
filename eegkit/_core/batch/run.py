"""A batch from its inputs to its summary."""

import os
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

from eegkit._core.batch.bids import SUFFIXES, check_dataset, derivative_path, write_dataset
from eegkit._core.batch.inputs import BatchJob, Found, Search, distinct, lay_out, names_folder
from eegkit._core.batch.job import CancelledError, Recipe, failed, guarded, run_job
from eegkit._core.batch.ledger import Ledger, absolute
from eegkit._core.batch.outcome import Outcome
from eegkit._core.batch.rerun import fingerprint
from eegkit._core.batch.summary import write_summary
from eegkit._core.components import configure
from eegkit._core.errors import EegkitError, blame, emit, warnings_to
from eegkit._core.files import choose_exporter
from eegkit._core.pipeline import Pipeline, read_options_of, registry_of
from eegkit._core.runtime import Runtime, in_force
from eegkit._core.staging import check_folder

PathLike: TypeAlias = str | os.PathLike[str]
TASK = "recordings"
# With less, a worker's interpreter and its one block would take more than its share.
_LEAST_SHARE = 256_000_000


def run_batch(
    pipeline: Pipeline | PathLike,
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    jobs: int | None = None,
    client: Any = None,
    suffix: str | None = None,
    export: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    report: bool = False,
    bids: bool = False,
    runtime: Runtime | None = None,
) -> list[Outcome]:
    """Clean files, folders, patterns and BIDS trees into the folder `output`, and return what became of each.

    A recording that fails does not raise: look at the outcomes. `jobs` recordings run at once, in processes that share
    the runtime's threads and memory. With a Dask `client` they run on its workers, each with the whole runtime.
    With `bids` the folder becomes a BIDS derivative.
    """
    if jobs is not None and (not isinstance(jobs, Integral) or jobs < 1):
        raise EegkitError(f"jobs is {jobs!r}. Give a whole number, 1 or more.")
    runtime = runtime or default_runtime(jobs, on_cluster=client is not None)
    with in_force(runtime):
        steps = pipeline if isinstance(pipeline, Pipeline) else Pipeline.load(pipeline)
        listed = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        batch = plan(Recipe(steps, dict(export or {}), overwrite, report, bids=bids), listed, output, suffix)
    return batch.run(runtime, jobs, client)


def default_runtime(jobs: int | None, *, on_cluster: bool, threads: int | None = None) -> Runtime:
    # Dask runs as many tasks on a worker as it has threads.
    if on_cluster:
        return Runtime(threads=threads or 1)
    runtime = Runtime(threads=threads) if threads else Runtime()
    return replace(runtime, memory=max(runtime.memory, Runtime.memory * (jobs or 1)))


def plan(recipe: Recipe, inputs: Iterable[PathLike], output: PathLike, suffix: str | None) -> "Batch":
    """Find the recordings, and check all that concerns the whole batch."""
    target, registry = Path(output).expanduser(), registry_of(recipe.pipeline)
    search = Search(read_options_of(recipe.pipeline), registry, target)
    found = search.find([Path(given).expanduser() for given in inputs])
    if not found:
        raise EegkitError("no input was given. Name files, folders or patterns.")
    if all(each.fault for each in found):
        raise EegkitError(f"{found[0].path}: {found[0].fault}")
    for step in recipe.pipeline.steps if len(found) > 1 else ():
        if step.only_for_one_recording:
            raise EegkitError(f"{step.name}: {step.only_for_one_recording}")
    suffix = f".{suffix}" if suffix and "." not in suffix else suffix
    with blame(target):
        if recipe.bids:
            jobs = _in_bids(found, output, suffix or SUFFIXES[0], recipe.pipeline)
        elif names_folder(output):
            jobs = lay_out(found, target, suffix or ".parquet")
            check_folder(target, [job.source for job in jobs])
        elif len(found) > 1:
            raise EegkitError(f"one file cannot hold {len(found)} recordings. Give -o a folder.")
        elif suffix and not target.name.lower().endswith(suffix.lower()):
            raise EegkitError(f"it does not end in {suffix}. Leave --suffix out, or give -o a folder.")
        else:
            jobs = [BatchJob(found[0].path, target)]
        exporter = configure(choose_exporter(jobs[0].target, registry), recipe.export)
    if recipe.report:
        registry.get("report writer", "html")
    return Batch(replace(recipe, fingerprint=fingerprint(recipe.pipeline, exporter)), jobs, search.passed_over)


def _in_bids(recordings: list[Found], output: PathLike, suffix: str, pipeline: Pipeline) -> list[BatchJob]:
    folder = Path(output).expanduser()
    if not names_folder(output):
        raise EegkitError("--bids writes a dataset. Give -o a folder.")
    if suffix not in SUFFIXES:
        raise EegkitError(f"BIDS allows no {suffix} files. Give --suffix one of {', '.join(SUFFIXES)}.")
    check_folder(folder, [found.path for found in recordings])
    check_dataset(folder)
    jobs = []
    for found in recordings:
        name = derivative_path(found.path, read_options_of(pipeline), registry_of(pipeline))
        jobs.append(BatchJob(found.path, folder / name.with_suffix(suffix), folder, True, found.fault))
    return distinct(jobs, "Give them BIDS names, such as sub-01_task-rest_run-1_eeg.edf.")


class Batch:
    def __init__(self, recipe: Recipe, jobs: list[BatchJob], passed_over: Iterable[Path] = ()) -> None:
        self.recipe, self.jobs, self.passed_over = recipe, jobs, list(passed_over)
        self.summary: Path | None = None
        self.index: Path | None = None
        self._folder = jobs[0].folder

    def run(
        self,
        runtime: Runtime,
        jobs: int | None = None,
        client: Any = None,
        finished: Callable[[Outcome], None] = lambda outcome: None,
    ) -> list[Outcome]:
        outcomes: dict[Path, Outcome] = {}
        progress = runtime.progress or (lambda task, done, total: None)
        try:
            with in_force(runtime), closing(self._outcomes(runtime, jobs, client)) as coming:
                progress(TASK, 0, len(self.jobs))
                for outcome in coming:
                    if outcome:
                        outcomes[outcome.output] = outcome
                        self._enter(outcome)
                        finished(outcome)
                    progress(TASK, len(outcomes), len(self.jobs))
        except BaseException as error:
            with suppress(EegkitError):
                self._summarise(outcomes)
            if isinstance(error, CancelledError):
                raise error.args[0] from None
            raise
        self._summarise(outcomes)
        return [outcomes[job.target] for job in self.jobs]

    def _outcomes(self, runtime: Runtime, count: int | None, client: Any) -> Generator[Outcome | None, None, None]:
        sources = {job.source.resolve() for job in self.jobs}
        jobs = []
        for job in self.jobs:
            if job.fault:
                yield failed(job, job.fault)
            elif job.target.resolve() in sources:
                yield failed(job, f"writing {job.target} would change the input of that name. Choose another output.")
            else:
                jobs.append(job)
        if jobs and (client is not None or (count or 1) > 1):
            with closing(self._elsewhere(jobs, runtime, count, client)) as coming:
                for outcome in coming:
                    if outcome and outcome.status != "skipped":
                        for warning in outcome.warnings:
                            _sender(outcome.input, runtime)(warning)
                    yield outcome
            return
        progress = runtime.progress and guarded(runtime.progress)
        for job in jobs:
            warn = guarded(_sender(job.source if len(self.jobs) > 1 else None, runtime))
            yield run_job(job, self.recipe, replace(runtime, progress=progress, warn=warn))

    def _elsewhere(
        self, jobs: list[BatchJob], runtime: Runtime, count: int | None, client: Any
    ) -> Generator[Outcome | None, None, None]:
        from eegkit._core.batch.workers import in_processes, on_cluster, pack

        packed, resources = pack(self.recipe), replace(runtime, progress=None, warn=None)
        if client is not None:
            return on_cluster(jobs, packed, resources, client, count)
        wanted = min(count or 1, len(jobs))
        count = max(1, min(wanted, runtime.memory // _LEAST_SHARE))
        if count < wanted:
            need = f"{wanted * _LEAST_SHARE // 10**6}MB"
            emit([f"the memory allows {count} of {wanted} jobs at once. For all, give --memory {need} or more."])
        share = replace(resources, threads=max(1, runtime.threads // count), memory=runtime.memory // count)
        return in_processes(jobs, packed, share, count)

    def _enter(self, outcome: Outcome) -> None:
        """Remember a failure, for the summaries of other batches in this folder."""
        if self._folder:
            with suppress(OSError, EegkitError):  # The disk may be full, which the outcome tells already.
                if outcome.error:
                    entry = {"source": str(absolute(outcome.input)), "error": outcome.error, "bids": self.recipe.bids}
                    Ledger(self._folder).put("failure", outcome.output, entry)
                else:
                    Ledger(self._folder).drop("failure", outcome.output)

    def _summarise(self, outcomes: Mapping[Path, Outcome]) -> None:
        if self._folder:
            self.summary, self.index = write_summary(self._folder, self.jobs, outcomes)
            if self.recipe.bids:
                with blame(self._folder):
                    write_dataset(self._folder)


def _sender(source: Path | None, runtime: Runtime) -> Callable[[str], None]:
    """Passes a recording's warnings on, with its path where that is needed to tell them apart."""

    def send(message: str) -> None:
        with warnings_to(runtime.warn):
            emit([f"{source}: {message.removeprefix(f'{source.name}: ')}" if source else message])

    return send
