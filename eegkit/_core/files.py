"""`read` and `write`: choose the format, and guard the files."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from pydantic import SecretStr

from eegkit._core.channels import retype, set_spare_inputs_aside, spare_input_warnings
from eegkit._core.components import Exporter, Reader, configure
from eegkit._core.context import Context, plain, warnings_of
from eegkit._core.errors import EegkitError, blame, emit, suggest
from eegkit._core.recording import Origin, Recording, blamed_read
from eegkit._core.registry import Registry, default_registry, offers
from eegkit._core.runtime import Runtime, in_force
from eegkit._core.scale import scale_warnings
from eegkit._core.staging import check_targets, is_unfinished, staged
from eegkit._core.store import ParquetReader

_HEAD_BYTES = 4096


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    types: Mapping[str, str] | None = None,
    registry: Registry | None = None,
    **options: Any,
) -> Recording:
    """Open a recording; its samples are read when they are needed.

    `format` names the reader where the content does not tell. `types` overrides channel types, by channel name or by
    the type that they have: {"E65": "ecg", "eeg": "seeg"}. Other keywords are the reader's options.
    """
    return open_recording(path, {**options, "format": format, "types": types}, registry or default_registry())


def open_recording(source: str | os.PathLike[str], given: Mapping[str, Any], registry: Registry) -> Recording:
    """`read`, with the options as a config or the command line gives them."""
    path, options = Path(source).expanduser(), dict(given)
    format, types = options.pop("format", None), options.pop("types", None)
    with blame(path):
        reader = choose_reader(path, format, registry)
        opened: Recording = configure(reader, options).read(path.absolute())
        if not isinstance(opened, Recording):
            raise EegkitError(f"the reader '{reader.name}' returned no Recording. Report this to its author.")

    # A stored result brings its own origin, and warnings that were given when they arose.
    is_result = reader is ParquetReader or opened.origin is not None or bool(opened.history)
    origin = opened.origin or Origin(path.name, reader.name, _kept_options(reader, options, format))
    files = list(dict.fromkeys([path.absolute(), *opened.files]))
    recording = opened.replace(read=blamed_read(path, opened.read), origin=origin, files=files)
    with blame(path):
        if is_result:
            return with_types(recording, types)
        recording = with_types(recording.replace(channels=set_spare_inputs_aside(recording.channels)), types)
    found = [*opened.warnings, *spare_input_warnings(recording.channels), *scale_warnings(recording, reader)]
    emit(warnings := [f"{path.name}: {warning}" for warning in found])
    return recording.replace(warnings=warnings)


def _kept_options(reader: type[Reader], options: Mapping[str, Any], format: object) -> dict[str, Any]:
    """For the origin, which travels with the result. A password does not."""
    fields = reader.model_fields.items()
    secret = {name for name, field in fields if SecretStr in (field.annotation, *get_args(field.annotation))}
    kept = {key: value for key, value in options.items() if key.casefold() not in secret}
    return dict(plain(kept | ({"format": format} if format else {})))


def with_types(recording: Recording, types: object) -> Recording:
    """Apply the user's channel types, and keep them in the origin, so that the history repeats them."""
    if not isinstance(types, Mapping | None):
        raise EegkitError('`types` must map channels to types, as in types = {"E65" = "ecg"}.')
    if not types:
        return recording
    if origin := recording.origin:
        origin = replace(origin, options={**origin.options, "types": {**origin.options.get("types", {}), **types}})
    return recording.replace(channels=retype(recording.channels, types), origin=origin)


def require_file(path: Path) -> None:
    if not path.exists():
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, beside)
        raise EegkitError(f"there is no such file. {hint if hint.endswith('?') else 'Check the path.'}")


def choose_reader(path: Path, format: object, registry: Registry) -> type[Reader]:
    with blame(path):
        require_file(path)
        if is_unfinished(path):
            raise EegkitError("this is part of an output that was never finished. Run its command again.")
        return registry.get("reader", str(format)) if format else _fitting_reader(path, registry)


def _fitting_reader(path: Path, registry: Registry) -> type[Reader]:
    if path.is_dir():
        os.scandir(path).close()  # One that may not be read is not of an unknown format.
    elif not _head(path):
        raise EegkitError("the file is empty. Copy or export it again.")
    readers: list[type[Reader]] = [registry.get("reader", name) for name in registry.names("reader")]
    fitting: list[type[Reader]] = _without_those_giving_way(fitting_readers(path, readers), path, "reader", registry)
    if len(fitting) > 1:
        names = ", ".join(reader.name for reader in fitting)
        raise EegkitError(f"several readers fit it ({names}). Choose one with --format (format=).")
    if not fitting:
        known = ", ".join(f"{reader.name} ({' '.join(reader.suffixes)})" for reader in readers)
        raise EegkitError(f"no reader knows this format. Convert it, or install a plugin for it. Installed: {known}.")
    return fitting[0]


