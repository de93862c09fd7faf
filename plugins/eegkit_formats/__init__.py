"""Readers and exporters of the vendors' formats. See docs/formats.md."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eegkit import hookimpl

if TYPE_CHECKING:
    from eegkit.plugin import Exporter, Reader


@hookimpl
def eegkit_readers() -> list[type[Reader]]:
    from eegkit_formats.brainvision.reader import BrainVisionReader

    return [BrainVisionReader]


@hookimpl
def eegkit_exporters() -> list[type[Exporter]]:
    from eegkit_formats.brainvision.exporter import BrainVisionExporter

    return [BrainVisionExporter]
