"""The open recordings as the page shows them: side by side in time, under lazy montages and filters."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from eegkit import EegkitError, Recording, Runtime, Segment, apply
from eegkit.plugin import Samples

_MONTAGES: dict[str, tuple[str, dict[str, Any]]] = {
    "average": ("average reference", {"method": "reference-avg"}),
    "bipolar": ("bipolar", {"method": "bipolar"}),
    "transverse": ("transverse bipolar", {"method": "bipolar", "chains": "transverse"}),
    "laplacian": ("Laplacian", {"method": "laplacian"}),
}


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

    def __init__(self, name: str, recording: Recording, delay: float = 0.0) -> None:
        self.name, self.recording, self.delay = name, recording, delay
        self._cached = lru_cache(8)(self._switch)
        self._switching = threading.Lock()

    def shown(self, switches: Switches) -> Shown:
        with self._switching:  # The page asks several things at once, and one answer serves all.
            return self._cached(switches)

    def _switch(self, switches: Switches) -> Shown:
        """A step that does not fit is left out with a notice: it may still fit the other recording."""
        recording, applied, notices = self.recording, [], []
        for caption, step in switches.steps():
            parameters = dict(step)
            try:
                recording = apply(
                    recording, parameters.pop("method"), runtime=Runtime(warn=lambda _: None), **parameters
                )
                applied.append(caption)
            except EegkitError as error:
                notices.append(f"shown without {caption}. {error}")
        notices += recording.warnings[len(self.recording.warnings) :]
        return Shown(delayed(recording, self.delay), applied, [f"{self.name}: {notice}" for notice in notices])


def aligned_sources(named: Sequence[tuple[str, Recording]]) -> list[Source]:
    lags = delays([recording for _, recording in named])
    return [Source(name, recording, lag) for (name, recording), lag in zip(named, lags, strict=True)]


def delays(recordings: Sequence[Recording]) -> list[float]:
    """The seconds by which each begins after the earliest; 0 where nothing tells."""
    if len(recordings) != 2:
        return [0.0] * len(recordings)
    first, second = recordings
    if first.origin and second.origin and first.origin.file == second.origin.file:
        lag = _seconds_cropped(second) - _seconds_cropped(first)
    else:
        lag = _place_within(first, second) or -_place_within(second, first)
    return [max(0.0, -lag), max(0.0, lag)]


def _place_within(whole: Recording, part: Recording) -> float:
    """For files of different names: by the clock, or else the history, and only if the part fits there."""
    lag = _seconds_cropped(part) - _seconds_cropped(whole)
    if whole.start_time and part.start_time:
        # An export may have lost the zone.
        later = part.start_time.replace(tzinfo=None) - whole.start_time.replace(tzinfo=None)
        onset = later.total_seconds() + part.segments[0].onset
        within = [segment for segment in whole.segments if segment.onset <= onset]
        lag = within[-1].start / whole.rate + onset - within[-1].onset if within else 0.0
    length = part.n_samples - sum(event.duration for event in part.events if event.label == "BAD_padding")
    fits = lag + (length - len(part.segments)) / part.rate <= whole.n_samples / whole.rate
    return lag if lag > 0 and fits else 0.0


def _seconds_cropped(recording: Recording) -> float:
    """How much the steps cut from the start, by the findings that docs/viewer.md names."""
    rate, seconds = recording.rate, 0.0
    for findings in (entry.findings for entry in reversed(recording.history)):
        if {"from_hz", "to_hz"} <= findings.keys():
            rate = findings["from_hz"]
        elif {"first_sample", "samples"} <= findings.keys():
            seconds += findings["first_sample"] / rate
    return seconds


def delayed(recording: Recording, seconds: float) -> Recording:
    """With missing samples in front."""
    if not (lead := round(seconds * recording.rate)):
        return recording

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        if start >= lead:
            return recording.get(start - lead, stop - lead, rows)
        out = np.full((len(rows), stop - start), np.nan, recording.dtype)
        out[:, lead - start :] = recording.get(0, max(0, stop - lead), rows)
        return out

    return recording.replace(
        n_samples=recording.n_samples + lead,
        read=read,
        events=[replace(event, sample=event.sample + lead) for event in recording.events],
        segments=[Segment(s.start and s.start + lead, s.stop + lead, s.onset) for s in recording.segments],
    )
