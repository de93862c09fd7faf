"""The step `pulse`, eegkit's own method.

EEG + template(t - beat) + variation(t) = the recording. `template` fits the second term, which is each electrode's own,
and `variation` the third, which is new in each beat. Both work at a low rate, and only their sum is brought back.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from eegkit import Recording
from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, Indices, Mask, as_float32, finite_range
from eegkit.dsp.convolution import polyphase
from eegkit.dsp.fir import short_lowpass
from eegkit.plugin import BadStretches, Context, Samples, Scratch
from eegkit_fmri.bcg.step import PulseStep, Stretch, add_to, without_drift
from eegkit_fmri.bcg.template import LEEWAY_SECONDS, ROOM, Train, calm_weights, find_delay, subtract_repeating
from eegkit_fmri.bcg.variation import fit_variation
from eegkit_fmri.citations import CITATIONS
from eegkit_fmri.marks import find_movements
from eegkit_fmri.timing.markers import Markers

_HIGHPASS_HZ = 0.3
# Outside a scanner a few percent of the EEG keep step with the heart, the brain's own response to it among them.
_LEAST_SHARE = 0.12
_BAD_WEIGHT = 1e-6
_REACH_INTERVALS = 0.7
_REACH_SECONDS = (0.5, 0.8)
_MARGIN_SECONDS = 4.0
# The signals, their artifact while it waits to be stored, and the windows of a few sources.
_WORKING_COPIES = 3
_WORKING_ROWS = 300
# This keeps 40 Hz, above which the pulse artifact has nothing.
_LEAST_RATE = 110.0
REACH = 8
"""Coarse samples to either side that a conversion looks at."""


class Coarse:
    """Coarse sample m stands at sample m * factor."""

    def __init__(self, rate: float) -> None:
        self.factor = max(1, int(rate / _LEAST_RATE))
        self.rate = rate / self.factor
        self._down = polyphase(short_lowpass(0.5, self.factor, REACH / 2), self.factor)
        self._up = as_float32(self._down[:, ::-1].astype(np.float64) * self.factor)

    def down(self, samples: Floats) -> Floats:
        count = -(-len(samples) // self.factor)
        padding = REACH * self.factor, (count + REACH) * self.factor - len(samples)
        return kernels.decimate(np.pad(as_float32(samples), padding, "reflect"), self._down, 0, count, 0)

    def subtract(self, samples: Floats, coarse: Floats, skip: int) -> None:
        """From each row its row of `coarse`, which has REACH more at either end, and begins `skip` samples earlier."""
        kernels.subtract_interpolated(samples, as_float32(coarse), self._up, skip)


@dataclass(frozen=True)
class _Fit:
    start: int
    """In coarse samples from the start of the segment."""
    rows: list[int]
    artifact: Floats
    delay: float
    sources: int
    components: int
    absent: int
    movements: Indices


class Pulse(PulseStep):
    """Remove the pulse artifact (BCG) with a model of all channels together.

    Each electrode gets its own template, and spatial filters remove the variation between beats. Only what exceeds the
    EEG is subtracted, so a recording from outside a scanner does not change. Stretches without beats or with a head
    movement become the events BAD_pulse.
    """

    name = "pulse"
    methods_citations = CITATIONS

    def _clean(
        self, recording: Recording, samples: Scratch, rows: list[int], stretches: list[Stretch], context: Context
    ) -> tuple[Recording, Indices]:
        coarse, segments = Coarse(recording.rate), recording.segments
        # Each segment's artifact has room of its own around it, so that none crosses a gap.
        lengths = [-(-(s.stop - s.start) // coarse.factor) + 2 * REACH for s in segments]
        origins = dict(zip(segments, accumulate(lengths, initial=0), strict=False))
        artifact = context.scratch(len(recording.channels), sum(lengths))
        least_share = 0 if _is_from_a_scanner(recording) else _LEAST_SHARE
        bad = BadStretches(recording).for_fit(rows, context).spans(rows)
        longest = max(int(s.beats[-1] - s.beats[0]) for s in stretches) // coarse.factor
        pieces = context.map(
            lambda stretch: _fit(stretch, samples, rows, coarse, least_share, bad),
            stretches,
            "fitting",
            bytes_each=4 * longest * (_WORKING_COPIES * len(rows) + _WORKING_ROWS),
        )
        found, movements, absent = [], [np.empty((0, 2), np.int64)], 0
        for stretch, piece in zip(stretches, pieces, strict=True):
            if piece is None:
                absent += len(stretch.beats[stretch.own])
                continue
            room = lengths[segments.index(stretch.segment)]
            low, high = max(-REACH, piece.start), min(room - REACH, piece.start + piece.artifact.shape[1])
            kept = piece.artifact[:, low - piece.start : high - piece.start]
            add_to(artifact, origins[stretch.segment] + REACH + low, piece.rows, kept)
            absent += piece.absent
            found.append((1000 * piece.delay / coarse.rate, piece.sources, piece.components))
            movements.append(piece.movements)
        delay, sources, components = (round(value) for value in np.median(found, axis=0)) if found else (None, 0, 0)
        context.note(delay_ms=delay, sources=sources, components=components, beats_without_artifact=absent)

        def read(start: int, stop: int, wanted: list[int]) -> Samples:
            cleaned = samples.read(start, stop, wanted)
            for segment in (s for s in segments if s.start < stop and s.stop > start):
                low, high = max(start, segment.start), min(stop, segment.stop)
                first, skip = divmod(low - segment.start, coarse.factor)
                at, count = origins[segment] + first, -(-(skip + high - low) // coarse.factor)
                part = artifact.read(at, at + count + 2 * REACH, wanted)
                coarse.subtract(cleaned[:, low - start : high - start], part, skip)
            return cleaned

        return recording.replace(read=read), np.vstack(movements)

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return (
            "The ballistocardiogram was removed by eegkit's own method, which adds a spatial model of the changes "
            "from beat to beat to template subtraction (Allen et al., 1998)."
        )


def _is_from_a_scanner(recording: Recording) -> bool:
    """Then even a small artifact is one, such as what wire loops leave."""
    cleaned = any(entry.method in ("fastr", "regress-loops") for entry in recording.history)
    return cleaned or any(c.type == "loop" for c in recording.channels) or bool(Markers(recording.events, None).trusted)


def _fit(
    stretch: Stretch, samples: Scratch, rows: list[int], coarse: Coarse, least_share: float, bad: Indices
) -> _Fit | None:
    segment, rate = stretch.segment, coarse.rate
    beats, interval = (stretch.beats - segment.start) / coarse.factor, stretch.interval / coarse.factor
    margin = ROOM + round((_MARGIN_SECONDS + LEEWAY_SECONDS) * rate)
    start, stop = int(beats[0]) - margin, int(beats[-1]) + margin
    first = segment.start + max(0, start) * coarse.factor
    last = min(segment.stop, segment.start + stop * coarse.factor)
    inside = slice(max(0, -start), max(0, -start) - (first - last) // coarse.factor)

    signals = np.zeros((len(rows), stop - start), np.float32)
    live: list[int] = []
    for row in rows:
        (line,) = samples.read(first, last, [row])
        low, high = finite_range(line)
        if low < high:
            signals[len(live), inside] = coarse.down(without_drift(line, _HIGHPASS_HZ, rate * coarse.factor))
            live.append(row)
    if not live:
        return None
    recorded = np.zeros(stop - start, bool)
    recorded[inside] = True
    signals, onsets = signals[: len(live)], beats - start
    weights = calm_weights(signals, recorded, round(interval))
    # Not 0, which stands for samples that were not recorded: bad stretches are cleaned, but teach nothing.
    for low, high in ((bad - segment.start) // coarse.factor - start).clip(0).tolist():
        weights[low:high] *= _BAD_WEIGHT
    delay = find_delay(signals, onsets, round(interval), weights)
    reach = round(np.clip(_REACH_INTERVALS * interval / rate, *_REACH_SECONDS) * rate)
    own = np.zeros(len(beats), bool)
    own[stretch.own] = True
    train = Train(onsets + delay - reach, 2 * reach + 1, stop - start)
    repeating = subtract_repeating(signals, weights, train, own, rate, least_share)
    if repeating is None or not repeating.present.any():
        return None
    share = _own_share(repeating.centres, own, interval, train.n)
    maps = np.linalg.svd(repeating.template, full_matrices=False)[0][:, :3]
    moving = np.sum((maps.T @ signals[:, inside]) ** 2, axis=0)
    variation = fit_variation(signals, repeating, weights, interval, rate)
    signals -= variation.artifact
    movements = find_movements(moving * (share[inside] > 0), signals[:, inside], rate) * coarse.factor + first
    artifact = np.add(repeating.artifact, variation.artifact * share, out=signals)
    absent = int(np.count_nonzero(own & ~repeating.present))
    return _Fit(start, live, artifact, delay, repeating.rank, variation.components, absent, movements.clip(None, last))


def _own_share(centres: Floats, own: Mask, interval: float, n: int) -> Floats:
    """1 among the own beats. It hands over to the next stretch within a beat, and fades where beats are missing."""
    times = np.arange(n)
    distance = abs(times - centres[np.searchsorted((centres[1:] + centres[:-1]) / 2, times)])
    return as_float32(np.interp(times, centres, own) * np.clip((1.2 - distance / interval) / 0.2, 0, 1))
