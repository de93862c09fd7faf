"""The open recordings as the page shows them.

They lie side by side in time, under lazy montages and filters. The page gets their lanes, events and information, and
any stretch reduced to the width of a screen.
"""

import threading
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from eegkit import EegkitError, Event, Recording, Runtime, Segment, apply
from eegkit.plugin import Samples, TimeMap, read_pieces

_MONTAGES: dict[str, tuple[str, dict[str, Any]]] = {
    "average": ("average reference", {"method": "reference-avg"}),
    "bipolar": ("bipolar", {"method": "bipolar"}),
    "transverse": ("transverse bipolar", {"method": "bipolar", "chains": "transverse"}),
    "laplacian": ("Laplacian", {"method": "laplacian"}),
}

_TALLEST_PEAK = 6


class Switches(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    montage: Literal["recorded", "average", "bipolar", "transverse", "laplacian"] = "recorded"
    highpass: float | None = Field(default=None, ge=0.01)
    lowpass: float | None = Field(default=None, ge=1)
    notch: float | None = Field(default=None, ge=5)

    def steps(self) -> list[tuple[str, dict[str, Any]]]:
        """Captions and steps. The montage is first, so that only the channels on the screen are filtered."""
        steps = [_MONTAGES[self.montage]] if self.montage != "recorded" else []
        if self.highpass:
            steps.append((f"high-pass {self.highpass:g} Hz", {"method": "highpass", "cutoff": self.highpass}))
        if self.lowpass:
            steps.append((f"low-pass {self.lowpass:g} Hz", {"method": "lowpass", "cutoff": self.lowpass}))
        if self.notch:
            steps.append((f"notch {self.notch:g} Hz", {"method": "notch", "frequency": self.notch}))
        return steps


@dataclass(frozen=True)
class Shown:
    recording: Recording
    applied: list[str]
    notices: list[str]


class Source:
    """An open file, and its last few switched versions."""

    def __init__(self, name: str, recording: Recording, starts: Sequence[float] | None = None) -> None:
        """`starts` are the page's seconds at which its segments begin; by default their own."""
        self.name, self.recording = name, recording
        self._own_starts = [segment.start / recording.rate for segment in recording.segments]
        self.starts = list(starts or self._own_starts)
        self._cached = lru_cache(8)(self._switch)
        self._switching = threading.Lock()

    @property
    def delay(self) -> float:
        return self.starts[0]

    def to_page(self, seconds: float, *, is_end: bool = False) -> float:
        index = max(0, bisect_right(self._own_starts, seconds - 1e-9 * is_end) - 1)
        return seconds + self.starts[index] - self._own_starts[index]

    def from_page(self, seconds: float) -> float:
        """A time that it does not have gives the end of the segment before, or its first sample."""
        index, ends = max(0, bisect_right(self.starts, seconds) - 1), [*self._own_starts[1:], self.recording.duration]
        return min(max(0.0, seconds + self._own_starts[index] - self.starts[index]), ends[index])

    def shown(self, switches: Switches) -> Shown:
        with self._switching:  # The page asks several things at once, and one answer serves all.
            return self._cached(switches)

    def _switch(self, switches: Switches) -> Shown:
        """A step that does not fit is left out with a notice: it may still fit the other recording."""
        recording, applied, notices = self.recording, [], []
        for caption, step in switches.steps():
            parameters = dict(step)
            try:
                recording = apply(
                    recording, parameters.pop("method"), runtime=Runtime(warn=lambda _: None), **parameters
                )
                applied.append(caption)
            except EegkitError as error:
                notices.append(f"shown without {caption}. {error}")
        notices += recording.warnings[len(self.recording.warnings) :]
        return Shown(placed(recording, self.starts), applied, [f"{self.name}: {notice}" for notice in notices])


def aligned_sources(named: Sequence[tuple[str, Recording]]) -> list[Source]:
    recordings, sources = [recording for _, recording in named], []
    for (name, recording), lag in zip(named, delays(recordings), strict=True):
        starts = [lag + segment.start / recording.rate for segment in recording.segments]
        originals = [other.origin.file for other in recordings if other.origin and not other.history]
        if recording.history and recording.origin and recording.origin.file in originals:
            # Where stretches were cut out, each part lies where it was in the original.
            times = TimeMap(recording)
            starts = [times.to_original(segment.start / recording.rate) for segment in recording.segments]
        sources.append(Source(name, recording, starts))
    return sources


def with_removed(sources: Sequence[Source]) -> list[Source]:
    """The original's place is taken by what the cleaning removed from it. The longer history marks the result."""
    from eegkit_analysis.comparison import difference_of

    if len(sources) != 2:
        raise EegkitError("what was removed shows only with a result and its original. Open both.")
    original, result = sorted(sources, key=lambda source: len(source.recording.history))
    removed = difference_of(original.recording, result.recording).replace(events=())
    shown = Source(f"removed from {original.name}", removed, result.starts)
    return [shown if source is original else source for source in sources]


def delays(recordings: Sequence[Recording]) -> list[float]:
    """The seconds by which each begins after the earliest; 0 where nothing tells."""
    if len(recordings) != 2:
        return [0.0] * len(recordings)
    first, second = recordings
    if first.origin and second.origin and first.origin.file == second.origin.file:
        lag = TimeMap(second).to_original(0) - TimeMap(first).to_original(0)
    else:
        lag = _place_within(first, second) or -_place_within(second, first)
    return [max(0.0, -lag), max(0.0, lag)]


def _place_within(whole: Recording, part: Recording) -> float:
    """For files of different names: by the clock, or else the history, and only if the part fits there."""
    lag = TimeMap(part).to_original(0) - TimeMap(whole).to_original(0)
    if whole.start_time and part.start_time:
        # An export may have lost the zone.
        later = part.start_time.replace(tzinfo=None) - whole.start_time.replace(tzinfo=None)
        onset = later.total_seconds() + part.segments[0].onset
        within = [segment for segment in whole.segments if segment.onset <= onset]
        lag = within[-1].start / whole.rate + onset - within[-1].onset if within else 0.0
    length = part.n_samples - sum(event.duration for event in part.events if event.label == "BAD_padding")
    fits = lag + (length - len(part.segments)) / part.rate <= whole.n_samples / whole.rate
    return lag if lag > 0 and fits else 0.0


def placed(recording: Recording, starts: Sequence[float]) -> Recording:
    """With missing samples before each segment, as many as bring it to its start."""
    old, wanted = recording.segments, np.rint(np.multiply(starts, recording.rate)).astype(int)
    shifts = np.maximum.accumulate(np.maximum(0, wanted - [segment.start for segment in old])).tolist()
    if not shifts[-1]:
        return recording
    firsts, ends = [segment.start for segment in old], [s.stop + shift for s, shift in zip(old, shifts, strict=True)]

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        out = np.full((len(rows), stop - start), np.nan, recording.dtype)
        for index in range(bisect_right(ends, start), len(old)):
            low, high = max(start, firsts[index] + shifts[index]), min(stop, ends[index])
            if low >= stop:
                break
            out[:, low - start : high - start] = recording.get(low - shifts[index], high - shifts[index], rows)
        return out

    def moved(event: Event) -> Event:
        samples = event.sample, event.sample + max(0, event.duration - 1)
        first, last = (shifts[bisect_right(firsts, sample) - 1] for sample in samples)
        return replace(event, sample=event.sample + first, duration=event.duration + last - first)

    return recording.replace(
        n_samples=ends[-1],
        read=read,
        events=list(map(moved, recording.events)),
        segments=[Segment(start, stop, s.onset) for start, stop, s in zip([0, *ends], ends, old, strict=False)],
    )


def overview(sources: Sequence[Source], switches: Sequence[Switches]) -> dict[str, Any]:
    shown = [source.shown(own) for source, own in zip(sources, switches, strict=True)]
    recordings = [each.recording for each in shown]
    lanes = pair_channels(recordings)
    notices = [notice for each in shown for notice in each.notices]
    lengths = [recording.n_samples / recording.rate for recording in recordings]
    if late := next((source for source in sources if source.delay), None):
        notices.append(f"{late.name} begins {late.delay:g} s into the other recording, and is shown from there.")
    elif max(lengths) - min(lengths) > 2 / min(recording.rate for recording in recordings):
        notices.append(f"The recordings last {lengths[0]:g} and {lengths[1]:g} s. Their first samples are aligned.")
    return {
        "lanes": lanes,
        "notices": notices,
        "recordings": [
            {
                "name": source.name,
                "rate": each.recording.rate,
                "samples": each.recording.n_samples,
                "applied": each.applied,
                "events": _events(each.recording, [lane["rows"][index] for lane in lanes]),
                "pauses": [segment.start for segment in each.recording.segments[1:]],
                "facts": _facts(source.recording),
                "warnings": source.recording.warnings,
                "history": [
                    {"method": entry.method, "parameters": dict(entry.parameters), "findings": entry.shown_findings}
                    for entry in source.recording.history
                ],
            }
            for index, (source, each) in enumerate(zip(sources, shown, strict=True))
        ],
    }


def pair_channels(recordings: Sequence[Recording]) -> list[dict[str, Any]]:
    """A lane for each name, with its row in each recording. Letter case counts only where it tells channels apart."""
    folded = [Counter(channel.name.casefold() for channel in recording.channels) for recording in recordings]
    lanes: dict[tuple[str, str], dict[str, Any]] = {}
    for index, recording in enumerate(recordings):
        for row, channel in enumerate(recording.channels):
            plain = channel.name.casefold()
            key = channel.name if any(counts[plain] > 1 for counts in folded) else plain, channel.unit
            new = {"name": channel.name, "type": channel.type, "unit": readable(channel.unit), "bad": False}
            lane = lanes.setdefault(key, new | {"rows": [None] * len(recordings)})
            lane["rows"][index] = row
            lane["bad"] |= channel.bad
    return list(lanes.values())


def readable(unit: str) -> str:
    return unit.replace("uV", "µV")


def _events(recording: Recording, rows: list[int | None]) -> list[tuple[int, int, str, list[int]]]:
    """Sample, duration, label, and the lanes that it is confined to."""
    lanes = {recording.channels[row].name: lane for lane, row in enumerate(rows) if row is not None}
    return [
        (event.sample, event.duration, event.label, [lanes[name] for name in event.channels if name in lanes])
        for event in recording.events
    ]


def _facts(recording: Recording) -> list[tuple[str, str]]:
    minutes, seconds = divmod(round(recording.n_samples / recording.rate, 3), 60)
    types = Counter(channel.type for channel in recording.channels)
    origin = recording.origin
    facts = {
        "Source": f"{origin.file} ({origin.format})" if origin else "",
        "Start": recording.start_time.isoformat(" ", "seconds") if recording.start_time else "",
        "Length": f"{minutes:.0f} min {seconds:g} s" if minutes else f"{seconds:g} s",
        "Samples": f"{recording.n_samples:,}",
        "Sampling rate": f"{recording.rate:g} Hz",
        "Channels": ", ".join(f"{count} {kind}" for kind, count in types.items()),
        "Bad": ", ".join(channel.name for channel in recording.channels if channel.bad),
        "Reference": ", ".join(channel.name for channel in recording.channels if channel.reference),
        "Events": f"{len(recording.events):,}",
        "Gaps": str(len(recording.segments) - 1 or ""),
    }
    return [(name, value) for name, value in facts.items() if value]


@dataclass(frozen=True)
class Envelope:
    """Column k covers samples `edges[k]` to `edges[k + 1]`. It is NaN only if none of them is finite."""

    edges: NDArray[np.int64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


def envelope(
    recording: Recording,
    start: int,
    stop: int,
    rows: list[int],
    columns: int,
    checkpoint: Callable[[], None] = lambda: None,
) -> Envelope:
    """Each column's least and greatest sample, so that no spike is lost. `checkpoint` may raise to end the work."""
    columns = min(columns, stop - start)
    edges = start + np.arange(columns + 1, dtype=np.int64) * (stop - start) // max(1, columns)
    low, high = np.full((2, len(rows), columns), np.nan)
    for part, samples in read_pieces(recording, start, stop, rows):
        checkpoint()
        at, end = start + part.start, start + part.stop
        np.copyto(samples, np.nan, where=np.isinf(samples))
        touched = slice(np.searchsorted(edges, at, "right") - 1, np.searchsorted(edges, end))
        cuts = np.maximum(edges[touched], at) - at
        for extreme, out in ((np.fmin, low), (np.fmax, high)):
            extreme(out[:, touched], extreme.reduceat(samples, cuts, axis=1), out=out[:, touched])
    return Envelope(edges, low, high)


def level_and_spread(low: NDArray[np.float64], high: NDArray[np.float64]) -> tuple[float, float]:
    """Where to centre one trace, and the height that holds all but its rarest peaks."""
    known = np.isfinite(low)
    if not known.any():
        return 0.0, 0.0
    low, high = np.sort(low[known]), np.sort(high[known])
    full, wide, usual, level = (
        (high[-1 - skipped], low[skipped]) for skipped in (0, len(low) // 100, len(low) // 10, len(low) // 2)
    )
    # A brief jump must not flatten the rest, and a trigger channel may leave its level in one column only.
    heights = [top - bottom for top, bottom in (full, wide)] + [_TALLEST_PEAK * (usual[0] - usual[1])]
    return float(sum(level)) / 2, float(min(filter(None, heights), default=0))
