"""`blinks`: the order of its stages, the subtraction, and its section of the report."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import compress
from typing import Any, ClassVar

import numpy as np
import scipy
from pydantic import Field

from eegkit import EegkitError, Event, Recording
from eegkit.dsp import fir
from eegkit.dsp.arrays import Doubles, Floats, covered_length, merged_spans, overlaps
from eegkit.dsp.convolution import Resampler
from eegkit.plugin import BadStretches, Context, Names, Samples, Scratch, Step, abridge, counted
from eegkit_transients.blinks.fields import (
    FEWEST_CHANNELS,
    VERTICAL,
    EyeFields,
    KnownSites,
    UnknownSites,
    channel_fields,
)
from eegkit_transients.blinks.sources import (
    Beamformer,
    Chunk,
    Found,
    Pattern,
    Removal,
    SlowCopy,
    large_waves,
    learn_patterns,
)
from eegkit_transients.channels_to_clean import rows_to_clean

BLINK, MOVEMENT = "blink", "eye_movement"
# A source is the eyes' only if so many of its large waves are, and so many of those are clear blinks. Some waves
# of any long EEG look so by chance.
_MIN_SHARE_REMOVED, _MIN_SHARE_CLEAR = 0.5, 0.2
# Without positions only the shape speaks for a blink, so more must agree.
_FEWEST_WITHOUT_POSITIONS, _CHANNELS_TRIED = 5, 3
_FADE_SECONDS, _TAIL_SMOOTHING_SECONDS = 0.1, 0.2
_FEWEST_TO_TELL = 3
_INTERPOLATION_REACH, _WRITTEN_AT_ONCE = 8, 4096


class Blinks(Step):
    """Remove blinks and eye movements, with no EOG channel.

    It learns the eyes' scalp patterns from the recording, and subtracts them only around each blink or saccade. These
    become events labelled `blink` and `eye_movement`, and all other samples are kept unchanged.
    """

    name: ClassVar[str] = "blinks"
    removal_labels: ClassVar[tuple[str, ...]] = (BLINK, MOVEMENT)

    movements: bool = Field(default=True, description="Remove saccades too, and not only blinks.")
    channels: Names | None = Field(default=None, description="Names or types of the channels to clean; by default eeg.")

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = rows_to_clean(recording, self.channels, ("eeg",))
        context.note(blinks=0, eye_movements=0, seconds_changed=0.0)
        if recording.rate < 32:
            raise EegkitError(
                f"a sampling rate of {recording.rate:g} Hz is too low to detect blinks. Apply this step before "
                "resampling."
            )
        if len(rows) < FEWEST_CHANNELS:
            context.warn(
                f"{len(rows)} channels are too few to separate eye activity from brain activity, so nothing was "
                f"removed. This step needs {FEWEST_CHANNELS}; with fewer, use `regress-eog`."
            )
            return recording
        slow = SlowCopy(BadStretches(recording).as_missing(), rows, context)
        if not slow:
            raise EegkitError(
                "the recording is too short: detecting a blink needs 1 s. Apply this step before cropping."
            )
        fields, patterns = _patterns(recording, rows, slow, context)
        if fields and not any(pattern.source == VERTICAL for pattern in patterns):
            _tell_all_left(large_waves(slow, fields), context)
        if not (fields and patterns):
            return recording
        courses = context.scratch(len(patterns), slow.n_samples)
        removals = _removals(slow, fields, patterns, courses, context)
        if not (removals := [removal for removal in removals if removal.is_blink or self.movements]):
            return recording
        lines = sorted({removal.line for removal in removals})
        correction = _Correction(recording, slow, courses, lines, removals, context)
        maps = np.zeros((len(lines), len(recording.channels)), recording.dtype)
        maps[:, rows] = [patterns[line].scalp_map for line in lines]
        events = correction.events
        context.note(
            blinks=sum(event.label == BLINK for event in events),
            eye_movements=sum(event.label == MOVEMENT for event in events),
            seconds_changed=round(
                covered_length((e.sample, e.sample + e.duration) for e in events) / recording.rate, 1
            ),
            largest_on=[recording.channels[int(abs(own - np.median(own[rows])).argmax())].name for own in maps],
        )

        def read(start: int, stop: int, wanted: list[int]) -> Samples:
            samples = recording.get(start, stop, wanted)
            for span, sources in correction.within(start, stop):
                for scalp_map, source in zip(maps, sources, strict=True):
                    samples[:, span] -= scalp_map[wanted, None] * source
            return samples

        return recording.replace(read=read, events=[*recording.events, *events])

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return (
            f"{counted(findings['blinks'], 'blink')} and {counted(findings['eye_movements'], 'eye movement')} were "
            "removed by eegkit's own method, a spatial filter that is learnt from the recording and applied only "
            "around each of them."
        )


def _patterns(
    recording: Recording, rows: list[int], slow: SlowCopy, context: Context
) -> tuple[EyeFields | None, list[Pattern]]:
    fields = channel_fields(recording.channels)[rows]
    known = np.isfinite(fields).all(1)
    if known.sum() >= FEWEST_CHANNELS:
        if abs(fields[known, VERTICAL]).max() > 0.45:
            sites = KnownSites(fields, slow.channel_rms())
            return sites, learn_patterns(slow, sites, 1)
        context.warn(
            "no good electrode lies on the forehead (Fp or AF), so blinks cannot be distinguished from frontal brain "
            "activity, and nothing was removed. Use `regress-eog` or `ica`."
        )
        return None, []

    def skewness(chunk: Chunk) -> Doubles:
        samples = slow.without_drift(chunk.samples[:, chunk.own])
        samples -= np.median(samples, axis=0)
        return np.asarray(np.mean(samples * samples * samples, axis=1))

    skewed = np.argsort(-abs(np.median(list(slow.map(skewness, "measuring", sample=True)), axis=0)))
    for line in skewed[:_CHANNELS_TRIED].tolist():
        if patterns := learn_patterns(slow, unknown := UnknownSites(line, len(rows)), _FEWEST_WITHOUT_POSITIONS):
            largest = np.argsort(-abs(patterns[0].scalp_map - np.median(patterns[0].scalp_map)))[:3]
            context.warn(
                "the electrodes' positions are unknown, so blinks were detected by their shape alone. They are "
                f"largest on {abridge(recording.channels[rows[line]].name for line in largest)}: check that these are "
                "near the eyes."
            )
            return unknown, patterns
    context.warn("the electrodes' positions are unknown, and no blinks were found by their shape. Give positions.")
    return None, []


def _tell_all_left(count: int, context: Context) -> None:
    context.note(frontal_waves_left=count)
    if count >= _FEWEST_TO_TELL:
        context.warn(
            f"{count} large frontal waves could not be distinguished from brain activity, and no blink was removed. "
            "Look at them; if they are eye artifacts, use `ica` or `regress-eog`."
        )


def _removals(
    slow: SlowCopy, fields: EyeFields, patterns: list[Pattern], courses: Scratch, context: Context
) -> list[Removal]:
    """It also stores the sources' time courses."""
    beamformer, lines = Beamformer(slow, fields, patterns), list(range(len(patterns)))

    def find(chunk: Chunk) -> Found:
        found = beamformer.find(chunk)
        courses.write(chunk.first + chunk.own.start, lines, found.courses)
        return replace(found, courses=found.courses[:, :0].copy())

    found, kept = list(slow.map(find, "finding blinks")), []
    for line, pattern in enumerate(patterns):
        own = [removal for part in found for removal in part.removals if removal.line == line]
        usual, spared = np.median(pattern.sizes), sum(part.spared[line] for part in found)
        large = sum(1 for removal in own if removal.size > usual / 2)
        is_ocular = large > _MIN_SHARE_REMOVED * (large + spared)
        is_ocular &= pattern.source != VERTICAL or len(pattern.sizes) > _MIN_SHARE_CLEAR * large
        kept += own if is_ocular else []
        if pattern.source == VERTICAL and is_ocular:
            context.note(frontal_waves_left=spared)
        elif pattern.source == VERTICAL:
            _tell_all_left(spared + large, context)
    return sorted(kept, key=lambda removal: removal.start)


