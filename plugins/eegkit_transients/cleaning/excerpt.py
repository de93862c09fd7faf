"""A few seconds of samples, with whatever is not signal set aside."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from eegkit.plugin import Scratch
from eegkit_transients.arrays import Flags, Floats, Indices

# As a share of the widest range: below any amplifier's step, and above what a filter's rounding leaves in a constant.
_FLAT = 1e-9
_MOST_MISSING = 0.1
# All channels stand still for this long only where the amplifier was off or the file is padded.
_STILL_SECONDS = 0.2


@dataclass(frozen=True)
class Excerpt:
    start: int
    rows: Indices
    """The recording's rows that carry a signal here."""
    samples: Floats
    """Of those rows; 0 where they are not `valid`."""
    valid: Flags
    """False where one of the rows is not finite, or all of them stand still."""


def read_excerpt(
    source: Scratch, rows: list[int], start: int, stop: int, rate: float, needed: Collection[int] = ()
) -> Excerpt:
    """The `needed` rows are kept even if they miss many samples."""
    samples: Floats = source.read(start, stop, rows).astype(np.float64, copy=False)
    kept, valid = np.array(rows), np.ones(stop - start, bool)
    spans = _spans(samples)
    if not np.isfinite(spans).all():
        finite = np.isfinite(samples)
        # A channel that alone misses much gives way, so that the others are still cleaned there.
        missing = np.count_nonzero(~finite, axis=1)
        whole = missing <= np.median(missing) + _MOST_MISSING * (stop - start)
        whole |= np.isin(kept, list(needed))
        kept, valid = kept[whole], finite[whole].all(0)
        samples = np.where(valid, samples[whole], 0)
        spans = _spans(samples[:, valid]) if valid.any() else np.zeros(len(kept))
    least = _FLAT * spans.max()
    live = spans > least
    if not live.all():
        kept, samples = kept[live], samples[live]
    still_for = max(2, round(_STILL_SECONDS * rate))
    if len(kept) and np.count_nonzero(abs(samples[0, 1:] - samples[0, :-1]) <= least) >= still_for:
        for first, last in _runs((abs(np.diff(samples)) <= least).all(0)):
            if last - first >= still_for:
                valid[first : last + 1] = False
        samples[:, ~valid] = 0
    return Excerpt(start, kept, samples, valid)


def _spans(samples: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        spans: Floats = samples.max(1) - samples.min(1)
    return spans


def _runs(flags: Flags) -> Indices:
    """(start, stop) of each run of True."""
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
