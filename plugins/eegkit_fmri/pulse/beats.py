"""The heartbeats of a recording, in stretches that are fitted together."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eegkit import EegkitError, Event, Recording, Segment
from eegkit.dsp.arrays import Indices
from eegkit.plugin import abridge

FEWEST_BEATS = 12
# Enough that their mean holds little EEG; few enough to bound the memory and to follow a night's changes.
_BEATS = 300
_LONGEST_SECONDS = 400.0
_NEIGHBOURS = 16
_FASTEST_BPM = 260.0
_LONGEST_INTERVAL_SECONDS = 2.5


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
            f"no part between two pauses holds {FEWEST_BEATS} beats in a row. Clean the continuous recording, before "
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


def without_beats(recording: Recording, stretches: list[Stretch], label: str) -> list[Event]:
    """Events for where beats are missing, so that nothing was subtracted."""
    interval = float(np.median([stretch.interval for stretch in stretches]))
    events = []
    for segment in recording.segments:
        beats = [stretch.beats[stretch.own] for stretch in stretches if stretch.segment == segment]
        ends = np.concatenate([[segment.start - interval], *beats, [segment.stop]])
        for index in np.flatnonzero(np.diff(ends) > max(2.6 * interval, 2 * recording.rate)):
            start = round(ends[index] + interval)
            events.append(Event(start, label, int(ends[index + 1]) - start))
    return events
