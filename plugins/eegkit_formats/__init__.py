"""Readers and exporters of the vendors' formats. See docs/formats.md."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eegkit import hookimpl

if TYPE_CHECKING:
    from eegkit.plugin import Exporter, Reader


@hookimpl
def eegkit_readers() -> list[type[Reader]]:
    from eegkit_formats.brainvision.reader import BrainVisionReader
    from eegkit_formats.edf.reader import EdfReader
    from eegkit_formats.mff.reader import MffReader

    return [BrainVisionReader, EdfReader, MffReader]


@hookimpl
def eegkit_exporters() -> list[type[Exporter]]:
    from eegkit_formats.brainvision.exporter import BrainVisionExporter

    return [BrainVisionExporter]
