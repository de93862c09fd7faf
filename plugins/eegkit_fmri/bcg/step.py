"""What all methods for the pulse artifact, the ballistocardiogram (BCG), share: beats, channels, and the account.

The beats are split into stretches that are fitted together. With p(phase) the power of the result at each phase of the
heart's cycle, the locked power is 1 - min(p) / mean(p). Any template brings the mean over beats to zero, but not that.
"""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Recording, Segment
from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, Indices, bridge_missing
from eegkit.dsp.convolution import correlate
from eegkit.dsp.fir import short_lowpass
from eegkit.plugin import Context, Names, Scratch, Step, abridge, counted, select_channels
from eegkit_fmri.bcg.locked import locked_mean
from eegkit_fmri.marks import merge_to_events

FEWEST_BEATS = 12
# Enough that their mean holds little EEG; few enough to bound the memory and to follow a night's changes.
_BEATS = 300
_LONGEST_SECONDS = 400.0
_NEIGHBOURS = 16
_FASTEST_BPM = 260.0
_LONGEST_INTERVAL_SECONDS = 2.5
UNCLEANED = "BAD_pulse"
ON_THE_HEAD = ("eeg", "seeg", "ecog", "eog")
_ROWS_AT_ONCE = 32
_JUDGED_CHANNELS = 12
_JUDGED_PHASES = 8
# More locked power than this is told. Chance adds the second over the root of the number of beats.
_LOCKED_PERCENT, _LOCKED_BY_CHANCE = 15, 80
_KNOTS_A_CYCLE = 24


@dataclass(frozen=True)
class Stretch:
    segment: Segment
    beats: Indices
    own: slice
    """The beats that this stretch cleans. The others are its neighbours', and only inform it."""
    interval: float
    """The usual number of samples between two beats."""


def find_stretches(recording: Recording, label: str) -> list[Stretch]:
    beats = np.unique([event.sample for event in recording.events if event.label.casefold() == label.casefold()])
    if not len(beats):
        others = abridge(dict.fromkeys(f"'{event.label}'" for event in recording.events)) or "none"
        raise EegkitError(
            f"there are no events '{label}' (the labels are: {others}). Run the step qrs first, or name your own "
            "heartbeat marks with `beats`."
        )
    beats = beats[np.diff(beats, prepend=-recording.n_samples) > 60 / _FASTEST_BPM * recording.rate]
    stretches = []
    for segment in recording.segments:
        inside = beats[(beats >= segment.start) & (beats < segment.stop)].astype(np.int64)
        for group in np.split(inside, 1 + np.flatnonzero(np.diff(inside) > 0.1 * _LONGEST_SECONDS * recording.rate)):
            if len(group) >= FEWEST_BEATS:
                stretches += _split(segment, group, recording.rate)
    if not stretches:
        raise EegkitError(
            f"no part between two gaps holds {FEWEST_BEATS} beats in a row. Clean the continuous recording, before "
            "it is cut into epochs, and check the heartbeats."
        )
    return stretches


def _split(segment: Segment, beats: Indices, rate: float) -> list[Stretch]:
    count = max(round(len(beats) / _BEATS), int(np.ceil((beats[-1] - beats[0]) / (_LONGEST_SECONDS * rate))))
    stretches = []
    for low, high in pairwise(np.linspace(0, len(beats), max(1, count) + 1).astype(int).tolist()):
        first = max(0, low - _NEIGHBOURS)
        known = beats[first : high + _NEIGHBOURS]
        interval = min(float(np.median(np.diff(known))), _LONGEST_INTERVAL_SECONDS * rate)
        stretches.append(Stretch(segment, known, slice(low - first, high - first), interval))
    return stretches


def without_beats(recording: Recording, stretches: list[Stretch]) -> Indices:
    """Rows (start, stop) where beats are missing, so that nothing was subtracted."""
    interval = float(np.median([stretch.interval for stretch in stretches]))
    spans = []
    for segment in recording.segments:
        beats = [stretch.beats[stretch.own] for stretch in stretches if stretch.segment == segment]
        ends = np.concatenate([[segment.start - interval], *beats, [segment.stop]])
        for index in np.flatnonzero(np.diff(ends) > max(2.6 * interval, 2 * recording.rate)):
            spans.append((round(ends[index] + interval), int(ends[index + 1])))
    return np.array(spans, np.int64).reshape(-1, 2)


class PulseStep(Step):
    beats: str = Field("QRS", description="The label of the heartbeat events.")
    channels: Names | None = Field(None, description="Names or types to clean. By default EEG and EOG.")

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = select_channels(recording.channels, self.channels, default_types=ON_THE_HEAD)
        if not rows:
            raise EegkitError("there is no channel to clean. Name some with `channels`, or correct the channel types.")
        stretches = find_stretches(recording, self.beats)
        context.note(beats=sum(len(stretch.beats[stretch.own]) for stretch in stretches))
        samples = context.spool(recording)
        spooled = recording.replace(read=samples.read)
        if before := locked_mean(spooled, np.concatenate([stretch.beats[stretch.own] for stretch in stretches])):
            context.note(_mean_before={"milliseconds": before.milliseconds.round(1), "mean": before.mean.round(1)})
        cleaned, movements = self._clean(spooled, samples, sorted(rows), stretches, context)

        marks = merge_to_events(UNCLEANED, [("", np.vstack([movements, without_beats(recording, stretches)]))], 0, [""])
        seconds = round(sum(event.duration for event in marks) / recording.rate, 2)
        locked = _locked_figures(spooled, cleaned, rows, stretches)
        context.note(**locked, uncleaned_s=seconds)
        share, count = locked["locked_power_after_percent"] or 0, max(len(stretch.beats) for stretch in stretches)
        if share > _LOCKED_PERCENT + _LOCKED_BY_CHANCE / np.sqrt(count):
            remedy = "Wire loops or more channels" if self.name == "pulse" else "The step `pulse`"
            context.warn(
                f"the EEG may still hold pulse artifact: {share} % of its power rises and falls with the heartbeat, "
                f"where clean EEG has a few. {remedy} would remove more."
            )
        if marks:
            context.warn(
                f"{seconds:g} s may still hold pulse artifact, because beats are missing or the head moved; the first "
                f"at {marks[0].sample / recording.rate:.1f} s. See the {counted(len(marks), 'event')} {UNCLEANED}."
            )
        return cleaned.replace(events=[*recording.events, *marks])

    @abstractmethod
    def _clean(
        self, recording: Recording, samples: Scratch, rows: list[int], stretches: list[Stretch], context: Context
    ) -> tuple[Recording, Indices]:
        """The cleaned recording, and a row (start, stop) for each movement that it could not clean."""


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


def without_drift(samples: Floats, cutoff: float, rate: float) -> Floats:
    """One channel without what is slower than `cutoff`, which is found from the means of short blocks."""
    finite = bridge_missing(samples)
    signal: Floats = np.subtract(finite, finite[0]).astype(np.float32, copy=False)
    block = max(1, min(len(signal), int(rate / (_KNOTS_A_CYCLE * cutoff))))
    count = len(signal) // block
    means = signal[: count * block].reshape(count, block) @ np.full(block, 1 / block, np.float32)
    taps = short_lowpass(cutoff, rate / block, 2)
    drift = correlate(np.pad(means, len(taps) // 2, "reflect"), taps).astype(np.float64)
    knots = np.concatenate([[0], block // 2 + block * np.arange(count), [len(signal)]])
    kernels.subtract_polyline(signal, knots, np.concatenate([drift[:1], drift, drift[-1:]]))
    return signal
