"""What all pulse methods share: the choice of beats and channels, and the account of the result."""

from abc import abstractmethod
from typing import Any

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Event, Recording
from eegkit.dsp.arrays import Floats
from eegkit.plugin import Context, Names, Scratch, Step, select_channels
from eegkit_fmri.pulse.beats import Stretch, find_stretches, without_beats
from eegkit_fmri.pulse.drift import without_drift

UNCLEANED = "BAD_pulse"
_ON_THE_HEAD = ("eeg", "seeg", "ecog", "eog")
_ROWS_AT_ONCE = 32
_JUDGED_CHANNELS = 12
_JUDGED_PHASES = 8


class PulseStep(Step):
    beats: str = Field("QRS", description="The label of the heartbeat events.")
    channels: Names | None = Field(None, description="Names or types to clean. By default EEG and EOG.")

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = select_channels(recording.channels, self.channels, default_types=_ON_THE_HEAD)
        if not rows:
            raise EegkitError("there is no channel to clean. Name some with `channels`, or correct the channel types.")
        stretches = find_stretches(recording, self.beats)
        context.note(beats=sum(len(stretch.beats[stretch.own]) for stretch in stretches))
        samples = context.spool(recording)
        spooled = recording.replace(read=samples.read)
        cleaned, marks = self._clean(spooled, samples, sorted(rows), stretches, context)

        marks = sorted([*marks, *without_beats(recording, stretches, UNCLEANED)], key=lambda event: event.sample)
        seconds = round(sum(event.duration for event in marks) / recording.rate, 2)
        context.note(**_locked_figures(spooled, cleaned, rows, stretches), uncleaned_s=seconds)
        if marks:
            context.warn(
                f"{seconds:g} s may still hold pulse artifact, because beats are missing or the head moved; the first "
                f"at {marks[0].sample / recording.rate:.1f} s. See the {len(marks)} events {UNCLEANED}."
            )
        return cleaned.replace(events=[*recording.events, *marks])

    @abstractmethod
    def _clean(
        self, recording: Recording, samples: Scratch, rows: list[int], stretches: list[Stretch], context: Context
    ) -> tuple[Recording, list[Event]]:
        """The cleaned recording, and marks for what it could not clean."""


def add_to(scratch: Scratch, start: int, rows: list[int], values: Floats) -> None:
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some = slice(first, first + _ROWS_AT_ONCE)
        scratch.write(start, rows[some], scratch.read(start, start + values.shape[1], rows[some]) + values[some])


def _locked_figures(before: Recording, after: Recording, rows: list[int], stretches: list[Stretch]) -> dict[str, Any]:
    """How much of the signal keeps step with the heart, on some channels in the longest stretch.

    The mean over beats vanishes with any template. The share of the power that rises and falls with the beat does not,
    so it also shows what a template leaves.
    """
    stretch = max(stretches, key=lambda stretch: len(stretch.beats))
    start, stop, length = int(stretch.beats[0]), int(stretch.beats[-1]) + 1, int(stretch.interval)
    step = max(1, length // 100)
    places = (stretch.beats[stretch.beats + length <= stop] - start)[:, None] + np.arange(0, length, step)
    figures = {}
    for when, recording in (("before", before), ("after", after)):
        sizes, shares = [], []
        for row in rows[:: -(-len(rows) // _JUDGED_CHANNELS)]:
            epochs = without_drift(recording.get(start, stop, [row])[0], 0.5, recording.rate)[places]
            energies = np.sum(epochs**2, axis=1)
            epochs = epochs[energies <= 4 * np.median(energies)]
            if energies.any():
                sizes.append(epochs.mean(axis=0).std())
                power = [part.mean() + 1e-20 for part in np.array_split(np.mean(epochs**2, axis=0), _JUDGED_PHASES)]
                shares.append(power / np.mean(power))
        figures[f"locked_mean_{when}_uV"] = round(float(np.median(sizes)), 2) if sizes else None
        figures[f"locked_power_{when}_percent"] = round(100 * (1 - np.mean(shares, axis=0).min())) if shares else None
    return dict(sorted(figures.items(), key=lambda item: "power" in item[0]))
