"""Lazy steps that need some samples on either side of those asked for."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import accumulate

import numpy as np

from eegkit._core.recording import Recording, Samples, Segment

_PIECE_VALUES = 1 << 23
_GROUP_VALUES = 1 << 19


def with_margin(
    recording: Recording,
    compute: Callable[[Samples], Samples],
    margin: int,
    *,
    rows: Iterable[int] | None = None,
    up: int = 1,
    down: int = 1,
) -> Recording:
    """A lazy recording of `compute` applied to each channel in `rows` (default: all), segment by segment.

    `compute` takes float64 (some channels, n) and returns (those channels, n * up / down). An output sample may
    depend on the input within `margin` samples of it. Beyond a segment's ends the input is mirrored through its end
    point, so nothing crosses a pause.

    With `up` and `down` the rate, segments and events follow, and the other channels take their nearest sample.
    """
    chosen = set(range(len(recording.channels)) if rows is None else rows)
    margin = -(-margin // down) * down
    stops = list(accumulate(-(-(s.stop - s.start) * up // down) for s in recording.segments))
    starts = [0, *stops[:-1]]

    def fill(out: Samples, segment: Segment, first: int, wanted: list[int]) -> None:
        """Compute the outputs from the segment's `first` on."""
        # Only every `up`-th output sample falls on an input sample.
        cycle, skip = divmod(first, up)
        n = out.shape[1]
        low = segment.start + cycle * down - margin
        high = segment.start + -(-(first + n) // up) * down + margin
        inside = max(low, segment.start), min(high + 1, segment.stop)
        source = recording.get(*inside, wanted)
        padding = ((0, 0), (inside[0] - low, max(0, high - inside[1])))
        lead = margin * up // down + skip
        computed = [index for index, row in enumerate(wanted) if row in chosen]
        for group in _groups(computed, _GROUP_VALUES // (high - low)):
            padded = source[group].astype(np.float64, copy=False)
            if any(padding[1]):
                with np.errstate(invalid="ignore"):
                    padded = np.pad(padded, padding, "reflect", reflect_type="odd")
            out[group] = compute(padded[:, : high - low])[:, lead : lead + n]
        if others := [index for index, row in enumerate(wanted) if row not in chosen]:
            nearest = segment.start + (2 * down * np.arange(first, first + n) + up) // (2 * up)
            out[others] = source[others][:, np.minimum(nearest, inside[1] - 1) - inside[0]]

    def read(start: int, stop: int, wanted: list[int]) -> Samples:
        out: Samples = np.empty((len(wanted), stop - start), recording.dtype)
        # Pieces bound the memory. Where margins would dwarf a piece, it gets longer and holds fewer channels.
        length = max(_PIECE_VALUES // len(wanted), 2 * margin, down)
        step = max(1, length * up // down)
        for index in range(int(np.searchsorted(stops, start, "right")), int(np.searchsorted(starts, stop))):
            end = min(stop, stops[index])
            for at in range(max(start, starts[index]), end, step):
                piece = out[:, at - start : min(at + step, end) - start]
                width = max(1, 2 * _PIECE_VALUES // (piece.shape[1] * down // up + 2 * margin + 1))
                for top in range(0, len(wanted), width):
                    some = slice(top, top + width)
                    fill(piece[some], recording.segments[index], at - starts[index], wanted[some])
        return out

    if up == down:
        return recording.replace(read=read)
    return _at_new_rate(recording, starts, stops, up, down).replace(read=read)


def _groups(items: list[int], size: int) -> Iterator[list[int]]:
    size = max(1, size)
    return (items[first : first + size] for first in range(0, len(items), size))


def _at_new_rate(recording: Recording, starts: list[int], stops: list[int], up: int, down: int) -> Recording:
    old_starts = np.array([segment.start for segment in recording.segments])

    def moved(sample: int, *, is_end: bool) -> int:
        sample = min(sample, recording.n_samples)
        index = max(0, int(np.searchsorted(old_starts, sample, "left" if is_end else "right")) - 1)
        if sample == recording.segments[index].stop:
            return stops[index]
        nearest = (2 * up * (sample - recording.segments[index].start) + down) // (2 * down)
        return min(starts[index] + nearest, stops[index] - (not is_end))

    events = []
    for event in recording.events:
        sample = moved(event.sample, is_end=False)
        duration = max(1, moved(event.sample + event.duration, is_end=True) - sample) if event.duration else 0
        events.append(replace(event, sample=sample, duration=duration))
    return recording.replace(
        rate=recording.rate * up / down,
        n_samples=stops[-1],
        segments=[Segment(a, b, old.onset) for a, b, old in zip(starts, stops, recording.segments, strict=True)],
        events=events,
    )
