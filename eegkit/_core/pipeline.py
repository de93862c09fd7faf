"""Steps in a row."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, Self

from eegkit._core import files, store
from eegkit._core.components import Step, configure
from eegkit._core.config import fold_keys, format_config, parse_config
from eegkit._core.context import Context, findings_of, plain, warnings_of
from eegkit._core.errors import EegkitError, blame, emit, suggest, warnings_to
from eegkit._core.recording import HistoryEntry, Recording, blamed_read
from eegkit._core.registry import Registry, default_registry
from eegkit._core.review.applying import Reviewer
from eegkit._core.review.file import METHOD, Review, is_review
from eegkit._core.review.times import fingerprint
from eegkit._core.runtime import Runtime, in_force
from eegkit._core.text import decode_text
from eegkit._core.version import VERSION

_LARGEST_CONFIG = 1_000_000
_ORDER = "Name the pipeline first, then the recording."


class Pipeline:
    """Steps, each given as {"method": name, parameter: value, ...}. All are checked here, before any work.

    `read` holds the options of `eegkit.read` for when `run` is given a path; its `types` also reach an open recording.
    """

    _repairs: tuple[str, ...] = ()
    """The warnings of loading its config. Each result keeps them."""
    _earlier: tuple[Mapping[str, Any], ...] = ()
    """For each step, its findings in the history that this repeats."""
    _same_recording = False
    _review = Review()
    """Of the history that this repeats."""

    def __init__(
        self,
        steps: Iterable[Mapping[str, Any]],
        *,
        read: Mapping[str, Any] | None = None,
        registry: Registry | None = None,
    ) -> None:
        self._registry = registry or default_registry()
        self._read_options = dict(read or {})
        self._steps: list[Step] = []
        # As given: a step's validated parameters need not be valid again, nor mean the same.
        self._given = [dict(table) if isinstance(table, Mapping) else table for table in steps]
        faults = []
        for number, table in enumerate(self._given, 1):
            try:
                with blame(f"step {number}"):
                    self._steps.append(_make_step(table, self._registry))
            except EegkitError as error:
                faults.append(str(error))
        if faults:
            raise EegkitError(faults[0] if len(faults) == 1 else "\n  ".join([f"{len(faults)} faults:", *faults]))

    @classmethod
    def load(cls, source: str | os.PathLike[str], *, registry: Registry | None = None) -> Self:
        """The pipeline of a preset's name, of a TOML file, or of a stored result's history."""
        registry = registry or default_registry()
        path, presets = Path(source).expanduser(), registry.names("preset")
        with blame(source):
            if isinstance(source, str) and source.lower() in presets:
                text = registry.get("preset", source)
            elif not path.exists():
                # Notepad adds .txt to a name, and Explorer hides it.
                saved = [f"{path.name}.txt"] if Path(f"{path}.txt").exists() else presets
                raise EegkitError(f"this is neither a file nor a preset. {suggest(path.name, saved)}")
            elif path.is_dir():
                raise EegkitError(f"this is a folder, not a pipeline. {_ORDER}")
            else:
                with path.open("rb") as file:
                    raw = file.read(_LARGEST_CONFIG + 1)
                if raw.startswith(store.MAGIC):
                    return cls.from_history(files.read(path, registry=registry), registry=registry)
                text = decode_text(raw)
                may_be_config = path.suffix.lower() == ".toml" or "step" in text.lower()
                if len(raw) > _LARGEST_CONFIG or "\0" in text or not may_be_config:
                    raise EegkitError(f"this is not a pipeline. {_ORDER}")
            repairs: list[str] = []
            with warnings_to(repairs.append):
                steps, options = parse_config(text)
            emit(repairs)
            pipeline = cls(steps, read=options, registry=registry)
            pipeline._repairs = tuple(repairs)
            return pipeline

    @classmethod
    def from_history(
        cls, recording: Recording, *, registry: Registry | None = None, same_recording: bool = False
    ) -> Self:
        """The pipeline that made this recording from its original file.

        A step that kept its fit, as `ica` does, uses it again on the same data. With `same_recording` it does so on any
        data, such as an excerpt. A review that the result was made with is obeyed again, on that recording alone.
        """
        entries = steps_in(recording)
        steps = [{"method": entry.method, **entry.parameters} for entry in entries]
        pipeline = cls(steps, read=recording.origin.options if recording.origin else None, registry=registry)
        pipeline._earlier = tuple(entry.findings for entry in entries)
        pipeline._same_recording, pipeline._review = same_recording, Review.of(recording)
        return pipeline

    @property
    def steps(self) -> tuple[Step, ...]:
        """Each has its `name`, and its parameters as attributes."""
        return tuple(self._steps)

    def part(self, start: int, stop: int) -> Self:
        """The pipeline of steps[start:stop], with the same read options and plugins."""
        part = type(self)(self._given[start:stop], read=self._read_options, registry=self._registry)
        part._earlier, part._same_recording = self._earlier[start:stop], self._same_recording
        return part

    def to_toml(self) -> str:
        """The pipeline as a config, with every default spelled out."""
        return format_config(step_tables(self), self._read_options)

    def run(
        self,
        recording: Recording | str | os.PathLike[str],
        *,
        runtime: Runtime | None = None,
        review: Review | str | os.PathLike[str] | None = None,
    ) -> Recording:
        """Apply the steps to a recording, or to a file. Lazy steps do their work when the result is read.

        `review` is the recording's review file, whose decisions and exceptions are obeyed.
        """
        if not isinstance(recording, Recording | str | os.PathLike):
            raise EegkitError(
                f"a {type(recording).__name__} is no recording. Use eegkit.read, from_array or from_mne first."
            )
        runtime = runtime or Runtime()
        with in_force(runtime):
            review = self._review if review is None else review if isinstance(review, Review) else Review.load(review)
            if not isinstance(recording, Recording):
                recording = open_reviewed(recording, self, review, known=bool(review))
            if not review:
                return self._run(recording, runtime, Reviewer(review))
            reviewer, misfit = Reviewer(review), review.misfit(recording := identified(recording))
            if misfit:
                result = self._run(recording, runtime, Reviewer(Review()))
            else:
                result = reviewed(self, review, reviewer)._run(recording, runtime, reviewer)
            finished = reviewer.finish(result, misfit)
            emit(finished.warnings[len(result.warnings) :])
            return finished

    def _run(self, recording: Recording, runtime: Runtime, reviewer: Reviewer) -> Recording:
        result = reviewer.edit(self._retyped(recording))
        if self._repairs:
            result = result.replace(warnings=[*result.warnings, *self._repairs])
        self._rehearse(result, replace(runtime, progress=None))
        for index in range(len(self._steps)):
            known = len(result.warnings)
            result = reviewer.edit(self._apply(index, result, runtime, reviewer))
            emit(result.warnings[known:])
        return result

    def __getstate__(self) -> dict[str, Any]:
        """The steps go by name, so that the plugins of a worker or of a later release supply them."""
        return {key: value for key, value in vars(self).items() if key != "_steps"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _steps=[_make_step(table, state["_registry"]) for table in state["_given"]])

    def _retyped(self, recording: Recording) -> Recording:
        """Apply those of the config's channel types that were not set when the recording was opened."""
        types = self._read_options.get("types")
        if isinstance(types, Mapping) and recording.origin:
            types = {key: kind for key, kind in types.items() if key not in recording.origin.options.get("types", {})}
        with blame("[read]"):
            return files.with_types(recording, types)

    def _apply(self, index: int, recording: Recording, runtime: Runtime, reviewer: Reviewer | None = None) -> Recording:
        step = self._steps[index]
        context = Context(step.name, runtime, self._registry)
        context.review = reviewer or context.review
        if self._earlier:
            context.earlier, context.same_recording = self._earlier[index], self._same_recording
        with blame(step.name), context:
            result = step.run(recording, context)
            if not isinstance(result, Recording):
                raise EegkitError(f"it returned a {type(result).__name__}, not a Recording. Report this to its author.")
        return result.replace(
            read=result.read if result.read is recording.read else blamed_read(step.name, result.read),
            history=[*recording.history, HistoryEntry(step.name, _parameters(step), findings_of(context), VERSION)],
            warnings=[*recording.warnings, *warnings_of(context)],
            origin=recording.origin,
            files=list(dict.fromkeys([*recording.files, *result.files])),
        )

    def _rehearse(self, recording: Recording, runtime: Runtime) -> None:
        """Run the steps on the metadata alone, so that a late step's misfit does not wait for an early one's work."""
        outline = recording.replace(read=refuse_samples)
        for index, step in enumerate(self._steps if len(self._steps) > 1 else ()):
            if not step.rehearse:
                return
            try:
                outline = self._apply(index, outline, runtime)
            except SamplesNeededError:
                continue

    def __repr__(self) -> str:
        return f"<Pipeline: {', '.join(step.name for step in self._steps)}>"


