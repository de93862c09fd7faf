"""What the page draws: lanes, events, the files' information, and any stretch reduced to a screen's width."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegkit import Recording
from eegkit.plugin import read_pieces
from eegkit_viewer.view.sources import Source, Switches

_TALLEST_PEAK = 6


def overview(sources: Sequence[Source], switches: Switches) -> dict[str, Any]:
    shown = [source.shown(switches) for source in sources]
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
                    {"method": entry.method, "parameters": dict(entry.parameters), "findings": dict(entry.findings)}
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
        "Rate": f"{recording.rate:g} Hz",
        "Channels": ", ".join(f"{count} {kind}" for kind, count in types.items()),
        "Bad": ", ".join(channel.name for channel in recording.channels if channel.bad),
        "Reference": ", ".join(channel.name for channel in recording.channels if channel.reference),
        "Events": f"{len(recording.events):,}",
        "Pauses": str(len(recording.segments) - 1 or ""),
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
