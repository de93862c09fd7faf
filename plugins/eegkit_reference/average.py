"""`reference-avg`: the common average reference."""

import math
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from eegkit import Recording
from eegkit.plugin import Context, Names, Samples
from eegkit_reference.common import CommonReference

_BRIDGED_SECONDS = 1.0


class ReferenceAverage(CommonReference):
    """Subtract the mean over channels: one mean for the scalp, another for intracranial contacts.

    Bad channels are re-referenced but stay out of the mean. Flat ones are left alone, except the recorded reference.
    """

    name: ClassVar[str] = "reference-avg"
    _fitted: ClassVar[bool] = False

    channels: Names | None = Field(
        default=None, description="Names or types of the channels to re-reference; by default eeg, seeg, ecog."
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        groups = self._groups(recording, context)
        if self.per_shaft:
            context.note(channels_in_means={group.name: len(group.sources) for group in groups})
        else:
            context.note(**{f"{group.name}_channels_in_mean": len(group.sources) for group in groups})
        return self._subtract(recording, groups, [partial(mean_of, recording, group.sources) for group in groups])


def mean_of(recording: Recording, rows: list[int], start: int, samples: Samples) -> Samples:
    length = samples.shape[1]
    total, count = np.zeros(length), np.full(length, len(rows))
    for row, line in zip(rows, samples, strict=True):
        if not np.isfinite(line).all():
            line = _without_short_gaps(recording, row, start, start + length)
            missing = ~np.isfinite(line)
            line[missing] = 0
            count -= missing
        total += line
    total /= np.maximum(1, count)
    return total


def _without_short_gaps(recording: Recording, row: int, start: int, stop: int) -> Samples:
    """A channel that dropped out of the mean for a moment would put a spike of its offset into all the others."""
    reach = math.ceil(_BRIDGED_SECONDS * recording.rate)
    low, high = max(0, start - reach), min(recording.n_samples, stop + reach)
    line: Samples = recording.get(low, high, [row])[0].astype(np.float64)
    for segment in recording.segments:
        part = line[max(0, segment.start - low) : max(0, segment.stop - low)]
        known, gaps = np.flatnonzero(np.isfinite(part)), np.flatnonzero(~np.isfinite(part))
        if len(known):
            bounds = np.concatenate([[-1], known, [len(part)]])
            short = gaps[np.diff(bounds)[np.searchsorted(known, gaps)] - 1 <= reach]
            part[short] = np.interp(short, known, part[known])
    return line[start - low : stop - low]
