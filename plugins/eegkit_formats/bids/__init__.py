"""BIDS sidecars, and the base of the readers that apply them."""

import re
from abc import abstractmethod
from pathlib import Path

from pydantic import Field, field_validator

from eegkit import Recording
from eegkit.plugin import Reader
from eegkit_formats._options import scaled
from eegkit_formats.bids.channels import with_channels, with_electrodes
from eegkit_formats.bids.events import with_events
from eegkit_formats.bids.tables import find_sidecar

__all__ = ["EVENTS_SUFFIX", "SidecarReader", "with_events"]

EVENTS_SUFFIX = ".events.tsv"
_NO_VOLTAGE = (
    "no signal has a voltage as its unit, so the values are read as they stand. "
    'If they are microvolts of EEG, pass --type misc=eeg (types={"misc": "eeg"}).'
)


class SidecarReader(Reader):
    """A reader whose files may have sidecars."""

    sidecars: bool = Field(True, description="Apply the BIDS tables of a file named *_eeg or *_ieeg.")
    scale: float = Field(1, description="Multiply all voltages, where the file's unit or polarity is wrong.")

    @field_validator("scale")
    @classmethod
    def _keeps_the_signal(cls, scale: float) -> float:
        if not 1e-15 <= abs(scale) <= 1e15:
            raise ValueError("it should be a factor such as 1000, 0.001 or -1")
        return scale

    @abstractmethod
    def open(self, path: Path) -> Recording: ...

    def read(self, path: Path) -> Recording:
        recording = self.open(path)
        if self.sidecars and re.fullmatch(r".+_i?eeg", path.stem, re.IGNORECASE):
            for kind, apply in (("channels", with_channels), ("electrodes", with_electrodes), ("events", with_events)):
                if table := find_sidecar(path, f"{kind}.tsv"):
                    recording = apply(recording, table)
        if not any(channel.unit == "uV" for channel in recording.channels):
            recording = recording.replace(warnings=[*recording.warnings, _NO_VOLTAGE])
        return scaled(recording, [self.scale if channel.unit == "uV" else 1 for channel in recording.channels])
