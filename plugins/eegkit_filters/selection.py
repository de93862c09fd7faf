"""`pick`, `crop` and `drop-bad`: a part of a recording, by channel or by time."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from eegkit import EegkitError, Recording, Segment
from eegkit.dsp.arrays import Indices
from eegkit.plugin import BRAIN_TYPES, BadStretches, Context, Names, Samples, Step, abridge, counted, select_channels


class Pick(Step):
    """Keep some channels, or drop some."""

    name: ClassVar[str] = "pick"
    is_filter: ClassVar[bool] = True
    rehearse: ClassVar[bool] = True

    channels: Names | None = Field(
        default=None, description="Names or types of the channels to keep, in this order; by default all."
    )
    exclude: Names | None = Field(default=None, description="Names or types of the channels to drop.")

    def run(self, recording: Recording, context: Context) -> Recording:
        excluded = set(select_channels(recording.channels, self.exclude or []))
        rows = [row for row in select_channels(recording.channels, self.channels) if row not in excluded]
        if not rows:
            types = ", ".join(dict.fromkeys(channel.type for channel in recording.channels))
            raise EegkitError(f"no channel is left. Change `channels` or `exclude`; the types present are {types}.")
        channels = [recording.channels[row] for row in rows]
        kept = {channel.name for channel in channels}
        dropped = [channel.name for channel in recording.channels if channel.name not in kept]
        gone, events = set(dropped), []
        for event in recording.events:
            names = tuple(name for name in event.channels if name not in gone)
            # An emptied list would mean all channels.
            if names or not event.channels:
                events.append(replace(event, channels=names))
        context.note(kept=len(rows), dropped=dropped)
        return recording.replace(
            channels=channels,
            events=events,
            read=lambda start, stop, wanted: recording.get(start, stop, [rows[row] for row in wanted]),
        )

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        dropped = findings["dropped"]
        return f"{counted(len(dropped), 'channel was', 'channels were')} dropped ({abridge(dropped)})." * bool(dropped)


class Crop(Step):
    """Keep a stretch of time. Times count only recorded samples, without the gaps."""

    name: ClassVar[str] = "crop"
    is_filter: ClassVar[bool] = True
    rehearse: ClassVar[bool] = True

    start: float = Field(default=0.0, ge=0, description="The start, in seconds from the first sample.")
    stop: float | None = Field(
        default=None,
        gt=0,
        description="The end (excluded), in seconds from the first sample; by default the end of the recording.",
    )

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.stop is not None and self.stop <= self.start:
            raise ValueError(f"start is {self.start:g} s and stop is {self.stop:g} s. Give a `stop` after `start`")
        return self

    def run(self, recording: Recording, context: Context) -> Recording:
        first, end = self._samples(recording, context)
        inside = [segment for segment in recording.segments if segment.stop > first and segment.start < end]
        shift = inside[0].onset + (first - inside[0].start) / recording.rate
        events = []
        for event in recording.events:
            low, high = max(event.sample, first), min(event.sample + event.duration, end)
            if low < high or first <= event.sample < end or event.sample == end == recording.n_samples:
                events.append(replace(event, sample=low - first, duration=high - low))
        context.note(first_sample=first, samples=end - first, events_dropped=len(recording.events) - len(events))
        return recording.replace(
            n_samples=end - first,
            events=events,
            segments=[
                Segment(max(s.start - first, 0), min(s.stop, end) - first, s.onset - shift if s.start > first else 0.0)
                for s in inside
            ],
            start_time=recording.start_time and recording.start_time + timedelta(seconds=shift),
            read=lambda start, stop, rows: recording.get(first + start, first + stop, rows),
        )

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return f"The time from {self.start:g} s to {f'{self.stop:g} s' if self.stop else 'the end'} was kept."

    def _samples(self, recording: Recording, context: Context) -> tuple[int, int]:
        size = recording.n_samples
        seconds = size / recording.rate
        first = round(min(self.start * recording.rate, size))
        end = size if self.stop is None else round(min(self.stop * recording.rate, size + 1))
        if first >= size:
            raise EegkitError(
                f"start is {self.start:g} s, but the recording lasts {seconds:g} s. Give an earlier start, in seconds."
            )
        if end <= first:
            raise EegkitError(f"start and stop fall on one sample. Set them at least {1 / recording.rate:g} s apart.")
        if end > size:
            context.warn(f"stop is {self.stop:g} s, but the recording lasts {seconds:g} s. It was kept to its end.")
        return first, min(end, size)


class DropBad(Step):
    """Cut out the stretches that BAD events mark. Each leaves a gap, which no filter or window crosses.

    A stretch that is bad on one channel is removed from all channels; `interpolate` can repair it instead. Filter
    before this step.
    """

    name: ClassVar[str] = "drop-bad"

    channels: Names | None = Field(
        default=None,
        description="Names or types of the channels whose BAD events are used; by default the good eeg, seeg and "
        "ecog channels.",
    )
    labels: Names | None = Field(default=None, description="Use only events with these labels, such as BAD_muscle.")
    shortest: float = Field(
        default=1, ge=0, description="Data between two cuts is also removed if it is shorter than this many seconds."
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = select_channels(recording.channels, self.channels, default_types=BRAIN_TYPES)
        rows = [row for row in rows if self.channels or not recording.channels[row].bad]
        wanted = {label.casefold() for label in self.labels or []}
        if unfit := [label for label in self.labels or [] if not BadStretches.is_label(label)]:
            raise EegkitError(f"'{unfit[0]}' marks no bad stretch. Give `labels` that begin with BAD.")
        marks = [event for event in recording.events if not wanted or event.label.casefold() in wanted]
        kept = self._kept(recording, BadStretches(recording, marks).spans(rows))
        if not kept:
            raise EegkitError(
                "all of the recording is marked as bad. Give fewer `channels` or `labels`, or check the events."
            )
        firsts, lasts = (np.array([getattr(part, end) for part in kept]) for end in ("start", "stop"))
        bounds, shift = np.append(0, np.cumsum(lasts - firsts)), kept[0].onset - recording.segments[0].onset
        events, lost = [], Counter[str]()
        for event in recording.events:
            ends = np.array([event.sample, event.sample + event.duration])
            part = np.maximum(0, np.searchsorted(firsts, ends, "right") - 1)
            low, high = (bounds[part] + ends.clip(firsts[part], lasts[part]) - firsts[part]).tolist()
            at_the_end = event.sample == lasts[-1] == recording.n_samples
            if low < high or firsts[part[0]] <= event.sample < lasts[part[0]] or at_the_end:
                events.append(replace(event, sample=low, duration=high - low))
            elif not BadStretches.is_label(event.label):
                lost[event.label] += 1
        share = 1 - bounds[-1] / recording.n_samples
        seconds = round(share * recording.n_samples / recording.rate, 2)
        context.note(dropped_s=seconds, dropped_percent=round(100 * share, 1), start_s=shift, events_dropped=dict(lost))
        context.note(_time_map=np.column_stack([bounds[:-1], firsts]) / recording.rate)
        if lost:
            listed = abridge(f"{count} x {label}" for label, count in lost.most_common())
            context.warn(f"events within the bad stretches were removed too: {listed}.")

        def read(start: int, stop: int, chosen: list[int]) -> Samples:
            parts = range(np.searchsorted(bounds, start, "right") - 1, np.searchsorted(bounds, stop))
            spans = (np.clip([start, stop], *bounds[k : k + 2]) - bounds[k] + firsts[k] for k in parts)
            return np.hstack([recording.get(low, high, chosen) for low, high in spans])

        return recording.replace(
            n_samples=bounds[-1],
            events=events,
            segments=[Segment(bounds[k], bounds[k + 1], part.onset - shift) for k, part in enumerate(kept)],
            start_time=recording.start_time and recording.start_time + timedelta(seconds=shift),
            read=read,
        )

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return f"Bad stretches were cut out ({findings['dropped_s']:g} s, {findings['dropped_percent']:g} %)."

    def _kept(self, recording: Recording, cuts: Indices) -> list[Segment]:
        """In the samples of the recording as it is."""
        kept = []
        for segment in recording.segments:
            own = cuts[(cuts[:, 1] > segment.start) & (cuts[:, 0] < segment.stop)]
            for low, high in np.concatenate([[segment.start], own.ravel(), [segment.stop]]).reshape(-1, 2).tolist():
                if high - low >= max(1, self.shortest * recording.rate * bool(len(own))):
                    kept.append(Segment(low, high, segment.onset + (low - segment.start) / recording.rate))
        return kept
