"""Whether a rerun skips a result, replaces it, or refuses to."""

import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegkit._core.batch.inputs import BatchJob
from eegkit._core.batch.ledger import Entry, digest, stamps
from eegkit._core.components import Component, Exporter
from eegkit._core.context import plain
from eegkit._core.errors import EegkitError, warnings_aside
from eegkit._core.files import open_recording
from eegkit._core.pipeline import Pipeline, open_reviewed, read_options_of, registry_of, reviewed, step_tables, steps_in
from eegkit._core.registry import plugin_files
from eegkit._core.review.file import Review


@dataclass(frozen=True)
class RerunVerdict:
    finished: bool
    replace: bool = False
    because: str | None = None


def fingerprint(pipeline: Pipeline, exporter: Exporter) -> str:
    """Of all that decides a result, but for the recording and the installed code."""
    files = plugin_files(registry_of(pipeline))
    code = [part.hex() for file in files for part in [file.code, *_imported_from(file.path.parent)]]
    steps = [{"method": step.name, **_settings(step)} for step in pipeline.steps]
    return digest([plain([steps, read_options_of(pipeline), _settings(exporter)]), code])


def _settings(component: Component) -> dict[str, Any]:
    """Without a later release's parameters that are at their default, so that an upgrade is no change of config."""
    unchanged = {
        name
        for name, field in type(component).model_fields.items()
        if isinstance(extra := field.json_schema_extra, dict)
        and "since" in extra
        and getattr(component, name) == field.default
    }
    return {name: value for name, value in component.model_dump().items() if name not in unchanged}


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
    if edited := [name for name, stamp in present.items() if all(stamp != known.get(name) for known in versions)]:
        cause = f"'{edited[0]}' was changed since it was written"
    elif present and not same_recording and now["source"] != earlier["source"]:
        cause = f"'{job.target.name}' is the result of another recording, {earlier['source']}"
    elif present and changed and not job.mirrored:
        cause = f"'{job.target.name}' exists already, and {because} since"
    else:
        return RerunVerdict(finished=False, replace=bool(present), because=because)
    raise EegkitError(f"{cause}. Choose another folder, or pass --overwrite.")


def only_review_changed(job: BatchJob, pipeline: Pipeline, review: Review) -> bool:
    """For an output without a ledger: whether it is this very run's result, but with other decisions."""
    if job.target.suffix.lower() != ".parquet":
        return False
    with suppress(EegkitError), warnings_aside():
        stored = open_recording(job.target, {}, registry_of(pipeline))
        if (before := Review.of(stored)).as_tables() == plain(review.as_tables()):
            return False
        own = open_reviewed(job.source, pipeline, before, known=True)
        steps = [{"method": entry.method, **entry.parameters} for entry in steps_in(stored)][len(steps_in(own)) :]
        # Only a run stores the fingerprint, so a result that someone has edited and saved again has none.
        return (
            bool(stored.origin and stored.origin.fingerprint)
            and plain(stored.origin) == plain(own.origin)
            and steps in (step_tables(reviewed(pipeline, before)), step_tables(pipeline))
        )
    return False


def sealed(page: bytes) -> bytes:
    """Where no ledger does, this tells a report as it was written from a page that someone made or edited."""
    return page + b"<!-- eegkit %08x -->\n" % zlib.crc32(page)


def is_sealed(page: Path) -> bool:
    content = page.read_bytes() if page.is_file() else b""
    return sealed(content[: -len(sealed(b""))]) == content
