"""One recording from its file to its result, wherever that runs."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegkit._core.batch.bids import WithSidecars
from eegkit._core.batch.inputs import BatchJob
from eegkit._core.batch.ledger import Entry, Ledger, absolute, digest, stamps
from eegkit._core.batch.outcome import Outcome, Story
from eegkit._core.batch.rerun import is_sealed, judge, only_review_changed, sealed
from eegkit._core.batch.summary import QualityFigures
from eegkit._core.context import plain
from eegkit._core.errors import blame, emit, explain, warnings_aside
from eegkit._core.files import export, open_recording, prepare_export
from eegkit._core.pipeline import Pipeline, open_reviewed, registry_of
from eegkit._core.recording import Recording, outline
from eegkit._core.review.file import Review
from eegkit._core.runtime import Runtime, in_force, waiting_notice
from eegkit._core.staging import check_targets, claim, staged
from eegkit._core.version import VERSION


@dataclass(frozen=True)
class Recipe:
    """What is the same for all recordings of a batch."""

    pipeline: Pipeline
    export: Mapping[str, Any]
    overwrite: bool
    report: bool
    fingerprint: str = ""
    bids: bool = False
    reviews: bool = True
    """A conversion obeys no review file."""


class CancelledError(BaseException):
    """Carries what a callback raised past the handlers that would take it for one recording's failure."""


def guarded(callback: Callable[..., None]) -> Callable[..., None]:
    def call(*arguments: Any) -> None:
        try:
            callback(*arguments)
        except Exception as error:
            raise CancelledError(error) from None

    return call


def failed(job: BatchJob, message: str) -> Outcome:
    named = message.startswith((f"{job.source}:", f"{job.target}:"))
    error = message if named else f"{job.source}: {message}"
    return Outcome(input=job.source, output=job.target, status="failed", error=error)


def run_job(job: BatchJob, recipe: Recipe, runtime: Runtime) -> Outcome:
    warnings: list[str] = []

    def warn(message: str) -> None:
        warnings.append(message)
        if runtime.warn:
            runtime.warn(message)

    own = replace(runtime, warn=warn)
    try:
        with in_force(own):
            return _Work(job, recipe, own, warnings).run()
    except (Exception, SystemExit) as error:
        return replace(failed(job, explain(error)), warnings=warnings)


