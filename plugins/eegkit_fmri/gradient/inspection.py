"""What a cleaned channel still holds: residual artifact, and samples that the amplifier clipped."""

from dataclasses import dataclass

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, as_float32, true_runs
from eegkit.dsp.kernels import window_variances
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.section import Section

# A frame is flagged if it is rough both for this channel and for this artifact; both are ratios of power.
_TIMES_USUAL = 25.0
_SHARE_OF_ARTIFACT = 0.05**2
# So much, all the time, is no EEG either.
_FAILED_SHARE = 0.25**2
_LEAST_ARTIFACT = 100.0
_TIMES_AT_THE_LIMIT = 8
_MEASURED_SECONDS = 16
_NOWHERE: Indices = np.empty((0, 2), np.int64)


@dataclass(frozen=True)
class Inspection:
    before: float
    after: float
    """Mean squares, without drift."""
    residual: Indices
    clipped: Indices
    """Rows (start, stop) in samples of the recording."""


def inspect(
    recorded: Floats, cleaned: Floats, section: Section, limits: tuple[float, float], *, is_ecg: bool
) -> Inspection:
    """`limits` are the extremes of `recorded`."""
    bounds = section.frames
    _, _, artifact = _kernels.roughness(as_float32(recorded), bounds)
    after, usual, _ = _kernels.roughness(as_float32(cleaned), bounds)
    # A QRS complex is rough for its channel too.
    bar = max(_TIMES_USUAL * usual, (1 if is_ecg else _SHARE_OF_ARTIFACT) * artifact)
    # Where the artifact is hardly above the EEG, what remains is EEG. Its steps are small beside its size.
    if not is_ecg and artifact > _LEAST_ARTIFACT**2 * (1000 / section.rate) ** 2:
        bar = min(bar, _FAILED_SHARE * artifact)
    residual = clipped = _NOWHERE
    if (rough := after > bar).any():
        residual = section.start + bounds[true_runs(rough)]
    if np.count_nonzero(recorded == limits[0]) + np.count_nonzero(recorded == limits[1]) > 3:
        frames = np.zeros(len(bounds) - 1, bool)
        frames[np.searchsorted(bounds, _clipped_samples(recorded, *limits), "right") - 1] = True
        clipped = section.start + bounds[true_runs(frames)]
    second = min(len(recorded), round(section.rate))
    return Inspection(_usual_power(recorded, second), _usual_power(cleaned, second), residual, clipped)


def _usual_power(samples: Floats, second: int) -> float:
    """The mean variance of some seconds at even distances, of those that miss no sample."""
    seconds = samples[: len(samples) // second * second].reshape(-1, second)
    power, missing = window_variances(
        as_float32(seconds[:: -(-len(seconds) // _MEASURED_SECONDS)]), np.array([0, second])
    )
    return float(power[missing == 0].sum() / max(1, np.count_nonzero(missing == 0)))


def _clipped_samples(recorded: Floats, low: float, high: float) -> Indices:
    """An amplifier's limit is an extreme value that comes far more often than those just short of it."""
    found = [np.empty(0, np.int64)]
    for limit in (low, high):
        at = np.flatnonzero(recorded == limit)
        if len(at) >= _TIMES_AT_THE_LIMIT or np.any(at[2:] - at[:-2] == 2):
            others = recorded[(recorded != limit) & (np.abs(recorded - limit) < 0.002 * (high - low))]
            if len(at) > 2 * np.unique(others, return_counts=True)[1].max(initial=0):
                found.append(at)
    return np.concatenate(found)
