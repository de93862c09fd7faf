"""Readers and exporters of the vendors' formats. See docs/formats.md."""

from __future__ import annotations

from typing import TYPE_CHECKING

from eegkit import hookimpl

if TYPE_CHECKING:
    from eegkit.plugin import Exporter, Reader

# Added after the first release, so a lab's plugin may have these names and formats too.
_GIVE_WAY = ("dfile", "mef3", "micromed", "nwb", "xdf")


@hookimpl
def eegkit_readers() -> list[type[Reader]]:
    from eegkit_formats.alien import AlienReader
    from eegkit_formats.brainvision.reader import BrainVisionReader
    from eegkit_formats.dfile.reader import DFileReader
    from eegkit_formats.edf.reader import EdfReader
    from eegkit_formats.matlab.eeglab import EeglabReader
    from eegkit_formats.matlab.fieldtrip import FieldTripReader
    from eegkit_formats.matlab.matrix import MatReader
    from eegkit_formats.mef3 import Mef3Reader
    from eegkit_formats.mff.reader import MffReader
    from eegkit_formats.micromed import MicromedReader
    from eegkit_formats.nwb.reader import NwbReader
    from eegkit_formats.signalplant import SignalPlantReader
    from eegkit_formats.text.reader import TextReader
    from eegkit_formats.through_mne import MneReader
    from eegkit_formats.xdf.reader import XdfReader

    return [
        AlienReader,
        BrainVisionReader,
        DFileReader,
        EdfReader,
        EeglabReader,
        FieldTripReader,
        MatReader,
        Mef3Reader,
        MffReader,
        MicromedReader,
        MneReader,
        NwbReader,
        SignalPlantReader,
        TextReader,
        XdfReader,
    ]


@hookimpl
def eegkit_exporters() -> list[type[Exporter]]:
    from eegkit_formats.brainvision.exporter import BrainVisionExporter
    from eegkit_formats.edf.exporter import BdfExporter, EdfExporter
    from eegkit_formats.matlab.exporters import EeglabExporter, FieldTripExporter
    from eegkit_formats.nwb.exporter import NwbExporter
    from eegkit_formats.signalplant import SignalPlantExporter
    from eegkit_formats.text.exporter import CsvExporter
    from eegkit_formats.through_mne import FifExporter

    return [
        BdfExporter,
        BrainVisionExporter,
        CsvExporter,
        EdfExporter,
        EeglabExporter,
        FieldTripExporter,
        FifExporter,
        NwbExporter,
        SignalPlantExporter,
    ]
