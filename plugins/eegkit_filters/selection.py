"""`pick` and `crop`: a part of a recording, by channel or by time."""

from dataclasses import replace
from datetime import timedelta
from typing import ClassVar, Self

from pydantic import Field, model_validator

from eegkit import EegkitError, Recording, Segment
from eegkit.plugin import Context, Names, Step, select_channels


class Pick(Step):
    """Keep some channels, or drop some."""

    name: ClassVar[str] = "pick"
    rehearse: ClassVar[bool] = True

    channels: Names | None = Field(default=None, description="Names or types to keep, in this order; by default all.")
    exclude: Names | None = Field(default=None, description="Names or types to drop.")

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


class Crop(Step):
    """Keep a stretch of time. Seconds count recorded samples, so pauses take none."""

    name: ClassVar[str] = "crop"
    rehearse: ClassVar[bool] = True

    start: float = Field(default=0.0, ge=0, description="Seconds from the first sample.")
    stop: float | None = Field(
        default=None, gt=0, description="Seconds from the first sample, itself excluded; by default the end."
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

    def _samples(self, recording: Recording, context: Context) -> tuple[int, int]:
        size = recording.n_samples
        seconds = size / recording.rate
        first = round(min(self.start * recording.rate, size))
        end = size if self.stop is None else round(min(self.stop * recording.rate, size + 1))
        if first >= size:
            raise EegkitError(
                f"start is {self.start:g} s, but the recording lasts {seconds:g} s. Give an earlier one, in seconds."
            )
        if end <= first:
            raise EegkitError(f"start and stop fall on one sample. Set them at least {1 / recording.rate:g} s apart.")
        if end > size:
            context.warn(f"stop is {self.stop:g} s, but the recording lasts {seconds:g} s. It was kept to its end.")
        return first, min(end, size)
