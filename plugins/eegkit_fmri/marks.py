"""The events that the scanner's steps add."""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy

from eegkit import Event
from eegkit.dsp.arrays import Floats, Indices, merged_spans, true_runs

VOLUME = "Volume"
# Times the usual power: of a second's motion, and of the cleaned channels while they are disturbed.
_MOVING, _DISTURBED = 10.0, 2.5


def find_movements(motion: Floats, cleaned: Iterable[Floats], rate: float) -> Indices:
    """Rows (start, stop) in which the cleaned channels are disturbed and, at some time, the power of `motion` is high.

    Neither will do alone. A movement that was removed harms nothing, and a discharge with the head at rest is EEG.
    """
    frame = max(1, round(rate / 4))
    starts = np.arange(0, len(motion), frame)

    def relative(power: Floats, frames: int) -> Floats:
        level = scipy.ndimage.uniform_filter1d(np.add.reduceat(power, starts, dtype=float), frames)
        return np.asarray(level / (np.median(level[level > 1e-9 * level.mean()]) if level.any() else 1))

    moving = relative(motion, 4) > _MOVING
    if not moving.any():
        return np.empty((0, 2), np.int64)
    disturbed = np.mean([relative(row**2, 3) for row in cleaned], axis=0) > _DISTURBED
    runs = true_runs(scipy.ndimage.binary_dilation(disturbed))
    return np.minimum(runs[[moving[start:stop].any() for start, stop in runs]] * frame, len(motion))


def merge_to_events(label: str, found: Iterable[tuple[str, Indices]], gap: int, everyone: Sequence[str]) -> list[Event]:
    """One event for all the stretches that lie within `gap` samples of each other, naming their channels."""
    marks = [(int(start), int(stop), name) for name, rows in found for start, stop in rows]
    spans = merged_spans((mark[:2] for mark in marks), gap)
    members: list[set[str]] = [set() for _ in spans]
    for start, _, name in marks:
        members[np.searchsorted(spans[:, 0], start, "right") - 1].add(name)
    return [
        Event(
            start, label, stop - start, () if len(names) == len(everyone) else tuple(n for n in everyone if n in names)
        )
        for (start, stop), names in zip(spans.tolist(), members, strict=True)
    ]
