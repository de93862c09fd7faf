"""Lazy steps that need some samples on either side of those asked for."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate
from typing import Literal, overload

import numpy as np
from numpy.typing import NDArray

from eegkit._core.recording import Recording, Samples
from eegkit._core.timeline import Segment
from eegkit.dsp.arrays import bridge_missing

# Large reads suit files, and small computations suit the processor's cache.
_READ_VALUES = 1 << 23
_COMPUTE_VALUES = 1 << 18


@overload
def with_margin(
    recording: Recording,
    compute: Callable[[Samples], Samples],
    margin: int,
    *,
    rows: Iterable[int] | None = None,
    mirror: Literal["odd", "even"] = "odd",
) -> Recording: ...
@overload
def with_margin(
    recording: Recording,
    compute: Callable[[Samples, Fraction, int], Samples],
    margin: int,
    *,
    rows: Iterable[int] | None = None,
    mirror: Literal["odd", "even"] = "odd",
    ratio: Fraction,
) -> Recording: ...
def with_margin(
    recording: Recording,
    compute: Callable[..., Samples],
    margin: int,
    *,
    rows: Iterable[int] | None = None,
    mirror: Literal["odd", "even"] = "odd",
    ratio: Fraction | None = None,
) -> Recording:
    """A lazy recording of `compute` applied to each channel in `rows` (default: all), segment by segment.

    `compute` takes finite float64 (some channels, n) and returns the same shape; its first and last `margin` samples
    are dropped. Beyond a segment's ends the input is mirrored, so nothing crosses a gap: "odd" continues the slope,
    "even" the level. Samples that are not finite are bridged for `compute`, and put back in its result.

    `ratio` is a new rate over the old; segments and events follow. Then `compute(samples, first, count)` returns
    `count` values a channel, the first at the position `first` in `samples`. The other channels keep their pulses.
    """
    chosen = frozenset(range(len(recording.channels)) if rows is None else rows)
    if ratio is None:
        engine = _Engine(recording, lambda x, _, n: compute(x)[:, margin : margin + n], margin, chosen, mirror)
        result = recording
    else:
        engine = _Engine(recording, compute, max(margin, math.ceil(1 / ratio) + 1), chosen, mirror, ratio)
        result = _at_new_rate(recording, ratio)
    starts = [segment.start for segment in result.segments]

    def read(start: int, stop: int, wanted: list[int]) -> Samples:
        out: Samples = np.empty((len(wanted), stop - start), recording.dtype)
        for index in range(bisect_right(starts, start) - 1, bisect_left(starts, stop)):
            low, high = max(start, starts[index]), min(stop, result.segments[index].stop)
            part = out[:, low - start : high - start]
            for some, span in engine.tiles(len(wanted), high - low, _READ_VALUES):
                engine.fill(part[some, span], recording.segments[index], low - starts[index] + span.start, wanted[some])
        return out

    return result.replace(read=read)


@dataclass(frozen=True)
class _Engine:
    """Works on one segment at a time, and counts inputs and outputs from its start."""

    recording: Recording
    compute: Callable[[Samples, Fraction, int], Samples]
    margin: int
    chosen: frozenset[int]
    mirror: Literal["odd", "even"]
    ratio: Fraction = Fraction(1)

    def tiles(self, n_rows: int, n_outputs: int, values: int) -> Iterator[tuple[slice, slice]]:
        """Cut the work into parts of about so many values. Long margins make long parts of few channels."""
        density = max(Fraction(1), 1 / self.ratio)
        longest = max(1, max(values // n_rows, 32 * self.margin) // density)
        length = math.ceil(n_outputs / math.ceil(n_outputs / longest))
        height = math.ceil(values / (length * density + 2 * self.margin))
        for at in range(0, n_outputs, length):
            for top in range(0, n_rows, height):
                yield slice(top, top + height), slice(at, min(at + length, n_outputs))

    def fill(self, out: Samples, segment: Segment, first: int, wanted: list[int]) -> None:
        """Compute the outputs from `first` on."""
        size, count = segment.stop - segment.start, out.shape[1]
        low, high = self._inputs(first, first + count)
        low, high = max(0, low), min(size, high)
        source = self.recording.get(segment.start + low, segment.start + high, wanted)
        computed = [index for index, row in enumerate(wanted) if row in self.chosen]
        others = [index for index, row in enumerate(wanted) if row not in self.chosen]
        with np.errstate(invalid="ignore", over="ignore"):
            suspect = ~np.isfinite(source @ np.ones(source.shape[1], source.dtype))  # One quick pass for all rows.
        broken = [index for index in computed if suspect[index] and not np.isfinite(source[index]).all()]
        cells = self._cells(first, count, size) - low if others or broken else np.empty((0, 0), np.intp)
        for index in others:
            out[index] = _keep_pulses(source[index], cells)
        originals = source[broken]
        if broken:
            # What bridges a gap must not depend on the range asked for, so look further.
            reach = self.margin + 2
            begin, end = max(0, low - reach), min(size, high + reach)
            wider = self.recording.get(segment.start + begin, segment.start + end, [wanted[i] for i in broken])
            for index, line in zip(broken, wider, strict=True):
                source[index] = bridge_missing(line, reach=reach)[low - begin : high - begin]
        for some, span in self.tiles(len(computed), count, _COMPUTE_VALUES) if computed else ():
            group = computed[some] if others else some
            begin, end = self._inputs(first + span.start, first + span.stop)
            samples = source[group, max(0, begin) - low : end - low]
            if not getattr(self.compute, "takes_float32", False):
                samples = samples.astype(np.float64)
            if begin < 0 or end > size:
                beyond = max(0, -begin), max(0, end - size)
                samples = np.pad(samples, ((0, 0), beyond), "reflect", reflect_type=self.mirror)
            out[group, span] = self.compute(samples, (first + span.start) / self.ratio - begin, span.stop - span.start)
        for index, line in zip(broken, originals, strict=True):
            lost = ~np.isfinite(line[cells])
            np.copyto(out[index], np.where(lost, line[cells], -np.inf).max(0), where=lost.any(0))

    def _inputs(self, first: int, stop: int) -> tuple[int, int]:
        return first // self.ratio - self.margin, (stop - 1) // self.ratio + self.margin + 1

    def _cells(self, first: int, count: int, size: int) -> NDArray[np.intp]:
        """A column for each output: the inputs that it is nearest to, or else the last one before it."""
        up, down = self.ratio.as_integer_ratio()
        outputs = np.arange(first, first + count + 1)
        edges = np.clip(-((1 - 2 * outputs) * down // (2 * up)), 0, size)
        edges[outputs >= math.ceil(size * self.ratio)] = size
        depth = np.arange(max(1, np.diff(edges).max()))
        return np.minimum(edges[:-1] + depth[:, None], edges[1:] - 1)


def _keep_pulses(line: Samples, cells: NDArray[np.intp]) -> Samples:
    """Each cell's highest value among those that differ from the one before it, so a change outweighs a level."""
    values = line[cells]
    if len(cells) == 1:
        return values.ravel()
    changed = (values != line[cells[0] - 1]) | (cells[0] == 0)
    kept: Samples = np.where(changed.any(0), np.where(changed, values, -np.inf).max(0), values[0])
    return kept


def _at_new_rate(recording: Recording, ratio: Fraction) -> Recording:
    old = recording.segments
    old_starts = [segment.start for segment in old]
    bounds = [0, *accumulate(math.ceil((segment.stop - segment.start) * ratio) for segment in old)]
    up, down = ratio.as_integer_ratio()

    def moved(sample: int, *, is_end: bool) -> int:
        index = (bisect_left if is_end else bisect_right)(old_starts, sample) - 1
        if sample >= old[index].stop:
            return bounds[index + 1]
        nearest = (2 * up * (sample - old[index].start) + down) // (2 * down)
        return min(bounds[index] + nearest, bounds[index + 1] - (not is_end))

    events = []
    for event in recording.events:
        sample = moved(event.sample, is_end=False)
        duration = max(1, moved(event.sample + event.duration, is_end=True) - sample) if event.duration else 0
        events.append(replace(event, sample=sample, duration=duration))
    return recording.replace(
        rate=float(Fraction(recording.rate) * ratio),
        n_samples=bounds[-1],
        segments=[Segment(bounds[index], bounds[index + 1], segment.onset) for index, segment in enumerate(old)],
        events=events,
    )
