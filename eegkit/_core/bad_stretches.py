"""The stretches that events labelled BAD... mark, on all channels or on those that they name."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from eegkit._core.context import Context
from eegkit._core.recording import Recording, Samples
from eegkit._core.timeline import Event
from eegkit.dsp.arrays import Indices, Mask, merged_spans

# A fit that needs all its channels at once does not skip so much that less than this share of the time is left.
_LEAST_LEFT = 0.05


class BadStretches:
    """Of a recording's events, or of the `events` given. It is false if they mark nothing."""

    def __init__(self, recording: Recording, events: Iterable[Event] | None = None) -> None:
        self._recording = recording
        self.events = [e for e in (recording.events if events is None else events) if self.is_label(e.label)]
        """The marks, also those without a duration."""
        rows = {channel.name: row for row, channel in enumerate(recording.channels)}
        spans: dict[int | None, list[tuple[int, int]]] = defaultdict(list)
        for event in self.events:
            if (stop := min(event.sample + event.duration, recording.n_samples)) > event.sample:
                for row in [rows[name] for name in event.channels if name in rows] if event.channels else [None]:
                    spans[row].append((event.sample, stop))
        self._spans = {row: merged_spans(own) for row, own in spans.items()}

    @staticmethod
    def is_label(label: str) -> bool:
        """Whether events with this label mark a bad stretch."""
        return label.upper().startswith("BAD")

    def __bool__(self) -> bool:
        return bool(self._spans)

    def spans(self, rows: Iterable[int] | None = None) -> Indices:
        """A row (start, stop) for each stretch in which any of the channels is bad. For no rows: in which all are."""
        keys = self._spans if rows is None else [None, *rows]
        return merged_spans(span for key in keys if key in self._spans for span in self._spans[key].tolist())

    def seconds(self, rows: Iterable[int] | None = None, start: int = 0, stop: int | None = None) -> float:
        """The length of those `spans`, between two samples."""
        return float(np.diff(self.spans(rows).clip(start, stop)).sum() / self._recording.rate)

    def mask(self, start: int, stop: int, rows: list[int]) -> Mask:
        """(rows, samples): true where a sample is bad."""
        mask = np.zeros((len(rows), stop - start), bool)
        for where in self._within(start, stop, rows):
            mask[where] = True
        return mask

    def as_missing(self) -> Recording:
        """The recording with NaN in these stretches."""
        recording = self._recording

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            samples = recording.get(start, stop, rows)
            for where in self._within(start, stop, rows):
                samples[where] = np.nan
            return samples

        return recording.replace(read=read) if self else recording

    def for_fit(self, rows: list[int], context: Context) -> "BadStretches":
        """Those that a fit of these channels is to skip. It notes their length, and warns if they leave too little."""
        most = (1 - _LEAST_LEFT) * self._recording.n_samples / self._recording.rate
        skipped = self
        if self.seconds(rows) > most:
            common = [event for event in self.events if not event.channels] if self.seconds([]) <= most else []
            skipped = BadStretches(self._recording, common)
            context.warn(
                "nearly all the time is marked as bad on some channel, so bad stretches had to enter the fit. "
                "Mark channels that are mostly bad with `bad-channels`, or check the events."
            )
        if seconds := skipped.seconds(rows):
            context.note(bad_skipped_s=round(seconds, 2))
        return skipped

    def _within(self, start: int, stop: int, rows: list[int]) -> Iterator[tuple[int | slice, slice]]:
        lines: list[tuple[int | None, int | slice]] = [(None, slice(None)), *zip(rows, range(len(rows)), strict=True)]
        for key, line in lines:
            if (spans := self._spans.get(key)) is not None:
                first, last = np.searchsorted(spans[:, 1], start, "right"), np.searchsorted(spans[:, 0], stop)
                for low, high in spans[first:last].tolist():
                    yield line, slice(max(0, low - start), high - start)
