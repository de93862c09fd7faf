"""Subtracts estimates of a reference from their channels, lazily."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import TypeAlias

import numpy as np

from eegkit import Channel, Recording
from eegkit.plugin import Samples
from eegkit_reference.members import Group
from eegkit_reference.pieces import pieces

Estimator: TypeAlias = Callable[[int, Samples], Samples]
"""From the first sample's index and a stretch of a group's sources, to the estimate there."""


def subtracted(
    recording: Recording, groups: Sequence[Group], estimators: Sequence[Estimator], kept_as: Sequence[str] = ()
) -> Recording:
    """`kept_as` names a new channel for each group's estimate."""
    size = len(recording.channels)
    owners = {row: index for index, group in enumerate(groups) for row in group.targets}
    channels = [replace(c, reference=False) if row in owners else c for row, c in enumerate(recording.channels)]
    for index, name in enumerate(kept_as):
        owners[len(channels)] = index
        taken = {channel.name for channel in channels}
        free = next(free for n in count(1) if (free := name if n == 1 else f"{name} ({n})") not in taken)
        channels.append(Channel(free, "misc"))

    def read(start: int, stop: int, wanted: list[int]) -> Samples:
        # Each group's sources lie together, so that its estimator gets them without a copy.
        rows: list[int] = []
        spans = {}
        for index in sorted({owners[row] for row in wanted if row in owners}):
            spans[index] = slice(len(rows), len(rows) + len(groups[index].sources))
            rows += groups[index].sources
        rows = list(dict.fromkeys([*rows, *(row for row in wanted if row < size)]))
        place = {row: line for line, row in enumerate(rows)}
        out: Samples = np.empty((len(wanted), stop - start), recording.dtype)
        for part, samples in pieces(recording, start, stop, rows):
            with np.errstate(invalid="ignore"):
                estimates = {
                    index: estimators[index](start + part.start, samples[span]) for index, span in spans.items()
                }
                for line, row in zip(out[:, part], wanted, strict=True):
                    if row >= size:
                        line[:] = estimates[owners[row]]
                    elif row in owners:
                        np.subtract(samples[place[row]], estimates[owners[row]], out=line)
                    else:
                        line[:] = samples[place[row]]
        return out

    return recording.replace(channels=channels, read=read)
