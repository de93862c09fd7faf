"""One recording from its file to its result, wherever that runs; and whether a rerun skips or replaces it."""

import os
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegkit._core.batch.bids import WithSidecars
from eegkit._core.batch.inputs import BatchJob
from eegkit._core.batch.ledger import Entry, Ledger, absolute, digest, stamps
from eegkit._core.batch.outcome import Outcome, Story
from eegkit._core.batch.summary import QualityFigures
from eegkit._core.components import Exporter
from eegkit._core.context import plain
from eegkit._core.errors import EegkitError, blame, emit, explain, warnings_aside
from eegkit._core.files import export, open_recording, prepare_export
from eegkit._core.pipeline import Pipeline, open_reviewed, read_options_of, registry_of, reviewed, step_tables, steps_in
from eegkit._core.recording import Recording, outline
from eegkit._core.registry import plugin_files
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
                again = not recipe.overwrite and self._only_the_review_changed()
                return self._clean({}, recipe.overwrite or again, "the review changed" if again else None)
            now: Entry = {"source": str(absolute(job.source)), "inputs": stamps(files), "config": recipe.fingerprint}
            now |= {"review": digest(plain(self._review.as_tables())) if self._review else None, "bids": recipe.bids}
            self._entry = self._ledger.get("result", job.target) or {}
            if recipe.overwrite or not self._entry:
                return self._clean(now, recipe.overwrite)
            verdict = judge(job, now, self._entry)
            return self._skip(now) if verdict.finished else self._clean(now, verdict.replace, verdict.because)

    def _only_the_review_changed(self) -> bool:
        """For an output without a ledger: whether it is this very run's result, but with other decisions."""
        if not (self._recipe.reviews and self._job.target.suffix.lower() == ".parquet"):
            return False
        with suppress(EegkitError):
            stored, pipeline = open_recording(self._job.target, {}, self._registry), self._recipe.pipeline
            if (before := Review.of(stored)).as_tables() == plain(self._review.as_tables()):
                return False
            with warnings_aside():
                own = open_reviewed(self._job.source, pipeline, before, known=True)
            steps = [{"method": entry.method, **entry.parameters} for entry in steps_in(stored)][len(steps_in(own)) :]
            # Only a run stores the fingerprint, so a result that someone has edited and saved again has none.
            return (
                bool(stored.origin and own.origin and "" != stored.origin.fingerprint == own.origin.fingerprint)
                and plain(stored.origin) == plain(own.origin)
                and steps in (step_tables(reviewed(pipeline, before)), step_tables(pipeline))
            )
        return False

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
            stamps([page]) == self._entry.get("report") or (bool(because) and _is_sealed(page))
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
            for name, stamp in self._entry.get("outputs", {}).items():
                # Such as the table of events, if there are none any more.
                if name not in {file.name for file in files} and stamps([old := job.target.with_name(name)]) == {
                    name: stamp
                }:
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
                temporary.write_bytes(_sealed(temporary.read_bytes()))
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


def _sealed(page: bytes) -> bytes:
    """Where no ledger does, this tells a report as it was written from a page that someone made or edited."""
    return page + b"<!-- eegkit %08x -->\n" % zlib.crc32(page)


def _is_sealed(page: Path) -> bool:
    content = page.read_bytes() if page.is_file() else b""
    return _sealed(content[: -len(_sealed(b""))]) == content


@dataclass(frozen=True)
class RerunVerdict:
    finished: bool
    replace: bool = False
    because: str | None = None


def fingerprint(pipeline: Pipeline, exporter: Exporter) -> str:
    """Of all that decides a result, but for the recording and the installed code."""
    files = plugin_files(registry_of(pipeline))
    code = [part.hex() for file in files for part in [file.code, *_imported_from(file.path.parent)]]
    return digest([plain([step_tables(pipeline), read_options_of(pipeline), exporter.model_dump()]), code])


def _imported_from(folder: Path) -> Iterator[bytes]:
    for name, module in sorted(sys.modules.copy().items()):
        file, home = Path(str(getattr(module, "__dict__", {}).get("__file__"))), folder / name.partition(".")[0]
        if file == home.with_name(f"{home.name}.py") or file.is_relative_to(home):
            yield file.read_bytes()


def judge(job: BatchJob, now: Entry, earlier: Entry) -> RerunVerdict:
    """`now` has the source, inputs and config of this run. A result that must not be replaced raises."""
    present = stamps(job.target.with_name(name) for name in earlier["outputs"])
    same_recording = now["inputs"] == earlier["inputs"]
    same_input = same_recording and all(stamps([Path(file)]) == stamp for file, stamp in earlier["used"].items())
    changed = ["the input"] * (not same_input) + ["the config"] * (now["config"] != earlier["config"])
    causes = changed + ["the review"] * (now.get("review") != earlier.get("review"))
    if present == earlier["outputs"] and not causes:
        return RerunVerdict(finished=True)
    because = f"{' and '.join(causes)} changed" if causes else None
    versions = [earlier["outputs"], earlier["replaced"]]
    if not all(any(stamp == known.get(name) for known in versions) for name, stamp in present.items()):
        name = next(name for name, stamp in present.items() if all(stamp != known.get(name) for known in versions))
        raise EegkitError(f"'{name}' was changed since it was written. Choose another folder, or pass --overwrite.")
    if present and not same_recording and now["source"] != earlier["source"]:
        cause = f"is the result of another recording, {earlier['source']}"
    elif present and changed and not job.mirrored:
        cause = f"exists already, and {because} since"
    else:
        return RerunVerdict(finished=False, replace=bool(present), because=because)
    raise EegkitError(f"'{job.target.name}' {cause}. Choose another folder, or pass --overwrite.")
