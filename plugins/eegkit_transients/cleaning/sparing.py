"""Signs that a burst comes from the brain, or is no short artifact. Any one of them spares it.

They are eegkit's own rules of thumb, from no publication. Their limits were chosen on simulated artifacts, and on the
real recordings and discharges of docs/transients.md.
"""

import numpy as np

from eegkit.dsp.arrays import Doubles, Mask
from eegkit_transients.cleaning import _kernels

# "many sources": within the burst and its flanks, more than a few directions have so many times their usual power, and
# at least that share of the burst's. A few may be raised by artifacts that happen to coincide.
_FLANK_SECONDS, _FEW_COMPONENTS, _CROWD_POWER, _CROWD_SHARE = 0.25, 4, 3.0, 0.01
# "long": for half of the seconds before or after, the source exceeds so many medians and that share of its RMS.
_LINGER_SECONDS, _LINGER_MEDIANS, _LINGER_SHARE = 2.5, 3.0, 0.15
# "small": the peak is under so many standard deviations of its channel, or under so many times the EEG's level.
_LEAST_DEVIATIONS, _LEAST_LEVELS = 4.5, 4.0
# On several channels, it is small up to both of these.
_ORDINARY_MICROVOLTS, _ORDINARY_LEVELS = 75.0, 7.0
# "many sources" asks less of a burst on more than so many channels.
_FEW_CHANNELS = 4.0
# "broad": fewer than that share of the channels, or than so many, have under this share of its peak, give or take a
# standard error.
_UNTOUCHED_SHARE, _FEWEST_UNTOUCHED, _UNTOUCHED = 1 / 3, 3, 0.1
# Artifacts that coincide pass for one broad source. So of a burst this far above the EEG, one such channel will do.
_HUGE_LEVELS, _ENOUGH_CHANNELS = 10.5, 8
# "field": from so many channels on, the three most like its own have this share of it on average, and four of eight
# that. Or, unless it is huge, its shares correlate so well with the ongoing EEG's, and are so large beside them.
_DENSE, _NEIGHBOURS_SHARE, _FURTHER_SHARE = 10, 0.15, 0.08
_FAMILIAR, _FAMILIAR_SIZE = 0.75, 0.5
# "spike": the widths at half height of spikes and sharp waves, which last 20 to 200 ms at their base; how much more
# slowly one may fall than rise; and its least share of the squared slopes nearby.
_SPIKE_SECONDS, _SPIKE_SKEW, _SPIKE_SHARE = (0.008, 0.11), 3.5, 0.7


def breadth(topography: Doubles) -> float:
    """How many channels it covers: the participation ratio of its power."""
    power = (topography / abs(topography).max()) ** 2
    return float(power.sum() ** 2 / (power @ power))


def around(samples: Doubles, start: int, stop: int, rate: float) -> Doubles:
    flank = round(_FLANK_SECONDS * rate)
    return samples[:, max(0, start - flank) : stop + flank]