class _Correction:
    """The sources at the recording's rate, faded in and out around each removal. In its tails only slow waves go."""

    def __init__(
        self,
        recording: Recording,
        slow: SlowCopy,
        courses: Scratch,
        lines: list[int],
        removals: list[Removal],
        context: Context,
    ) -> None:
        self._recording, self._slow, self._courses, self._lines = recording, slow, courses, lines
        self._fade = max(1, round(_FADE_SECONDS * slow.rate))
        self._slow_starts = [segment.start for segment in slow.segments]
        reach = _INTERPOLATION_REACH
        self._upsample = Resampler(
            Fraction(slow.factor), reach, lambda lags: fir.windowed_sinc(lags, 0.5, fir.kaiser(lags, reach))
        )
        self._stored = context.scratch(len(lines), recording.n_samples, recording.dtype)
        events = list(map(self._event, removals))
        undone = context.review.restores(recording, events)
        done = [not is_undone for is_undone in undone]
        self.events = list(compress(events, done))
        self._wide = merged_spans((removal.first, removal.last) for removal in compress(removals, done))
        self._narrow = merged_spans((removal.start, removal.stop) for removal in compress(removals, done))
        # The tails of its neighbours must not take a wave that is to stay.
        self._restored = merged_spans((removal.start, removal.stop) for removal in compress(removals, undone))
        self._spans = merged_spans((e.sample, e.sample + e.duration) for e in self.events)
        parts = [
            (index, start, min(segment.stop, start + _WRITTEN_AT_ONCE))
            for index, segment in enumerate(slow.segments)
            for start in range(segment.start, segment.stop, _WRITTEN_AT_ONCE)
        ]
        for _ in context.map(lambda part: self._write(*part), parts, "subtracting"):
            pass

    def within(self, start: int, stop: int) -> list[tuple[slice, Samples]]:
        """The parts of a range that change, each with its (sources, samples)."""
        first, last = np.searchsorted(self._spans[:, 1], start, "right"), np.searchsorted(self._spans[:, 0], stop)
        return [
            (slice(low - start, high - start), self._stored.read(low, high, list(range(len(self._lines)))))
            for low, high in self._spans[first:last].clip(start, stop).tolist()
        ]

    def _event(self, removal: Removal) -> Event:
        index = bisect_right(self._slow_starts, removal.start) - 1
        start, stop = (self._sample(index, at) for at in (removal.first - self._fade, removal.last + self._fade))
        return Event(start, BLINK if removal.is_blink else MOVEMENT, stop - start, (), round(removal.size))

    def _sample(self, index: int, slow_sample: int) -> int:
        segment = self._recording.segments[index]
        sample = segment.start + (slow_sample - self._slow_starts[index]) * self._slow.factor
        return min(max(sample, segment.start), segment.stop)

    def _write(self, index: int, start: int, stop: int) -> None:
        segment, margin = self._slow.segments[index], _INTERPOLATION_REACH + round(self._slow.rate)
        low, high = max(segment.start, start - margin), min(segment.stop, stop + margin)
        padding = (0, 0), (low - start + margin, stop + margin - high)
        courses = np.pad(self._courses.read(low, high, self._lines).astype(np.float64), padding, "edge")
        # From the samples between the waves, and too smooth to hold a brain wave that happens to lie there.
        around = np.arange(start - margin, stop + margin)
        between = ~overlaps(self._narrow, around, around + 1) + 1e-6
        sums = scipy.ndimage.gaussian_filter1d(
            np.vstack([between, courses * between]), _TAIL_SMOOTHING_SECONDS * self._slow.rate
        )
        tails = sums[1:] / sums[0]
        first, count = self._sample(index, start), self._sample(index, stop) - self._sample(index, start)
        times = start + np.arange(count) / self._slow.factor
        total = np.zeros((len(courses), count))
        for part, spans in ((tails, self._wide), (courses - tails, self._narrow)):
            own = spans[(spans[:, 1] > max(segment.start, low - self._fade)) & (spans[:, 0] < high)]
            if len(own):
                total += self._upsample(part, Fraction(margin), count) * self._gate(own.tolist(), times)
        self._stored.write(first, list(range(len(total))), total * (1 - self._gate(self._restored.tolist(), times)))

    def _gate(self, spans: list[list[int]], times: Floats) -> Floats:
        nearness = np.zeros(len(times))
        for start, stop in spans:
            near = slice(*np.searchsorted(times, [start - self._fade, stop + self._fade]))
            outside = np.maximum(start - times[near], times[near] - stop).clip(0) / self._fade
            nearness[near] = np.maximum(nearness[near], 1 - outside)
        return np.sin(np.pi / 2 * nearness) ** 2


def largest_blink(recording: Recording, original: Recording | None) -> Event | None:
    """The report's section: the traces around the largest blink."""
    blinks = [event for event in recording.events if event.label == BLINK and event.score]
    if not (blinks and original and any(entry.method == Blinks.name for entry in recording.history)):
        return None
    caption = "The largest blink that was removed. The panel Removed also shows what the other steps removed."
    return replace(max(blinks, key=lambda event: event.score or 0), label=caption)
