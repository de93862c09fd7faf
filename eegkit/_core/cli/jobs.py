"""`run` and `convert`: from the arguments to finished files."""

import os
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer
from pydantic import ByteSize, TypeAdapter, ValidationError

from eegkit._core.cli.describe import outline
from eegkit._core.cli.display import console, history_rows, show_error, show_rows, terminal
from eegkit._core.errors import EegkitError, blame
from eegkit._core.files import prepare_export, write
from eegkit._core.pipeline import Pipeline
from eegkit._core.registry import default_registry
from eegkit._core.runtime import Runtime
from eegkit._core.staging import check_targets


def make_runtime(threads: int | None, memory: str, scratch: Path | None) -> Runtime:
    try:
        runtime = Runtime(memory=int(TypeAdapter(ByteSize).validate_python(memory)), scratch=scratch)
    except (ValidationError, EegkitError):
        raise EegkitError(f"--memory {memory}: this is no size of 1MB or more. Write it as 800MB or 2GB.") from None
    return replace(runtime, threads=threads) if threads else runtime


def pair_outputs(inputs: list[Path], output: str) -> list[tuple[Path, Path]]:
    target = Path(output).expanduser()
    if not (target.is_dir() or output.endswith(("/", os.sep)) or not target.suffix):
        if len(inputs) > 1:
            raise EegkitError(f"{output}: one file cannot hold {len(inputs)} recordings. Give -o a folder.")
        return [(inputs[0], target)]
    names = [f"{source.stem}.parquet" for source in inputs]
    name, count = Counter(name.casefold() for name in names).most_common(1)[0]
    if count > 1:
        raise EegkitError(f"{output}: {count} inputs would all become '{name}'. Run them into separate folders.")
    return [(source, target / name) for source, name in zip(inputs, names, strict=True)]


def process(
    pipeline: Pipeline,
    pairs: list[tuple[Path, Path]],
    options: dict[str, Any],
    export_options: dict[str, Any],
    runtime: Runtime,
    *,
    overwrite: bool,
    quiet: bool,
    report: bool = False,
) -> None:
    """Run each input into its output. One that fails does not stop the rest, but shows in the exit status."""
    write_report = default_registry().get("command", "report") if report else None
    failures = 0
    for source, target in pairs:
        began = time.perf_counter()
        try:
            recording = pipeline._open(source, options)
            inputs = [*recording.files, *(other for other, _ in pairs)]
            prepare_export(target, inputs, default_registry(), overwrite=overwrite, options=export_options)
            page = target.with_suffix(".html")
            with blame(page):
                check_targets([page] if write_report else [], inputs, overwrite=overwrite)
            with terminal(runtime, quiet=quiet) as screen:
                with blame(source):
                    result = pipeline.run(recording, runtime=screen.runtime)
                write(result, target, overwrite=overwrite, runtime=screen.runtime, **export_options)
            if write_report:
                # Only the store keeps the history, and it spares the lazy steps a second pass.
                files = (target, source) if target.suffix.lower() == ".parquet" else (result, recording)
                write_report(*files, output=page, overwrite=overwrite, quiet=quiet)
        except EegkitError as error:
            unplaced = error._from_read and not str(error).startswith(f"{source}:")
            show_error(f"{source}: {error}" if unplaced else str(error))
            failures += 1
            continue
        if not quiet:
            console().print(f"{source}: {outline(recording)}", soft_wrap=True)
            if rows := history_rows(result, skip=len(recording.history)):
                show_rows(rows)
            console().print(f"wrote {target} in {time.perf_counter() - began:.1f} s: {outline(result)}", soft_wrap=True)
    if failures:
        if len(pairs) > 1:
            show_error(f"{failures} of {len(pairs)} recordings failed.")
        raise typer.Exit(1)