def is_crowded(samples: Doubles, usual: Doubles, energy: float, channels: float = 1) -> bool:
    """A cerebral burst has many sources: the samples exceed their `usual` covariance in many directions.

    `energy` is the suspect's own, in units of the usual power, and `channels` is its breadth.
    """
    count, n = samples.shape
    raised = _kernels.positive_eigenvalues(samples @ samples.T - max(_CROWD_POWER * n, _CROWD_SHARE * energy) * usual)
    # Among many components some rise by chance, which must not save a burst that has no field.
    few = _FEW_COMPONENTS if channels > _FEW_CHANNELS else max(_FEW_COMPONENTS, count // 3)
    return raised > min(few, max(1, count // 2))


def lingers(component: Doubles, valid: Mask, span: slice, rate: float) -> bool:
    """The source is active before or after too, so the burst is only the height of something longer.

    `component` is in units of its usual median magnitude.
    """
    reach, burst = round(_LINGER_SECONDS * rate), component[span]
    active = abs(component) > max(_LINGER_MEDIANS, _LINGER_SHARE * float(np.sqrt(burst @ burst / len(burst))))
    return any(
        2 * np.count_nonzero(active[side]) > max(int(np.count_nonzero(valid[side])), reach // 2)
        for side in (slice(max(0, span.start - reach), span.start), slice(span.stop, span.stop + reach))
    )


def is_small(peaks: Doubles, deviations: Doubles, level: float) -> bool:
    """In no channel does it stand out from both its surroundings and the `level` that the EEG often reaches."""
    return not (peaks > np.maximum(_LEAST_DEVIATIONS * deviations, _LEAST_LEVELS * level)).any()


def is_ordinary(peaks: Doubles, level: float) -> bool:
    """It is on more than one channel, and no larger than the waves of sleep often are."""
    return bool(
        peaks.max() < min(_ORDINARY_MICROVOLTS, _ORDINARY_LEVELS * level) and np.sort(peaks)[-2] > peaks.max() / 4
    )


def is_broad(topography: Doubles, errors: Doubles, levels: float) -> bool:
    """An artifact arises at some electrodes and leaves the others alone. The brain's field reaches nearly all.

    A few channels cannot show that, unless the burst is one electrode's: in one channel, or in two with opposite signs.
    `levels` is its peak over the EEG's level.
    """
    shares, doubts = topography / topography[abs(topography).argmax()], errors / abs(topography).max()
    if len(shares) > 3 and abs(shares.mean()) < 1e-4:  # An average reference gives the others one and the same share.
        shares = (shares - np.median(shares)) / (1 - np.median(shares))
    untouched = int(np.count_nonzero(abs(shares) < _UNTOUCHED + doubts))
    of_one_electrode = len(shares) - 1 - int(shares.min() < 2 * _UNTOUCHED - 1 and len(shares) > 2)
    if levels > _HUGE_LEVELS and len(shares) >= _ENOUGH_CHANNELS:
        return not untouched
    return untouched < min(of_one_electrode, max(_FEWEST_UNTOUCHED, _UNTOUCHED_SHARE * len(shares)))


def has_field(topography: Doubles, background: Doubles, levels: float) -> bool:
    """It spreads to the channels that follow its own in the ongoing EEG, which in any montage are its neighbours."""
    peak = int(abs(topography).argmax())
    others, own = np.delete(background, peak, axis=0), background[peak]
    shares, usual = np.delete(topography, peak) / topography[peak], others @ own / (own @ own + 1e-300)
    nearest = np.argsort(-abs(usual) / (np.linalg.norm(others, axis=1) + 1e-300), kind="stable")
    near = (shares * np.sign(usual))[nearest]
    if len(topography) >= _DENSE and near[:3].mean() > _NEIGHBOURS_SHARE and np.median(near[:8]) > _FURTHER_SHARE:
        return True
    # An electrode shows in two bipolar channels.
    if levels > _HUGE_LEVELS or np.count_nonzero(abs(shares) > _NEIGHBOURS_SHARE) < 2:
        return False
    size = np.linalg.norm(usual)
    return bool(shares @ usual > size * max(_FAMILIAR * np.linalg.norm(shares), _FAMILIAR_SIZE * size))


def is_spike(wave: Doubles, rate: float) -> bool:
    """Its steepest part is a lone pointed wave with flanks of like length. Slow waves and more spikes may follow."""
    steepest, reach = int(_slopes(wave, _SPIKE_SECONDS[0] * rate).argmax()), round(_SPIKE_SECONDS[1] * rate / 2)
    first = max(0, steepest - reach)
    peak = first + int(abs(wave[first : steepest + reach + 1]).argmax())
    upright = wave / wave[peak]
    rise, fall = _half_width(upright[peak::-1]), _half_width(upright[peak:])
    if not _SPIKE_SECONDS[0] <= (rise + fall) / rate <= _SPIKE_SECONDS[1] or fall > _SPIKE_SKEW * rise:
        return False
    slope = _slopes(wave, (rise + fall) / 3)
    own, near = (slope[max(0, peak - n) : peak + n + 1].sum() for n in (round(w * (rise + fall)) for w in (1.5, 6)))
    return bool(own > _SPIKE_SHARE * near)


def _slopes(wave: Doubles, samples: float) -> Doubles:
    """The squared change over so many samples."""
    step, squares = min(max(1, round(samples)), len(wave)), np.zeros(len(wave))
    squares[step // 2 :][: len(wave) - step] = (wave[step:] - wave[:-step]) ** 2
    return squares


def _half_width(flank: Doubles) -> float:
    """The samples that it takes to fall from 1 to a half."""
    below = int((flank < 0.5).argmax())
    if below == 0:
        return len(flank)
    return float(below - (0.5 - flank[below]) / (flank[below - 1] - flank[below]))