def apply(
    recording: Recording,
    method: str,
    /,
    *,
    registry: Registry | None = None,
    runtime: Runtime | None = None,
    **parameters: Any,
) -> Recording:
    """Apply one step; the other keywords are its parameters, which `help(eegkit.step(method))` shows."""
    pipeline = Pipeline([], registry=registry)
    pipeline._steps.append(_make_step({"method": method, **parameters}, pipeline._registry))
    return pipeline.run(recording, runtime=runtime)


def step(method: str, *, registry: Registry | None = None) -> type[Step]:
    """A method's class, for `help`: it shows what the method does, and its parameters."""
    cls: type[Step] = (registry or default_registry()).get("method", method)
    return cls


def registry_of(pipeline: Pipeline) -> Registry:
    return pipeline._registry


def read_options_of(pipeline: Pipeline) -> Mapping[str, Any]:
    return pipeline._read_options


def step_tables(pipeline: Pipeline) -> list[dict[str, Any]]:
    """With every default spelled out."""
    return [{"method": step.name, **_parameters(step)} for step in pipeline._steps]


def steps_in(recording: Recording) -> list[HistoryEntry]:
    """The history without the entries of reviews."""
    return [entry for entry in recording.history if not is_review(entry)]


def with_read_options(pipeline: Pipeline, overrides: Mapping[str, Any]) -> Pipeline:
    """The same steps, with read options that win over the config's."""
    return _changed(pipeline, pipeline._given, overrides)


