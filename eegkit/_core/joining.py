"""Several runs as one recording."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate

import numpy as np

from eegkit._core.errors import EegkitError, abridge, emit
from eegkit._core.recording import Recording, Samples
from eegkit._core.timeline import Segment


def concatenate(recordings: Iterable[Recording]) -> Recording:
    """The recordings one after another, lazily. Each begins after a gap, which no filter crosses.

    They need the same rate and channels; the first one's order holds. A channel is bad if it is in any. The result
    has no history, since the runs' findings and times would not hold for it.
    """
    runs = [] if isinstance(recordings, Recording) else list(recordings)
    if not runs or not all(isinstance(run, Recording) for run in runs):
        raise EegkitError("concatenate: give a list of recordings, as in concatenate([first, second]).")
    first, orders = runs[0], [_rows_in(run, runs[0], number) for number, run in enumerate(runs, 1)]
    bounds = [0, *accumulate(run.n_samples for run in runs)]
    segments: list[Segment] = []
    for run, offset in zip(runs, bounds, strict=False):
        ended = segments[-1].onset + (offset - segments[-1].start) / first.rate if segments else run.segments[0].onset
        # By the clock where that is known and runs forwards.
        shift = max(ended - run.segments[0].onset, _seconds_after(run, first))
        segments += (Segment(s.start + offset, s.stop + offset, s.onset + shift) for s in run.segments)

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        return np.hstack(
            [
                run.get(max(0, start - offset), min(run.n_samples, stop - offset), [order[row] for row in rows])
                for run, order, offset in zip(runs, orders, bounds, strict=False)
                if offset < stop and start < offset + run.n_samples
            ]
        )

    has_history = any(run.history for run in runs)
    emit(
        lost := ["concatenate: the runs' histories are not kept. Join the runs first, and then clean them."]
        * has_history
    )
    return first.replace(
        n_samples=bounds[-1],
        read=read,
        dtype=np.result_type(*(run.dtype for run in runs)).type,
        channels=[
            replace(channel, bad=any(run.channels[order[row]].bad for run, order in zip(runs, orders, strict=True)))
            for row, channel in enumerate(first.channels)
        ],
        events=[replace(e, sample=e.sample + at) for run, at in zip(runs, bounds, strict=False) for e in run.events],
        segments=segments,
        history=(),
        warnings=[*dict.fromkeys(warning for run in runs for warning in run.warnings), *lost],
        origin=None,
        files=list(dict.fromkeys(file for run in runs for file in run.files)),
        on_close=[release for run in runs for release in run.on_close],
    )


def _rows_in(run: Recording, first: Recording, number: int) -> list[int]:
    if run.rate != first.rate:
        raise EegkitError(
            f"concatenate: recording {number} has {run.rate:g} Hz, and the first {first.rate:g} Hz. Resample it first."
        )
    own, wanted = ([(c.name, c.type, c.unit) for c in each.channels] for each in (run, first))
    if odd := [channel for channel in [*own, *wanted] if channel not in own or channel not in wanted]:
        raise EegkitError(
            f"concatenate: recording {number} differs from the first in the names, types or units of "
            f"{abridge(dict.fromkeys(name for name, _, _ in odd))}. Pick the channels that they share."
        )
    return [own.index(channel) for channel in wanted]


def _seconds_after(run: Recording, first: Recording) -> float:
    if not (run.start_time and first.start_time) or (run.start_time.tzinfo is None) != (
        first.start_time.tzinfo is None
    ):
        return 0.0
    return (run.start_time - first.start_time).total_seconds()
