"""The hooks. Each returns what the plugin offers, and is called only when something of its kind is needed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from eegkit._core.components import Exporter, Reader, Step

hookspec = pluggy.HookspecMarker("eegkit")
hookimpl = pluggy.HookimplMarker("eegkit")


@hookspec
def eegkit_readers() -> Iterable[type[Reader]]:
    """Return `Reader` classes."""


@hookspec
def eegkit_exporters() -> Iterable[type[Exporter]]:
    """Return `Exporter` classes."""


@hookspec
def eegkit_referencing_methods() -> Iterable[type[Step]]:
    """Return `Step` classes that change the reference or the montage."""


@hookspec
def eegkit_artifact_cleaners() -> Iterable[type[Step]]:
    """Return `Step` classes that remove an artifact."""


@hookspec
def eegkit_steps() -> Iterable[type[Step]]:
    """Return any other `Step` classes: filters, detectors, selections."""


@hookspec
def eegkit_separations() -> Mapping[str, Callable[..., Any]]:
    """Return source separation algorithms by name: each takes (channels, samples) and gives the unmixing matrix."""


@hookspec
def eegkit_presets() -> Mapping[str, str]:
    """Return pipelines by name, each as commented TOML text whose first line says what it is for."""


@hookspec
def eegkit_commands() -> Mapping[str, Callable[..., None]]:
    """Return subcommands by name, each a function with Typer's annotations."""


@hookspec
def eegkit_report_sections() -> Mapping[str, Callable[..., Any]]:
    """Return sections of the HTML report by name, each a function of the recording and its original (or None)."""


@hookspec
def eegkit_report_writers() -> Mapping[str, Callable[..., Any]]:
    """Return functions by the format that they write. A batch calls the one for "html" as it would `write_report`."""