def reviewed(pipeline: Pipeline, review: Review, reviewer: Reviewer | None = None) -> Pipeline:
    """With a recording's own exceptions."""
    with blame(METHOD):
        return _changed(pipeline, (reviewer or Reviewer(review)).with_exceptions(pipeline._given), review.read)


def _changed(pipeline: Pipeline, steps: Iterable[Mapping[str, Any]], overrides: Mapping[str, Any]) -> Pipeline:
    options = {**pipeline._read_options, **overrides}
    if all(isinstance(table.get("types"), Mapping) for table in (pipeline._read_options, overrides)):
        options["types"] = {**pipeline._read_options["types"], **overrides["types"]}
    changed = Pipeline(steps, read=options, registry=pipeline._registry)
    changed._repairs, changed._earlier = pipeline._repairs, pipeline._earlier
    changed._same_recording, changed._review = pipeline._same_recording, pipeline._review
    return changed


def open_reviewed(source: str | os.PathLike[str], pipeline: Pipeline, review: Review, *, known: bool) -> Recording:
    """With the review's read options, unless it is another recording's. If `known`, with its fingerprint."""
    if review.read:
        recording = files.open_recording(source, reviewed(pipeline, review)._read_options, pipeline._registry)
        if not review.misfit(recording := identified(recording)):
            return recording
    recording = files.open_recording(source, pipeline._read_options, pipeline._registry)
    return identified(recording) if known else recording


def identified(recording: Recording) -> Recording:
    """An original with its fingerprint. A result keeps that of its own original, or none."""
    if not recording.origin or recording.origin.fingerprint or recording.history:
        return recording
    return recording.replace(origin=replace(recording.origin, fingerprint=fingerprint(recording)))


class SamplesNeededError(Exception):
    """A step that is rehearsed has asked for samples."""


def refuse_samples(start: int, stop: int, rows: list[int]) -> NoReturn:
    raise SamplesNeededError


def _make_step(table: Mapping[str, Any], registry: Registry) -> Step:
    parameters = fold_keys(table) if isinstance(table, Mapping) else {}
    method = parameters.pop("method", None)
    if not isinstance(method, str):
        raise EegkitError('it names no method. Add method = "..."; `eegkit methods` lists them.')
    cls: type[Step] = registry.get("method", method)
    with blame(cls.name):
        return configure(cls, parameters)


def _parameters(step: Step) -> dict[str, Any]:
    return dict(plain(step.model_dump()))
