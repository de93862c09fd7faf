"""The formats that only MNE-Python knows, and the FIF exporter."""

from eegkit_formats.through_mne.exporter import FifExporter
from eegkit_formats.through_mne.reader import MneReader

__all__ = ["FifExporter", "MneReader"]
