"""What `run` and `convert` print while a batch runs."""

import logging
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import typer
from pydantic import ByteSize, TypeAdapter, ValidationError

from eegkit._core.batch.outcome import Outcome, story_of
from eegkit._core.batch.run import TASK, Batch, default_runtime
from eegkit._core.cli.display import history_rows, say, show_error, show_rows, show_warning, terminal
from eegkit._core.errors import EegkitError, abridge
from eegkit._core.runtime import Runtime


def make_runtime(
    threads: int | None, memory: str | None, scratch: Path | None, jobs: int | None, *, on_cluster: bool
) -> Runtime:
    runtime = default_runtime(jobs, on_cluster=on_cluster, threads=threads)
    try:
        size = runtime.memory if memory is None else int(TypeAdapter(ByteSize).validate_python(memory))
        return replace(runtime, memory=size, scratch=scratch and scratch.absolute())
    except (ValidationError, EegkitError):
        raise EegkitError(f"--memory {memory}: this is no size of 1MB or more. Write it as 800MB or 2GB.") from None


def show_batch(
    batch: Batch, runtime: Runtime, jobs: int | None = None, scheduler: str | None = None, *, quiet: bool
) -> None:
    """Run it, and tell of each recording as it ends. A failure shows in the exit status."""
    several = len(batch.jobs) > 1
    if batch.passed_over and not quiet:
        say(f"not taken for recordings: {abridge(map(str, batch.passed_over), 5)}")
    with ExitStack() as stack:
        client = None
        if scheduler is not None:
            from eegkit._core.batch.workers import connected

            # Dask logs tracebacks of its own for what the batch reports in a line.
            logging.getLogger("distributed.client").disabled = logging.getLogger("tornado.application").disabled = True
            client = stack.enter_context(connected(scheduler))
            if not client.nthreads():
                show_warning(f"--scheduler {scheduler}: it has no worker yet. The batch waits for one.")
        # Each recording gets bars of its own, which are gone before its lines are printed.
        showing = stack.enter_context(ExitStack())
        bars: list[Runtime] = []

        def progress(task: str, done: int, total: int) -> None:
            if not bars:
                bars.append(showing.enter_context(terminal(runtime, quiet=quiet)).runtime)
            if (draw := bars[0].progress) and (several or task != TASK):
                draw(task, done, total)

        def finished(outcome: Outcome) -> None:
            showing.close()
            bars.clear()
            if outcome.error:
                show_error(outcome.error)
            elif not quiet:
                _tell(outcome)

        outcomes = batch.run(replace(runtime, progress=progress), jobs, client, finished)
    counts = Counter(outcome.status for outcome in outcomes)
    if batch.summary and several and not quiet:
        warned = sum(bool(outcome.warnings) for outcome in outcomes)
        tally = [f"{count} {status}" for status, count in sorted(counts.items())]
        say(f"{', '.join(tally)}{f'; {warned} with warnings' * bool(warned)}. See {batch.index} and {batch.summary}")
    if counts["failed"]:
        if several:
            show_error(f"{counts['failed']} of {len(outcomes)} recordings failed.")
        raise typer.Exit(1)


def _tell(outcome: Outcome) -> None:
    story = story_of(outcome)
    if story is None:
        say(f"{outcome.input}: skipped, since {outcome.output} is up to date")
        return
    say(f"{outcome.input}: {story.before}" + f"; done again, since {story.redone_because}" * bool(story.redone_because))
    show_rows(history_rows(story.steps))
    if story.report:
        say(f"wrote {story.report}")
    say(f"wrote {outcome.output} in {outcome.seconds:.1f} s: {story.after}")