def _without_those_giving_way(fitting: list[Any], path: Path, kind: str, registry: Registry) -> list[Any]:
    """A lab's plugin for a format stays in use when eegkit learns that format too."""
    offered = offers(registry, kind)
    later = [cls for cls in fitting if offered[cls.name.lower()].gives_way]
    plugins = {offered[cls.name.lower()].plugin for cls in later}
    others = [offer.value for offer in offered.values() if later and offer.plugin not in plugins]
    return [cls for cls in others if cls in fitting or _has_suffix(path, cls.suffixes)] or fitting


def fitting_readers(path: Path, readers: Sequence[type[Reader]]) -> list[type[Reader]]:
    """By content, and by suffix where that leaves a choice or the file cannot be read."""
    by_content = []
    with suppress(OSError):
        head = _head(path) if path.is_file() else b""
        by_content = [reader for reader in readers if (head or path.is_dir()) and _detects(reader, path, head)]
    return [reader for reader in by_content or readers if _has_suffix(path, reader.suffixes)] or by_content


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _detects(reader: type[Reader], path: Path, head: bytes) -> bool:
    try:
        return reader.detect(path, head)
    except Exception as error:  # One faulty reader must not lock the user out of every format.
        emit([f"reader '{reader.name}' was skipped ({type(error).__name__}: {error}). Report this to its author."])
        return False


def _has_suffix(path: Path, suffixes: Sequence[str]) -> bool:
    return path.name.lower().endswith(tuple(suffix.lower() for suffix in suffixes))


def write(
    recording: Recording,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    overwrite: bool = False,
    registry: Registry | None = None,
    runtime: Runtime | None = None,
    **options: Any,
) -> None:
    """Write a recording, whole or not at all, in the format that the suffix or `format` names.

    Other keywords are the exporter's options.
    """
    if not isinstance(recording, Recording):
        raise EegkitError(f"write: a {type(recording).__name__} is no recording. Give the recording, then the path.")
    path = Path(path).expanduser()
    registry = registry or default_registry()
    # A rerun after a review replaces only a result that still has this.
    recording = recording.replace(origin=recording.origin and replace(recording.origin, fingerprint=""))
    exporter = prepare_export(path, recording.files, registry, format=format, overwrite=overwrite, options=options)
    export(recording, path, exporter, registry, runtime or Runtime(), overwrite)


def export(
    recording: Recording,
    path: Path,
    exporter: Exporter,
    registry: Registry,
    runtime: Runtime,
    overwrite: bool,
    before_placing: Callable[[list[Path]], None] | None = None,
) -> None:
    context = Context(path.name, runtime, registry)
    staging = staged(path, recording.files, overwrite=overwrite, before_placing=before_placing)
    with in_force(runtime):
        with blame(path), staging as temporary, context:
            exporter.write(recording, temporary, context)
        emit(warnings_of(context))


def prepare_export(
    path: Path,
    inputs: Sequence[Path],
    registry: Registry,
    *,
    overwrite: bool,
    format: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> Exporter:
    """The exporter for `path`, once all is checked that can be before writing."""
    with blame(path):
        cls: type[Exporter] = registry.get("exporter", format) if format else choose_exporter(path, registry)
        check_targets([path, *map(path.with_suffix, cls.companions)], inputs, overwrite=overwrite)
        return configure(cls, options or {})


def choose_exporter(path: Path, registry: Registry) -> type[Exporter]:
    exporters: list[type[Exporter]] = [registry.get("exporter", name) for name in registry.names("exporter")]
    fitting = [exporter for exporter in exporters if _has_suffix(path, exporter.suffixes)]
    fitting = _without_those_giving_way(fitting, path, "exporter", registry)
    if len(fitting) > 1:
        names = ", ".join(exporter.name for exporter in fitting)
        raise EegkitError(f"several exporters write '{path.suffix}' ({names}). Choose one with format=.")
    if not fitting:
        known = ", ".join(suffix for exporter in exporters for suffix in exporter.suffixes)
        raise EegkitError(f"no exporter writes '{path.suffix or path.name}'. End the name in one of: {known}.")
    return fitting[0]
