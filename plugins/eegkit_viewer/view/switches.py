"""The montage and filter switches: lazy steps on top of a recording, which leave its file alone."""

import threading
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from eegkit import EegkitError, EegkitWarning, Recording, apply

_MONTAGES: dict[str, tuple[str, dict[str, Any]]] = {
    "average": ("average reference", {"method": "reference-avg"}),
    "bipolar": ("bipolar", {"method": "bipolar"}),
    "transverse": ("transverse bipolar", {"method": "bipolar", "chains": "transverse"}),
    "laplacian": ("Laplacian", {"method": "laplacian"}),
}
# The filter of warnings belongs to the whole process.
_APPLYING = threading.Lock()


class Switches(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    montage: Literal["recorded", "average", "bipolar", "transverse", "laplacian"] = "recorded"
    highpass: float | None = Field(default=None, ge=0.05)
    lowpass: float | None = Field(default=None, ge=1)
    notch: float | None = Field(default=None, ge=5)

    def steps(self) -> list[tuple[str, dict[str, Any]]]:
        """Captions and steps. The montage is first, so that only the channels on the screen are filtered."""
        steps = [_MONTAGES[self.montage]] if self.montage != "recorded" else []
        if self.highpass:
            steps.append((f"high-pass {self.highpass:g} Hz", {"method": "highpass", "cutoff": self.highpass}))
        if self.lowpass:
            steps.append((f"low-pass {self.lowpass:g} Hz", {"method": "lowpass", "cutoff": self.lowpass}))
        if self.notch:
            steps.append((f"notch {self.notch:g} Hz", {"method": "notch", "frequency": self.notch}))
        return steps


@dataclass(frozen=True)
class Shown:
    recording: Recording
    applied: list[str]
    notices: list[str]


class Source:
    """An open file, and its last few switched versions."""

    def __init__(self, name: str, recording: Recording) -> None:
        self.name, self.recording = name, recording
        self._cached = lru_cache(8)(self._switch)

    def shown(self, switches: Switches) -> Shown:
        with _APPLYING:
            return self._cached(switches)

    def _switch(self, switches: Switches) -> Shown:
        """A step that does not fit is left out with a notice: it may still fit the other recording."""
        recording, applied, notices = self.recording, [], []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EegkitWarning)
            for caption, step in switches.steps():
                parameters = dict(step)
                try:
                    recording = apply(recording, parameters.pop("method"), **parameters)
                    applied.append(caption)
                except EegkitError as error:
                    notices.append(f"shown without {caption}. {error}")
        notices += recording.warnings[len(self.recording.warnings) :]
        return Shown(recording, applied, [f"{self.name}: {notice}" for notice in notices])
