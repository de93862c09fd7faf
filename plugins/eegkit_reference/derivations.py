"""Channels that are each a weighted sum of a few others."""

from collections.abc import Mapping, Sequence

import numpy as np

from eegkit import Channel, Recording
from eegkit.plugin import Samples
from eegkit_reference.pieces import pieces


def derived(recording: Recording, channels: Sequence[Channel], sums: Sequence[Mapping[int, float]]) -> Recording:
    """Each of the new `channels` has its weights in `sums`, by the rows of `recording`."""

    def read(start: int, stop: int, wanted: list[int]) -> Samples:
        rows = sorted({row for new in wanted for row in sums[new]})
        place = {row: line for line, row in enumerate(rows)}
        out: Samples = np.empty((len(wanted), stop - start), recording.dtype)
        for part, samples in pieces(recording, start, stop, rows):
            with np.errstate(invalid="ignore"):
                for line, new in zip(out[:, part], wanted, strict=True):
                    # In double precision, since offsets may dwarf what is left of the difference.
                    line[:] = sum(np.float64(weight) * samples[place[row]] for row, weight in sums[new].items())
        return out

    return recording.replace(channels=channels, read=read)
