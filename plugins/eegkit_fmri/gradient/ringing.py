"""Each slice rings on into the next. So the first after a silence lacks that ringing, and the last leaves it behind."""

import numpy as np

from eegkit.dsp.arrays import Floats, as_float32
from eegkit_fmri.gradient import _kernels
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
    if length <= 2 * lag:
        return np.zeros_like(waves)
    prior = (rate / (2 * np.pi * _USUAL_HZ * lag)) ** 2
    return _kernels.brief_part(as_float32(waves), as_float32(noise), cosines(length), lag, _BAR, prior)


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
