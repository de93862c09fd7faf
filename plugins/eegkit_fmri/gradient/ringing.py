"""Each slice rings on into the next. So the first after a silence lacks that ringing, and the last leaves it behind."""

import numpy as np

from eegkit_fmri.arrays import Floats, middle
from eegkit_fmri.gradient.regression import cosines
from eegkit_fmri.gradient.resonance import subtract_resonance
from eegkit_fmri.gradient.section import Section

_STEP_SECONDS = 0.002
_BAR = 9.0
_LONGEST_SECONDS = 0.06
_LONGEST_ON_ECG_SECONDS = 0.012
# A run ends so gradually that the last of it is treated with its afterglow.
_OVERLAP_SECONDS = 0.01
_LATEST_START_SECONDS = _OVERLAP_SECONDS + 0.006
_NOISE_STRETCHES = 48
# To tell the size of ringing from its slope.
_USUAL_HZ = 100.0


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
        prior = envelope[moving] * (rate / (2 * np.pi * _USUAL_HZ * lag)) ** 2
        system = precision[np.ix_(moving, moving)] + np.diag(1 / prior)
        brief[index, moving] = np.linalg.solve(system, precision[moving] @ waves[index])
    return brief


def subtract_at_ends(cleaned: Floats, section: Section, *, is_ecg: bool) -> None:
    """Remove the ringing where a run begins and ends. It has no repeats to average, only the EEG to stand out from."""
    rate, n = section.rate, section.stop - section.start
    # A QRS complex stands out too, so the ECG gets too short a stretch to hold one.
    longest = round((_LONGEST_ON_ECG_SECONDS if is_ecg else _LONGEST_SECONDS) * rate)
    if section.opens_run:
        if not is_ecg:
            subtract_resonance(cleaned, rate)
        length = min(longest, section.slices.length)
        _subtract_once(cleaned[:length], cleaned[length:][: _NOISE_STRETCHES * length], rate)
    if section.closes_run:
        first = max(0, n - min(longest // 2, round(_OVERLAP_SECONDS * rate)))
        _subtract_once(cleaned[first : first + longest], cleaned[:first][-_NOISE_STRETCHES * longest :], rate)


def _subtract_once(stretch: Floats, eeg: Floats, rate: float) -> None:
    length = len(stretch)
    if length and (count := len(eeg) // length) >= 8:
        level = stretch.mean()
        (brief,) = brief_part(stretch[None] - level, eeg[: count * length].reshape(count, length) - level, rate)
        # Ringing is there from the start. What begins later is a spike of the brain's.
        if brief[: round(_LATEST_START_SECONDS * rate) + 1].any():
            stretch -= brief
