"""Marks on the R apex, at the full rate."""

from dataclasses import dataclass

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, as_float32, even_sample
from eegkit.dsp.medians import upper_median
from eegkit_fmri.heart import _kernels
from eegkit_fmri.heart.candidates import Candidates
from eegkit_fmri.heart.trace import Trace

_QRS_REACH = 0.07
# Seconds that a mark may move from where the template puts it, and over which the ECG is smoothed meanwhile.
_CLIMB = 0.004
_ODD_CLIMB = 0.016
_SAME_KIND = 0.8
_LEAST_R_WAVE = 0.5


@dataclass(frozen=True)
class Apexes:
    """The marks for either polarity, which is chosen only once all of a recording has been seen."""

    upward: Indices
    downward: Indices
    vote: float
    """Positive if the R wave points upward."""


def find_apexes(ecg: Floats, rate: float, trace: Trace, beats: Candidates) -> Apexes:
    usual = beats.likeness >= min(_SAME_KIND, beats.likeness.max())
    centres, reach = trace.at_full_rate(beats.aligned), round(_QRS_REACH * rate)
    windows = ecg.take(even_sample(centres[usual], 64)[:, None] + np.arange(-2 * reach, reach + 1), mode="clip")
    windows = windows - windows.mean(axis=1, keepdims=True)
    mean = (windows / (abs(windows).max(axis=1, keepdims=True) + 1e-30)).mean(axis=0)
    mean = mean[reach:] - (upper_median(mean) - upper_median(-mean)) / 2
    (up, up_height), (down, down_height) = _summit(mean), _summit(-mean)
    # Of two large waves the first is R and the second S, whichever way the lead is turned.
    first_is_up = up < down
    first, second = (up_height, down_height) if first_is_up else (down_height, up_height)
    vote = len(beats) * (1 if first_is_up == (first >= _LEAST_R_WAVE * second) else -1)

    climb = max(1, round(_CLIMB * rate))
    taps = as_float32(np.bartlett(2 * int(_CLIMB * rate) + 3)[1:-1])
    ones = np.ones(len(beats))
    marks = [
        _kernels.apexes(ecg, centres + (at - reach), sign * ones, climb, taps) for at, sign in ((up, 1), (down, -1))
    ]
    if not usual.all():
        # A beat of another kind has its apex at its own largest wave.
        peaks = beats.peaks[~usual]
        tops = peaks + abs(trace.around(peaks, 0.04)).argmax(axis=1) - trace.samples(0.04)
        signs = np.sign(trace.wave[tops]).astype(float)
        own = _kernels.apexes(ecg, trace.at_full_rate(tops), signs, round(_ODD_CLIMB * rate), taps)
        marks[0][~usual] = marks[1][~usual] = own
    return Apexes(marks[0], marks[1], vote)


def _summit(wave: Floats) -> tuple[int, float]:
    """The highest local maximum, so never the foot of a T wave at the window's edge."""
    inner = wave[1:-1]
    heights = np.where((inner >= wave[2:]) & (inner >= wave[:-2]), inner, -np.inf)
    return int(heights.argmax()) + 1, float(heights.max())
