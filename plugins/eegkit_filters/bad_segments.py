"""`bad-segments`: marks stretches that contain no usable EEG, on one channel or on all.

Each channel is measured in frames of 1/8 s: its range, and the RMS of its first and second differences over 8 ms. The
second rises steeply with frequency, and their ratio tells where the fast power lies. A frame is judged against the
channel's usual values, from a sample of the whole recording.

Size alone does not tell an artifact from a seizure or a burst. So a large wave counts only if it is beyond what a brain
gives, or if it has no rhythm and either no field or a size that this brain never reaches. The rules are eegkit's own.
Their limits were chosen on the recordings of docs/bad-stretches.md.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import scipy
from pydantic import Field

from eegkit import EegkitError, Event, Recording
from eegkit.dsp.arrays import Floats, Indices, Mask, bridge_missing, covered_length, merged_spans, true_runs
from eegkit.dsp.electrodes import electrode_labels, is_by_the_eyes, show_shafts
from eegkit.plugin import (
    BadStretches,
    Context,
    Names,
    Samples,
    Step,
    abridge,
    scalp_positions,
)
from eegkit_filters.filtering import rows_to_judge, window_starts

_Kind = Literal["amplitude", "flat", "muscle", "jump"]
_FRAME_SECONDS, _LAG_SECONDS = 0.125, 0.008
_SAMPLED_SECONDS = 4.0
# All in frames. The span of a wave's range; what is looked at to either side; and the least that flat and muscle last.
_SWING, _CONTEXT, _FLAT, _MUSCLE = 5, 64, 4, 3
# Contacts lie on the brain, and see it so many times as large.
_INTRACRANIAL_GAIN = 8.0
# A large wave has so many times its channel's usual range, and so many microvolts: if it is local, or else.
_LARGE, _LOCAL_MICROVOLTS, _WIDE_MICROVOLTS = 6.0, 200.0, 700.0
# It is local if no other channel has this share of it. Fewer electrodes lie too far apart to show a field.
_FIELD, _FEWEST_FOR_A_FIELD = 0.15, 16
_RHYTHMIC = 0.5
# A seizure lasts so many frames, and may be so many times as large as `amplitude`.
_SEIZURE, _SEIZURE_GAIN = 40, 3.0
_FLAT_SHARE, _FLAT_MICROVOLTS = 0.03, 0.1
# The fast RMS in microvolts, and over the first differences': 1 at 20 Hz, 1.4 at 30 Hz, and 1.7 for white noise.
_MUSCLE_MICROVOLTS, _MUSCLE_PITCH = 25.0, 1.35
_JUMP_MICROVOLTS, _JUMP_RATIO = 80.0, 10.0
_ROWS_AT_ONCE = 8


class BadSegments(Step):
    """Mark stretches that contain no usable EEG, on one channel or on all. No sample changes.

    The events are BAD_amplitude, BAD_flat, BAD_muscle and BAD_jump. Later fits and analyses skip them, `interpolate`
    repairs those of single channels, and `drop-bad` cuts them out. Blinks, spikes, bursts and seizures are not marked.
    """

    name: ClassVar[str] = "bad-segments"

    channels: Names | None = Field(
        default=None, description="Names or types of the channels to check; by default eeg, seeg, ecog."
    )
    kinds: list[_Kind] = Field(
        default=["amplitude", "flat", "muscle", "jump"], min_length=1, description="The kinds of bad stretch to mark."
    )
    amplitude: float = Field(
        default=1500,
        gt=0,
        description="A change of this many microvolts is bad, except in a seizure. On intracranial contacts the "
        "limit is 8 times as high.",
    )
    muscle: float = Field(
        default=5,
        gt=1,
        description="Muscle activity is marked where a channel exceeds its usual amplitude above 30 Hz by this factor.",
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        if not (rows := rows_to_judge(recording, self.channels)):
            context.note(bad_s=0.0)
            return recording
        judge = _Judge(self, recording, rows, context)
        found: dict[tuple[str, int], list[list[int]]] = defaultdict(list)
        margins = (_CONTEXT * judge.frame,) * 2
        for spans in context.map_pieces(recording, judge.spans, "judging", rows, unit=judge.frame, margins=margins):
            for key, own in spans.items():
                found[key] += own.tolist()
        names = [recording.channels[row].name for row in rows]
        marks = [event for kind in self.kinds for event in _events(kind, found, names, 2 * judge.frame)]
        known = set(recording.events)
        bad = BadStretches(recording, marks)
        seconds = bad.seconds()
        context.note(
            bad_s=round(seconds, 2),
            on_all_channels_s=round(bad.seconds([]), 2),
            events={kind: count for kind in self.kinds if (count := sum(e.label == f"BAD_{kind}" for e in marks))},
        )
        if marks:
            by_channel = defaultdict(list)
            for event in marks:
                for name in event.channels or ["all channels"]:
                    by_channel[name].append((event.sample, event.sample + event.duration))
            lengths = Counter({name: covered_length(spans) for name, spans in by_channel.items()})
            share, first = seconds * recording.rate / recording.n_samples, min(marks).sample / recording.rate
            context.warn(
                f"{seconds:.4g} s ({share:.1%}) are marked as bad, the first at {first:.1f} s; on "
                f"{abridge(f'{name} {length / recording.rate:.3g} s' for name, length in lengths.most_common())}. "
                f"Look at the events {', '.join(dict.fromkeys(event.label for event in marks))}."
            )
        return recording.replace(events=[*recording.events, *(event for event in marks if event not in known)])

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        kinds = {"amplitude": "high amplitude", "flat": "flat signal", "muscle": "muscle activity", "jump": "jumps"}
        return (
            f"Bad stretches ({', '.join(kinds[kind] for kind in self.kinds)}) were marked by eegkit's own "
            f"rules ({findings['bad_s']:g} s in all)."
        )


def _events(kind: str, found: dict[tuple[str, int], list[list[int]]], names: list[str], gap: int) -> list[Event]:
    """What is bad on half of the channels or more is bad on all."""
    by_line = {line: merged_spans(spans, gap) for (own, line), spans in found.items() if own == kind}
    if not by_line:
        return []
    starts, stops = (np.sort(ends) for ends in np.vstack(list(by_line.values())).T)
    times = np.union1d(starts, stops)
    counts = np.searchsorted(starts, times, "right") - np.searchsorted(stops, times, "right")
    common = merged_spans(times[true_runs(2 * counts >= max(len(names), min(3, 2 * len(names))))].tolist(), 2 * gap)
    together = defaultdict(list)
    for line, spans in sorted(by_line.items()):
        for start, stop in spans.tolist():
            index = np.searchsorted(common[:, 1], start, "right")
            if index < len(common) and common[index, 0] - 2 * gap <= start and stop <= common[index, 1] + 2 * gap:
                common[index] = min(common[index, 0], start), max(common[index, 1], stop)
            else:
                together[start, stop].append(names[line])
    events = [Event(start, f"BAD_{kind}", stop - start) for start, stop in merged_spans(common.tolist()).tolist()]
    return events + [Event(start, f"BAD_{kind}", stop - start, tuple(own)) for (start, stop), own in together.items()]


@dataclass(frozen=True)
class _Frames:
    """Each is (channels, frames), and NaN where a sample is missing."""

    swing: Floats
    """The range, over the frames around."""
    slope: Floats
    steepest: Floats
    fast: Floats


def _measure(samples: Samples, frame: int, lag: int) -> _Frames:
    count = samples.shape[1] // frame
    starts = frame * np.arange(count)
    high, low, slope, steepest, fast = np.empty((5, len(samples), count), np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        for top in range(0, len(samples), _ROWS_AT_ONCE):
            some = slice(top, top + _ROWS_AT_ONCE)
            lines = np.pad(samples[some, : count * frame], ((0, 0), (lag, lag)), "reflect")
            first = lines[:, lag:] - lines[:, :-lag]
            high[some], low[some] = (f.reduceat(lines[:, lag:-lag], starts, 1) for f in (np.maximum, np.minimum))
            steepest[some] = np.maximum.reduceat(abs(first[:, :-lag]), starts, 1)
            differences = (d.reshape(-1, count, frame) for d in (first[:, :-lag], first[:, lag:] - first[:, :-lag]))
            slope[some], fast[some] = (np.sqrt(np.einsum("ijk,ijk->ij", d, d) / frame) for d in differences)
        missing = ~np.isfinite(fast)
        high[missing], low[missing] = -np.inf, np.inf
        swing = scipy.ndimage.maximum_filter1d(high, _SWING) - scipy.ndimage.minimum_filter1d(low, _SWING)
    return _Frames(*(np.where(missing, np.nan, part) for part in (swing, slope, steepest, fast)))


class _Judge:
    def __init__(self, step: BadSegments, recording: Recording, rows: list[int], context: Context) -> None:
        self._step, self._rate = step, recording.rate
        self.frame, self._lag = max(4, round(_FRAME_SECONDS * self._rate)), max(1, round(_LAG_SECONDS * self._rate))
        length = min(round(_SAMPLED_SECONDS * self._rate), max(s.stop - s.start for s in recording.segments))
        if length < _SWING * self.frame:
            raise EegkitError(
                f"checking for bad stretches needs {_SWING * self.frame / self._rate:.2g} s without a gap. "
                "Apply this step before cropping, or leave it out."
            )
        parts = list(
            context.map(
                lambda start: _measure(recording.get(start, start + length, rows), self.frame, self._lag),
                window_starts(recording, length),
                "measuring",
            )
        )
        swing, slope, fast = (np.hstack([getattr(part, key) for part in parts]) for key in ("swing", "slope", "fast"))
        alive = fast > _FLAT_MICROVOLTS * _FLAT_SHARE
        self._swing, self._slope, self._fast = (_quantile(part, alive, 0.5) for part in (swing, slope, fast))
        # What the louder moments reach, such as the bursts between a newborn's suppressions.
        self._swing = np.maximum(self._swing, np.median(_quantile(swing, alive, 0.9)) / 2)
        channels = [recording.channels[row] for row in rows]
        labels = electrode_labels([c.name for c in channels], [c.type == "eeg" for c in channels])
        self._on_scalp = np.array([[c.type not in ("seeg", "ecog")] for c in channels]) & (not show_shafts(labels))
        self._gain = np.where(self._on_scalp, 1, _INTRACRANIAL_GAIN)
        places = scalp_positions(channels)
        self._by_the_eyes = [is_by_the_eyes(label, places.get(line)) for line, label in enumerate(labels)]

    def spans(self, first: int, samples: Samples, own: slice) -> dict[tuple[str, int], Indices]:
        """By kind and channel, those within the piece."""
        if samples.shape[1] < self.frame:
            return {}
        frames = _measure(samples, self.frame, self._lag)
        finders = {"amplitude": self._large, "flat": self._flat, "muscle": self._muscle, "jump": self._jumps}
        found: dict[tuple[str, int], Indices] = {}
        for kind in self._step.kinds:
            flags = finders[kind](frames, samples)
            for line in np.flatnonzero(flags.any(axis=1)).tolist():
                # A frame more on either side, for what only began in it.
                spans = ((true_runs(flags[line]) + np.array([-1, 1])) * self.frame).clip(own.start, own.stop)
                found[kind, line] = first + spans[spans[:, 1] > spans[:, 0]]
        return found

    def _flat(self, frames: _Frames, samples: Samples) -> Mask:
        """Filters leave a slow wave in a dropout, but nothing fast."""
        limit = np.clip(_FLAT_SHARE * self._fast, _FLAT_SHARE * _FLAT_MICROVOLTS, _FLAT_MICROVOLTS)
        return _lasting(frames.fast <= limit, _FLAT)

    def _muscle(self, frames: _Frames, samples: Samples) -> Mask:
        """Not on contacts, where fast activity is how seizures begin."""
        raised = frames.fast > np.maximum(self._step.muscle * self._fast, _MUSCLE_MICROVOLTS)
        flags = _lasting(raised & (frames.fast > _MUSCLE_PITCH * frames.slope) & self._on_scalp, _MUSCLE)
        for line, run, span in self._runs(flags):
            # A seizure sets the muscles off too, and must stay in sight.
            raised_by = np.median(np.nan_to_num(frames.swing[:, run]), axis=1) / (self._swing[:, 0] + 1e-9)
            in_seizure = raised_by.max() > 2 and self._is_rhythmic(samples[raised_by.argmax()], span)
            flags[line, run] &= not (in_seizure or self._is_line_noise(samples[line, span]))
        return flags

    def _jumps(self, frames: _Frames, samples: Samples) -> Mask:
        """A spike is as steep, but comes back as quickly."""
        steep = frames.steepest > np.maximum(_JUMP_RATIO * self._slope, _JUMP_MICROVOLTS * self._gain)
        flags, lag = np.zeros(steep.shape, bool), self._lag
        for line, index in np.argwhere(steep).tolist():
            start = max(0, (index - 1) * self.frame)
            near = bridge_missing(samples[line, start : (index + 2) * self.frame].astype(np.float64))
            steps = near[lag:] - near[:-lag]
            at = int(abs(steps).argmax())
            before, after = near[max(0, at - 4 * lag) : max(1, at - lag)], near[at + 3 * lag : at + 10 * lag]
            rest = np.delete(steps, slice(max(0, at - 2 * lag), at + 2 * lag + 1))
            if not (len(after) and len(rest) and steps[at]) or abs(rest).max() > 0.4 * abs(steps[at]):
                continue
            height = np.max((near[at : at + 3 * lag] - np.median(before)) / steps[at])
            if height < 1.8 and (np.median(after) - np.median(before)) / steps[at] > 0.5 * height:
                around = samples[:, max(0, start + at - lag) : start + at + 3 * lag]
                flags[self._reach(around, line, lag, frames.steepest[:, index]), index] = True
        return flags

    def _large(self, frames: _Frames, samples: Samples) -> Mask:
        limit = self._step.amplitude * self._gain
        flags = frames.swing > limit
        large = (frames.swing > np.maximum(_LARGE * self._swing, _LOCAL_MICROVOLTS)) & self._on_scalp
        for line, run, span in self._runs(large):
            sizes = np.nan_to_num(frames.swing[:, run]).max(axis=1)
            if sizes[line] > self._step.amplitude:
                flags[line, run] = True
            elif sizes[line] > sizes.max() / 2:
                lines = self._reach(samples[:, span], line, 4 * self._lag, sizes)
                is_local = len(lines) == 1 and len(samples) >= _FEWEST_FOR_A_FIELD
                if is_local or sizes[line] > _WIDE_MICROVOLTS:
                    flags[lines, run] |= not (
                        self._is_rhythmic(samples[line], span) or self._is_line_noise(samples[line, span])
                    )
        # A long rhythm with a wide field is a seizure, and those can pass any usual limit.
        wide = frames.swing > limit / _SEIZURE_GAIN
        ongoing = _lasting(wide & (wide.sum(axis=0) > max(3, len(wide) / 4)), _SEIZURE) if flags.any() else flags
        for line, run, span in self._runs(flags & ongoing & (frames.swing < _SEIZURE_GAIN * limit)):
            if self._is_rhythmic(samples[line], span):
                flags[:, run] = frames.swing[:, run] >= _SEIZURE_GAIN * limit
        # What throws many channels about has spoilt the others too.
        flags[:, flags.any(axis=0) & (large.sum(axis=0) > max(3, len(large) / 4))] = True
        return flags

    def _runs(self, flags: Mask) -> list[tuple[int, slice, slice]]:
        """The channel, frames and samples of each."""
        return [
            (line, slice(low, high), slice(low * self.frame, high * self.frame))
            for line in np.flatnonzero(flags.any(axis=1)).tolist()
            for low, high in merged_spans(true_runs(flags[line]).tolist(), _SWING).tolist()
        ]

    def _reach(self, samples: Samples, line: int, lag: int, sizes: Floats) -> list[int]:
        """The channels to mark for a wave: its own if it has no field, none if it is the eyes', and else all."""
        with np.errstate(invalid="ignore"):
            # A slow wave stands out as it is, and a quick one in its slopes.
            views = samples - np.median(samples, axis=1, keepdims=True), samples[:, lag:] - samples[:, :-lag]
        finite = (np.nan_to_num(view, posinf=0, neginf=0) for view in views)
        shares = (np.delete(view @ view[line], line) / (view[line] @ view[line] + 1e-20) for view in finite)
        if min(abs(own).max(initial=0) for own in shares) < _FIELD:
            return [line]
        sizes = np.nan_to_num(sizes)
        is_ocular = self._by_the_eyes[int(sizes.argmax())] and np.median(sizes) < 0.6 * sizes.max()
        return [] if is_ocular else list(range(len(samples)))

    def _is_line_noise(self, line: Samples) -> bool:
        """Such as a notch leaves at a recording's ends."""
        power = abs(np.fft.rfft(np.diff(bridge_missing(line)) * np.hanning(len(line) - 1))) ** 2
        hertz = np.fft.rfftfreq(len(line) - 1, 1 / self._rate)
        return any(power[abs(hertz - mains) < 4].sum() > 0.5 * power.sum() for mains in (50, 60))

    def _is_rhythmic(self, line: Samples, span: slice) -> bool:
        """Whether its slow waves come again within 2 s."""
        reach, step = round(2 * self._rate), max(1, round(0.03 * self._rate))
        near = bridge_missing(line[max(0, span.start - reach) : span.stop + reach].astype(np.float64))
        near = scipy.ndimage.uniform_filter1d(near, step)
        slopes = near[step:] - near[:-step]
        products = np.fft.irfft(abs(np.fft.rfft(slopes, 2 * len(slopes))) ** 2)[:reach]
        beyond = products[max(int((products < 0).argmax()), 1) :]
        return bool(len(beyond) and beyond.max() > _RHYTHMIC * products[0])


def _lasting(flags: Mask, frames: int) -> Mask:
    return np.asarray(scipy.ndimage.binary_opening(flags, np.ones((1, frames), bool))) if flags.any() else flags


def _quantile(values: Floats, usable: Mask, share: float) -> Floats:
    """A column: of each channel's usable values, or 0."""
    return np.array(
        [[np.quantile(own[on], share) if on.any() else 0.0] for own, on in zip(values, usable, strict=True)]
    )