class _Work:
    def __init__(self, job: BatchJob, recipe: Recipe, runtime: Runtime, warnings: list[str]) -> None:
        self._job, self._recipe, self._runtime, self._warnings = job, recipe, runtime, warnings
        self._began = time.perf_counter()
        self._registry = registry_of(recipe.pipeline)
        self._ledger = Ledger(job.folder) if job.folder else None
        path = Review.beside(job.target)
        self._review = Review.load(path) if os.path.lexists(path) and recipe.reviews else Review()
        self._original = open_reviewed(job.source, recipe.pipeline, self._review, known=recipe.reviews)
        self._entry: Entry = {}

    def run(self) -> Outcome:
        job, recipe, files = self._job, self._recipe, self._original.files
        # Before the claim, which puts a file beside the output.
        prepare_export(job.target, files, self._registry, overwrite=True, options=recipe.export)
        with blame(job.target), claim(job.target, waiting_notice(job.target)):
            if not self._ledger:
                again = (
                    recipe.reviews and not recipe.overwrite and only_review_changed(job, recipe.pipeline, self._review)
                )
                return self._clean({}, recipe.overwrite or again, "the review changed" if again else None)
            now: Entry = {"source": str(absolute(job.source)), "inputs": stamps(files), "config": recipe.fingerprint}
            now |= {"review": digest(plain(self._review.as_tables())) if self._review else None, "bids": recipe.bids}
            self._entry = self._ledger.get("result", job.target) or {}
            if recipe.overwrite or not self._entry:
                return self._clean(now, recipe.overwrite)
            verdict = judge(job, now, self._entry)
            return self._skip(now) if verdict.finished else self._clean(now, verdict.replace, verdict.because)

    def _skip(self, now: Entry) -> Outcome:
        if now["source"] != self._entry["source"]:
            self._remember(**now)
        if self._recipe.report and not ((page := self._page()).exists() and page.name in self._entry["report"]):
            self._report(None, page)
        kept = {key: self._entry[key] for key in ("warnings", "seconds", "figures")}
        return Outcome(input=self._job.source, output=self._job.target, status="skipped", **kept)

    def _clean(self, now: Entry, overwrite: bool, because: str | None = None) -> Outcome:
        job, recipe, original, page = self._job, self._recipe, self._original, self._page()
        exporter = prepare_export(
            job.target, original.files, self._registry, overwrite=overwrite, options=recipe.export
        )
        if recipe.bids:
            exporter = WithSidecars(inner=exporter, source=job.source)
        own_page = page.exists() and (
            stamps([page]) == self._entry.get("report") or (bool(because) and is_sealed(page))
        )
        check_targets([page] * recipe.report, original.files, overwrite=recipe.overwrite or own_page)
        with blame(job.source, alone=True):  # The output is not to blame.
            result = recipe.pipeline.run(original, runtime=self._runtime, review=self._review or None)
            figures = QualityFigures(original, result, self._runtime) if self._ledger else None

        def facts() -> Entry:
            return {
                "warnings": self._warnings,
                "seconds": round(time.perf_counter() - self._began, 2),
                "figures": figures.cells() if figures else {},
            }

        def before_placing(files: list[Path]) -> None:
            if own_page:
                page.unlink(missing_ok=True)  # It describes the result that is replaced.
            if not now:
                return
            # Files that the result has no more, such as the table of events if there are none.
            for name in self._entry.get("outputs", {}).keys() - {file.name for file in files}:
                if stamps([old := job.target.with_name(name)]).get(name) == self._entry["outputs"][name]:
                    old.unlink()
            # Entered first, so that a kill at any moment leaves no output that the ledger does not know.
            replaced = stamps(job.target.with_name(file.name) for file in files)
            used = {str(absolute(file)): stamps([file]) for file in result.files if file not in original.files}
            self._remember(
                **now,
                **facts(),
                used=used,
                outputs=stamps(files),
                replaced=replaced,
                report={},
                version=VERSION,
            )

        written = figures.watched if figures else result
        export(written, job.target, exporter, self._registry, self._runtime, overwrite, before_placing)
        if recipe.report:
            self._report(result, page)
        steps = result.history[len(original.history) :]
        story = Story(outline(original), steps, outline(result), because, page if recipe.report else None)
        return Outcome(input=job.source, output=job.target, status="done", _story=story, **facts())

    def _page(self) -> Path:
        """NAME.html, or NAME.SUFFIX.html where a result in another format has that."""
        target = self._job.target
        if own := self._entry.get("report"):
            return target.with_name(*own)
        page = target.with_suffix(".html")
        taken = self._recipe.report and self._ledger and page.exists() and page in self._ledger.written()
        return target.with_name(f"{target.name}.html") if taken else page

    def _report(self, result: Recording | None, page: Path) -> None:
        # Only the store keeps the history, and it spares the lazy steps a second pass.
        if result is None or self._job.target.suffix.lower() == ".parquet":
            result = open_recording(self._job.target, {}, self._registry)

        def before_placing(files: list[Path]) -> None:
            self._remember(report=stamps(files))

        staging = staged(page, self._original.files, overwrite=self._recipe.overwrite, before_placing=before_placing)
        with staging as temporary, warnings_aside() as heard:
            write_report = self._registry.get("report writer", "html")
            listed = write_report(result, temporary, self._original, registry=self._registry, runtime=self._runtime)
            if not self._ledger:
                temporary.write_bytes(sealed(temporary.read_bytes()))
        # The page, the terminal and the summary have one list.
        known = list(self._entry.get("warnings", self._warnings))
        emit(
            new := [
                text for text in dict.fromkeys([*heard, *(listed or ())]) if not any(text in told for told in known)
            ]
        )
        self._remember(warnings=[*known, *new])

    def _remember(self, **changes: Any) -> None:
        if self._ledger:
            self._entry |= changes
            self._ledger.put("result", self._job.target, self._entry)
