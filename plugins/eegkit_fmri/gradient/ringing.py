"""Each slice rings on into the next. So the first after a silence lacks that ringing, and the last leaves it behind."""

import numpy as np

from eegkit_fmri.arrays import Floats
from eegkit_fmri.gradient.regression import cosines, middle

_STEP_SECONDS = 0.002
_BAR = 9.0
# Ringing is no slower than this, which bounds its size by its slope.
_SLOWEST_HZ = 40.0


def brief_part(waves: Floats, noise: Floats, rate: float) -> Floats:
    """Of each wave, the part that is there only while it moves faster than the EEG does; exactly zero elsewhere.

    `noise` holds stretches of the EEG that is mixed into the waves. This is a Wiener estimate with the wave's own
    envelope as the prior. Unlike a filter it keeps a sharp pulse's slow part, and leaves the EEG's.
    """
    length, lag = waves.shape[1], max(1, round(_STEP_SECONDS * rate))
    brief = np.zeros_like(waves)
    if length <= 2 * lag:
        return brief
    usual = middle(np.mean((noise[:, lag:] - noise[:, :-lag]) ** 2, axis=1))
    slopes = (waves[:, lag:] - waves[:, :-lag]).astype(np.float64) ** 2
    window = np.ones(3 * lag + 1) / (3 * lag + 1)
    precision = None
    for index in np.flatnonzero(slopes.max(axis=1) > _BAR * usual):
        envelope = np.convolve(slopes[index], window)[lag : lag + length] - _BAR / 2 * usual
        if not len(moving := np.flatnonzero(envelope > 0)):
            continue
        if precision is None:
            basis = cosines(length).astype(np.float64)
            spectrum = np.mean((noise @ cosines(length)) ** 2, axis=0)
            precision = basis / (spectrum + 1e-9 * spectrum.max() + 1e-12) @ basis.T
        prior = envelope[moving] * (rate / (2 * np.pi * _SLOWEST_HZ * lag)) ** 2
        system = precision[np.ix_(moving, moving)] + np.diag(1 / prior)
        brief[index, moving] = np.linalg.solve(system, precision[moving] @ waves[index])
    return brief


def subtract_once(cleaned: Floats, place: slice, rate: float) -> None:
    """Remove the ringing at `place`, which has no repeats to average, against the EEG in the rest of `cleaned`."""
    length = len(cleaned[place])
    count = min(128, len(cleaned) // max(1, length) - 1)
    if length and count >= 8:
        others = cleaned[length:][: count * length] if place.start == 0 else cleaned[:-length][-count * length :]
        level = cleaned[place].mean()
        (brief,) = brief_part(cleaned[None, place] - level, others.reshape(count, length) - level, rate)
        # Ringing is there from the start. What begins later is a spike of the brain's.
        if brief[: round(3 * _STEP_SECONDS * rate)].any():
            cleaned[place] -= brief
