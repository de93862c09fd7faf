"""The step `pulse`."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from eegkit import Event, Recording
from eegkit.dsp.arrays import Floats, Indices, finite_range
from eegkit.plugin import Context, Samples, Scratch
from eegkit_fmri.marks import merge_to_events
from eegkit_fmri.pulse.beats import Stretch
from eegkit_fmri.pulse.coarse import REACH, Coarse
from eegkit_fmri.pulse.drift import without_drift
from eegkit_fmri.pulse.model import LEEWAY_SECONDS, StretchFit, calm_weights, find_delay, fit_stretch
from eegkit_fmri.pulse.step import UNCLEANED, PulseStep, add_to
from eegkit_fmri.pulse.train import ROOM, Train

_HIGHPASS_HZ = 0.3
_REACH_INTERVALS = 0.7
_REACH_SECONDS = (0.5, 0.8)
_MARGIN_SECONDS = 4.0
# The signals, their artifact while it waits to be stored, and the windows of a few sources.
_WORKING_COPIES = 2
_WORKING_ROWS = 300
# Times the usual background power. Then the fit falls back on the template.
_DISTURBED = 12.0


@dataclass(frozen=True)
class _PlacedFit:
    start: int
    """In coarse samples from the start of the segment."""
    rows: list[int]
    fit: StretchFit
    delay: float
    disturbed: Indices


class Pulse(PulseStep):
    """Remove the pulse artifact with a model of all channels together.

    It finds the artifact's delay and its number of sources, aligns each beat, follows slow change, and subtracts only
    what stands above the EEG. So it leaves a recording without the artifact nearly as it is. Stretches without beats or
    with much movement become the events BAD_pulse.
    """

    name = "pulse"

    def _clean(
        self, recording: Recording, samples: Scratch, rows: list[int], stretches: list[Stretch], context: Context
    ) -> tuple[Recording, list[Event]]:
        coarse, segments = Coarse(recording.rate), recording.segments
        # Each segment's artifact has room of its own around it, so that none crosses a pause.
        lengths = [-(-(s.stop - s.start) // coarse.factor) + 2 * REACH for s in segments]
        origins = dict(zip(segments, accumulate(lengths, initial=0), strict=False))
        artifact = context.scratch(len(recording.channels), sum(lengths))
        longest = max(int(s.beats[-1] - s.beats[0]) for s in stretches) // coarse.factor
        pieces = context.map(
            lambda stretch: _fit(stretch, samples, rows, coarse),
            stretches,
            "fitting",
            bytes_each=4 * longest * (_WORKING_COPIES * len(rows) + _WORKING_ROWS),
        )
        found, disturbed, absent = [], [], 0
        for stretch, piece in zip(stretches, pieces, strict=True):
            if piece is None:
                continue
            room = lengths[segments.index(stretch.segment)]
            low, high = max(-REACH, piece.start), min(room - REACH, piece.start + piece.fit.artifact.shape[1])
            kept = piece.fit.artifact[:, low - piece.start : high - piece.start]
            add_to(artifact, origins[stretch.segment] + REACH + low, piece.rows, kept)
            absent += int(piece.fit.absent[stretch.own].sum())
            if piece.fit.sources:
                found.append((1000 * piece.delay / coarse.rate, piece.fit.sources, piece.fit.components))
                disturbed.append(("", piece.disturbed))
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

        return recording.replace(read=read), merge_to_events(UNCLEANED, disturbed, 0, [""])


def _fit(stretch: Stretch, samples: Scratch, rows: list[int], coarse: Coarse) -> _PlacedFit | None:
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
    delay = find_delay(signals, onsets, round(interval), weights)
    reach = round(np.clip(_REACH_INTERVALS * interval / rate, *_REACH_SECONDS) * rate)
    own = np.zeros(len(beats), bool)
    own[stretch.own] = True
    fit = fit_stretch(signals, weights, Train(onsets + delay - reach, 2 * reach + 1, stop - start), own, rate)
    centres: Floats = stretch.beats[own & (fit.disturbance > _DISTURBED)] + delay * coarse.factor
    spans = np.rint(centres[:, None] + [-0.6 * stretch.interval, 0.6 * stretch.interval]).astype(np.int64)
    return _PlacedFit(start, live, fit, delay, spans.clip(segment.start, segment.stop))
