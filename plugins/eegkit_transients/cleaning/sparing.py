"""Signs that a burst comes from the brain. Any one of them spares it."""

import numpy as np

from eegkit_transients.arrays import Floats

_FLANK_SECONDS = 0.25
# So many components may be raised by artifacts that happen to coincide.
_FEW_COMPONENTS = 4
_CROWD_POWER = 3.0

_LEAST_DEVIATIONS = 4.0
_LEAST_LEVELS = 2.5

_FEW_CHANNELS = 4.0
_BROAD_SHARE = 0.3
_FAMILIAR = 2.0

# The widths at half height of spikes and sharp waves, which last 20 to 200 ms at their base.
_SPIKE_SECONDS = (0.008, 0.11)
_SPIKE_SKEW = 3.5
_SPIKE_SHARE = 0.75


def around(samples: Floats, start: int, stop: int, rate: float) -> Floats:
    flank = round(_FLANK_SECONDS * rate)
    return samples[:, max(0, start - flank) : stop + flank]


def is_crowded(white: Floats) -> bool:
    """A cerebral burst has many sources. The rows of `white` are uncorrelated and of unit power in the background."""
    count = len(white)
    if count < 2:
        return False
    powers = np.linalg.eigvalsh(white @ white.T)[::-1] / white.shape[1]
    return bool(powers[min(max(1, count // 2), max(_FEW_COMPONENTS, count // 3))] > _CROWD_POWER)


def is_small(peaks: Floats, deviations: Floats, level: float) -> bool:
    """In no channel does it stand out from both its surroundings and the `level` that the EEG often reaches."""
    return not (peaks > np.maximum(_LEAST_DEVIATIONS * deviations, _LEAST_LEVELS * level)).any()


def is_broad(topography: Floats, background: Floats) -> bool:
    """It covers much of the head, in a pattern that the ongoing EEG has too, as a K-complex does."""
    power = topography**2
    channels = power.sum() ** 2 / (power @ power)
    if channels <= max(_FEW_CHANNELS, _BROAD_SHARE * len(power)):
        return False
    along = topography @ background
    return bool(along @ along / power.sum() > _FAMILIAR * (background**2).sum() / len(power))


def is_spike(wave: Floats, rate: float) -> bool:
    """One pointed wave, with flanks of like length, holds most of the slope. A slow wave may follow it."""
    step = max(1, round(_SPIKE_SECONDS[0] * rate))
    slope = np.zeros(len(wave))
    slope[step // 2 :][: len(wave) - step] = (wave[step:] - wave[:-step]) ** 2
    steepest, reach = int(slope.argmax()), round(_SPIKE_SECONDS[1] * rate / 2)
    first = max(0, steepest - reach)
    peak = first + int(abs(wave[first : steepest + reach + 1]).argmax())
    upright = wave / wave[peak]
    rise, fall = _half_width(upright[peak::-1]), _half_width(upright[peak:])
    if not _SPIKE_SECONDS[0] <= (rise + fall) / rate <= _SPIKE_SECONDS[1] or fall > _SPIKE_SKEW * rise:
        return False
    within = round(2 * (rise + fall))
    return bool(slope[max(0, peak - within) : peak + within + 1].sum() > _SPIKE_SHARE * slope.sum())


def _half_width(flank: Floats) -> float:
    """The samples that it takes to fall from 1 to a half."""
    below = int((flank < 0.5).argmax())
    if below == 0:
        return len(flank)
    return float(below - (0.5 - flank[below]) / (flank[below - 1] - flank[below]))
