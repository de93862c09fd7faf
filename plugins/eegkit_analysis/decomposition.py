"""Independent components of a stretch, by any installed separation. Their maps are fitted by least squares."""

from dataclasses import dataclass

import numpy as np

from eegkit import EegkitError, Recording, Registry
from eegkit.dsp.arrays import Doubles
from eegkit.plugin import BRAIN_TYPES, BadStretches, default_registry
from eegkit_analysis.selection import Channels, select

_MOST_VALUES = 1 << 24


@dataclass(frozen=True, eq=False)
class Components:
    """`mixing @ sources` gives back the stretch of `channels`, without each channel's mean.

    `sources` is (components, samples), each of unit variance. `mixing` is (channels, components), in µV: a column is a
    component's map. `shares` are the parts of the variance that each holds, largest first.
    """

    channels: tuple[str, ...]
    sources: Doubles
    mixing: Doubles
    shares: Doubles
    skipped_s: float = 0.0


def components(
    recording: Recording,
    channels: Channels = None,
    *,
    start: int = 0,
    stop: int | None = None,
    separation: str = "efica",
    skip_bad: bool = True,
    registry: Registry | None = None,
) -> Components:
    """Separate a stretch without a gap, by default of the brain channels that are not marked bad.

    Channels with a missing sample are left out. Bad stretches are separated, but not fitted. There
     are as many components as the data has dimensions.
    """
    selection = select(recording, channels, start, stop)
    separate = (registry or default_registry()).get("separation", separation)
    rows = selection.rows
    if channels is None:
        rows = [row for row, c in enumerate(recording.channels) if c.type in BRAIN_TYPES and not c.bad]
    if len(selection.stretches) > 1:
        raise EegkitError(f"the stretch spans a gap at sample {selection.stretches[0][1]}. Choose one on either side.")
    if len(rows) * (selection.stop - selection.start) > _MOST_VALUES:
        raise EegkitError(
            f"the stretch is too long to separate. Give `start` and `stop` at most {_MOST_VALUES // len(rows)} apart."
        )
    samples = recording.get(selection.start, selection.stop, rows).astype(np.float64)
    whole = np.flatnonzero(np.isfinite(samples).all(1))
    samples = samples[whole]
    bad = BadStretches(recording, None if skip_bad else ())
    good = ~bad.mask(selection.start, selection.stop, [rows[index] for index in whole]).any(axis=0)
    if not good.any():
        raise EegkitError("all of the stretch is marked as bad. Choose other samples, or pass skip_bad=False.")
    if np.count_nonzero(np.ptp(samples[:, good], axis=1)) < 2:
        raise EegkitError("fewer than 2 channels vary and have all their samples. Choose other channels or samples.")
    samples -= samples[:, good].mean(1, keepdims=True)
    sources = np.asarray(separate(np.ascontiguousarray(samples[:, good])), np.float64) @ samples
    sources /= sources[:, good].std(1, keepdims=True)
    mixing = np.linalg.lstsq((sources * good) @ sources.T, (sources * good) @ samples.T)[0].T
    power = (mixing**2).sum(0)
    order = np.argsort(-power)
    # A component's sign is arbitrary: let its largest weight be positive.
    signs = np.sign(mixing[abs(mixing).argmax(0), np.arange(len(power))])
    names = tuple(recording.channels[rows[index]].name for index in whole)
    shares, skipped = power[order] / power.sum(), np.count_nonzero(~good) / recording.rate
    return Components(names, (sources * signs[:, None])[order], (mixing * signs)[:, order], shares, skipped)
