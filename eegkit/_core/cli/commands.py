"""What the commands print: a batch as it runs, what a file holds, and what is installed."""

import json
import logging
from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer
from pydantic import ByteSize, TypeAdapter, ValidationError

from eegkit._core.batch.outcome import Outcome, story_of
from eegkit._core.batch.run import TASK, Batch, default_runtime
from eegkit._core.channels import Channel
from eegkit._core.cli.display import console, history_rows, show_error, show_rows, show_warning, terminal
from eegkit._core.components import own_doc, parameter_rows
from eegkit._core.config import format_config
from eegkit._core.errors import EegkitError, abridge, suggest
from eegkit._core.methods_text import methods_text
from eegkit._core.pipeline import steps_in
from eegkit._core.recording import Recording, outline
from eegkit._core.registry import Registry, offers
from eegkit._core.runtime import Runtime
from eegkit._core.store import describe

_KINDS = ("method", "reader", "exporter")
_HEADINGS = {
    "eegkit_artifact_cleaners": "Artifact cleaners",
    "eegkit_referencing_methods": "Referencing methods",
    "eegkit_steps": "Other steps",
    "eegkit_readers": "Readers",
    "eegkit_exporters": "Exporters",
    "eegkit_separations": "Separation algorithms",
}


def make_runtime(
    threads: int | None, memory: str | None, scratch: Path | None, jobs: int | None, *, on_cluster: bool
) -> Runtime:
    runtime = default_runtime(jobs, on_cluster=on_cluster)
    try:
        size = runtime.memory if memory is None else int(TypeAdapter(ByteSize).validate_python(memory))
        return replace(runtime, threads=threads or runtime.threads, memory=size, scratch=scratch and scratch.absolute())
    except (ValidationError, EegkitError):
        raise EegkitError(f"--memory {memory}: this is no size of 1MB or more. Write it as 800MB or 2GB.") from None


def show_batch(
    batch: Batch, runtime: Runtime, jobs: int | None = None, scheduler: str | None = None, *, quiet: bool
) -> None:
    """Run it, and tell of each recording as it ends. A failure shows in the exit status."""
    several = len(batch.jobs) > 1
    if batch.passed_over and not quiet:
        _say(f"not taken for recordings: {abridge(map(str, batch.passed_over), 5)}")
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
        _say(f"{', '.join(tally)}{f'; {warned} with warnings' * bool(warned)}. See {batch.index} and {batch.summary}")
    if counts["failed"]:
        if several:
            show_error(f"{counts['failed']} of {len(outcomes)} recordings failed.")
        raise typer.Exit(1)


def _tell(outcome: Outcome) -> None:
    story = story_of(outcome)
    if story is None:
        _say(f"{outcome.input}: skipped, since {outcome.output} is up to date")
        return
    _say(
        f"{outcome.input}: {story.before}" + f"; done again, since {story.redone_because}" * bool(story.redone_because)
    )
    show_rows(history_rows(story.steps))
    if story.report:
        _say(f"wrote {story.report}")
    _say(f"wrote {outcome.output} in {outcome.seconds:.1f} s: {story.after}")


def _say(line: str) -> None:
    console().print(line, soft_wrap=True)


def show_recording(recording: Recording) -> None:
    by_type = defaultdict(list)
    for channel in recording.channels:
        by_type[channel.type].append(channel.name)
    labels = Counter(event.label for event in recording.events).most_common()
    pauses = (f"at sample {segment.start} (resumes at {segment.onset:g} s)" for segment in recording.segments[1:])
    rows = [
        ("origin", f"{recording.origin.file} ({recording.origin.format})" if recording.origin else ""),
        ("size", f"{outline(recording)} ({recording.n_samples} samples)"),
        ("start", recording.start_time.isoformat(" ") if recording.start_time else ""),
        *((kind, f"{len(names)}: {abridge(names)}") for kind, names in by_type.items()),
        ("bad", abridge(channel.name for channel in recording.channels if channel.bad)),
        ("pauses", abridge(pauses, 4)),
        ("events", abridge(f"{count} x {label}" for label, count in labels) or "none"),
        *(("step", f"{method} - {findings}") for method, findings in history_rows(recording.history)),
        *(("warning", warning) for warning in recording.warnings),
    ]
    show_rows([row for row in rows if row[1]], indent=0)
    if recording.history:
        console().print("\nMethods", style="bold")
        show_methods(recording)


def show_channels(recording: Recording) -> None:
    cells = [
        (c.type, c.unit, _reason(c) + "; marked bad" * c.bad + "; the reference" * c.reference)
        for c in recording.channels
    ]
    width = max(len(unit) for _, unit, _ in cells)
    texts = (f"{kind:<4}  {unit:<{width}}  {reason}" for kind, unit, reason in cells)
    show_rows(zip(recording.channel_names, texts, strict=True), indent=0)


def _reason(channel: Channel) -> str:
    return channel.type_reason or "the file states it"


def show_methods(recording: Recording) -> None:
    paragraph, references = methods_text(recording)
    if not paragraph:
        raise EegkitError("this file keeps no history, so its methods are unknown. Give a result in Parquet.")
    console().print("\n\n".join(filter(None, [paragraph, "\n".join(references)])), soft_wrap=not console().is_terminal)


def show_json(recording: Recording) -> None:
    described = describe(recording)
    for entry, channel in zip(described["channels"], recording.channels, strict=True):
        entry["type_reason"] = _reason(channel)
    typer.echo(json.dumps(described, indent=1))


def show_config(recording: Recording) -> None:
    # Not through Pipeline, so that it works without the plugins that made the result.
    steps = ({"method": entry.method, **entry.parameters} for entry in steps_in(recording))
    config = format_config(steps, recording.origin.options if recording.origin else {})
    typer.echo(config.encode(), nl=False)  # TOML is UTF-8 in any locale.


def show_all(registry: Registry) -> None:
    offered = [item for kind in (*_KINDS, "separation") for item in sorted(offers(registry, kind).items())]
    for hook, heading in _HEADINGS.items():
        if rows := [(name, _headline(offer.value)) for name, offer in offered if offer.hook == hook]:
            console().print(heading, style="underline")
            show_rows(rows)
    console().print(
        "\n`eegkit methods NAME` shows the parameters; `eegkit preset` lists ready pipelines.", soft_wrap=True
    )


def show_one(registry: Registry, name: str) -> None:
    kinds = [kind for kind in _KINDS if name.lower() in registry.names(kind)]
    if not kinds:
        known = [known for kind in _KINDS for known in registry.names(kind)]
        raise EegkitError(f"there is no method or format '{name}'. {suggest(name, known)}")
    for kind in kinds:
        offer = offers(registry, kind)[name.lower()]
        console().print(f"{name.lower()} ({kind}, from {offer.plugin})", style="bold")
        console().print(own_doc(offer.value) + "\n", soft_wrap=True)
        show_rows(parameter_rows(offer.value) or [("", "It takes no parameters.")])


def show_presets(registry: Registry) -> None:
    show_rows((name, registry.get("preset", name).partition("\n")[0].lstrip("# ")) for name in registry.names("preset"))


def _headline(offered: Any) -> str:
    suffixes = " ".join(getattr(offered, "suffixes", ()))
    return (offered.__doc__ or "").strip().partition("\n")[0] + (f" ({suffixes})" if suffixes else "")
