"""The channels and samples that an analysis looks at, and the checks of its arguments."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegkit import EegkitError, Recording, Runtime
from eegkit.dsp.arrays import Doubles, Indices
from eegkit.plugin import BadStretches, Context, Samples, select_channels

Channels: TypeAlias = str | int | Iterable[str | int] | None
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Selection:
    recording: Recording
    rows: list[int]
    start: int
    stop: int
    runtime: Runtime | None = None
    skipped_s: float = 0.0

    def without_bad(self, skip: bool = True) -> "Selection":
        """With the stretches of BAD events as missing samples."""
        if not (skip and (bad := BadStretches(self.recording))):
            return self
        return replace(self, recording=bad.as_missing(), skipped_s=bad.seconds(self.rows, self.start, self.stop))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.recording.channels[row].name for row in self.rows)

    @property
    def stretches(self) -> list[tuple[int, int]]:
        """The parts between gaps."""
        bounds = ((max(s.start, self.start), min(s.stop, self.stop)) for s in self.recording.segments)
        return [(low, high) for low, high in bounds if low < high]

    @property
    def longest(self) -> int:
        return max(high - low for low, high in self.stretches)

    def get(self, start: int, stop: int) -> Samples:
        return self.recording.get(start, stop, self.rows)

    def map_pieces(
        self,
        work: Callable[[int, Samples, slice], _Result],
        task: str,
        unit: int = 1,
        margins: tuple[int, int] = (0, 0),
    ) -> Iterator[_Result]:
        """See `Context.map_pieces`."""
        with Context(task, self.runtime) as context:
            yield from context.map_pieces(
                self.recording, work, "", self.rows, start=self.start, stop=self.stop, unit=unit, margins=margins
            )

    def map_windows(
        self, work: Callable[[Samples], _Result], task: str, length: int, hop: int
    ) -> Iterator[tuple[Indices, _Result]]:
        """Yield the first samples of some whole windows, and the work on a (channels, windows, length) view of them."""

        def framed(first: int, samples: Samples, own: slice) -> tuple[Indices, _Result] | None:
            if (samples := samples[:, : self.stop - first]).shape[1] < length:
                return None
            windows = sliding_window_view(samples, length, axis=1)[:, ::hop]
            return first + hop * np.arange(windows.shape[1]), work(windows)

        return filter(None, self.map_pieces(framed, task, hop, (0, length - hop)))

    def window(self, seconds: float) -> int:
        """A window's length in samples, cut down to the longest stretch."""
        length = min(round(positive("window", seconds) * self.recording.rate), self.longest)
        if length < 2:
            raise EegkitError("a window would hold fewer than 2 samples. Give a longer window or a longer stretch.")
        return length


def select(
    recording: Recording, channels: Channels, start: int, stop: int | None, runtime: Runtime | None = None
) -> Selection:
    if not isinstance(recording, Recording):
        raise EegkitError(f"a {type(recording).__name__} is no recording. Use eegkit.read or eegkit.from_array first.")
    stop = recording.n_samples if stop is None else stop
    if not (isinstance(start, Integral) and isinstance(stop, Integral) and 0 <= start < stop <= recording.n_samples):
        raise EegkitError(
            f"samples {start!r} to {stop!r} were asked for. Give rising whole numbers from 0 to {recording.n_samples}."
        )
    rows = select_channels(recording.channels, channels)
    if not rows:
        raise EegkitError(f"no channel matches {channels!r}. Give names or types that the recording has.")
    return Selection(recording, rows, int(start), int(stop), runtime)


def select_one(
    recording: Recording, channel: str | int, start: int, stop: int | None, runtime: Runtime | None
) -> Selection:
    selection = select(recording, channel, start, stop, runtime)
    if len(selection.rows) > 1:
        raise EegkitError(f"{channel!r} stands for {len(selection.rows)} channels. Name one.")
    return selection


def for_two_recordings(runtime: Runtime | None) -> Runtime:
    """Half of the memory, where each piece comes with a piece of the original. No runtime has under 1 MB."""
    return replace(runtime := runtime or Runtime(), memory=max(1_000_000, runtime.memory // 2))


def positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise EegkitError(f"`{name}` is {value!r}. Give a number above 0.")
    return float(value)


def whole(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise EegkitError(f"`{name}` is {value!r}. Give a whole number from {least} to {most}.")
    return int(value)


def ratio(above: Doubles | float, below: Doubles | Indices | float) -> Doubles:
    """NaN where there is nothing to divide by."""
    result = np.full(np.broadcast_shapes(np.shape(above), np.shape(below)), np.nan)
    np.divide(above, below, out=result, where=np.greater(below, 0))
    return result


def finite(line: Samples) -> Doubles:
    """The samples of one channel that are not missing."""
    present = np.isfinite(line)
    return np.asarray(line if present.all() else line[present], np.float64)


def in_decibels(power: Doubles) -> Doubles:
    """NaN where there is no power."""
    return 10 * np.log10(power, out=np.full(power.shape, np.nan), where=power > 0)
