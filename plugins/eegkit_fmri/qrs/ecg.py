"""The beats in a stretch of ECG, marked on the R apex at the full rate.

The band is that of Niazy et al. (2005), from 7 Hz. Blood that flows through the scanner's field adds a wave after each
beat which may pass it (Krug et al. 2013), so a band from 16 Hz is tried too. Each beat is then aligned with the mean
one.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, Mask, as_float32, bridge_missing, even_sample, true_runs
from eegkit.dsp.medians import upper_median
from eegkit_fmri.qrs import _kernels
from eegkit_fmri.qrs.correction import Norms, correct, is_ecg, judge, side_waves
from eegkit_fmri.qrs.peaks import (
    DISTINCT,
    LARGEST_VALUE,
    Candidates,
    Settings,
    Trace,
    examine,
    make_trace,
    sharpness,
    threshold_crossings,
    usual_beat,
)
from eegkit_fmri.qrs.rhythm import is_heartlike, is_steady, nearest

_LOW = 7.0
_HIGHER_LOW = 16.0
_EARLIEST_FLOW_SECONDS, _LATEST_FLOW_SECONDS = 0.12, 0.34
_FLAT_PROBES = np.linspace(0.06, 1, 8)
LEAST_SHARPNESS = 0.0007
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


@dataclass(frozen=True)
class Detection:
    """What one piece of one channel holds."""

    apexes: Apexes
    sure: Mask
    prominence: float
    sharpness: float


@dataclass(frozen=True)
class _Attempt:
    trace: Trace
    template: Floats
    beats: Candidates
    sure: Mask
    prominence: float
    share: float
    """Of the peaks that are sure."""


def detect(ecg: Floats, rate: float, settings: Settings) -> Detection | None:
    """None if there is no ECG in the signal."""
    low, breaks = settings.low or _LOW, np.array([0, len(ecg)])
    trace = make_trace(ecg, rate, low, settings)
    if not trace.tops.max() < LARGEST_VALUE**2:
        missing = ~(abs(ecg) < LARGEST_VALUE)
        breaks = np.unique(np.append(breaks, true_runs(missing)))
        ecg = bridge_missing(np.where(missing, np.nan, ecg))
        trace = make_trace(ecg, rate, low, settings)
    found = _attempt(ecg, trace, threshold_crossings(trace, settings), breaks, settings)
    sharp = sharpness(found.template, trace.rate) if found else 0.0
    plain = found and found.prominence > 2 * DISTINCT and found.share > 0.9 and sharp > LEAST_SHARPNESS
    if settings.low is None and not plain:
        # A tall T wave that is narrow too, as in a fast heart, passes the usual band.
        higher = make_trace(ecg, rate, _HIGHER_LOW, settings)
        leading = _before_flow_waves(higher, settings) if settings.correct else None
        peaks = threshold_crossings(higher, settings) if leading is None else leading
        other = _attempt(ecg, higher, peaks, breaks, settings)
        if other and (leading is not None or _is_better(other, found, sharp < LEAST_SHARPNESS)):
            found, sharp = other, sharpness(usual_beat(trace, other.beats.peaks), trace.rate)
            if leading is not None:  # In the narrow band a template fits as well a cycle off.
                reach, peaks = trace.samples(_QRS_REACH), other.beats.peaks
                peaks = _kernels.summits(trace.energy, peaks - reach, peaks + reach)
                found = replace(other, trace=trace, beats=examine(trace, peaks, usual_beat(trace, peaks)))
    if found is None:
        return None
    return Detection(find_apexes(ecg, rate, found.trace, found.beats), found.sure, found.prominence, sharp)


def _before_flow_waves(trace: Trace, settings: Settings) -> Indices | None:
    """Each burst's first peak, if waves as sharp as a beat follow most beats sooner than a heart could beat again."""
    peaks = threshold_crossings(trace, replace(settings, dead_time=_EARLIEST_FLOW_SECONDS))
    # A P wave comes before a larger peak too, but is much smaller.
    peaks = peaks[trace.energy[peaks] > 0.25 * trace.energy[np.append(peaks[1:], peaks[-1:])]]
    gaps = np.diff(peaks, prepend=-len(trace.energy)) / trace.rate
    leading = gaps > _LATEST_FLOW_SECONDS
    followed = (~leading[1:] & (gaps[:-1] > 1.5 * gaps[1:]))[leading[:-1]]
    return peaks[leading] if np.count_nonzero(followed) > max(5, len(followed) / 2, len(peaks) / 5) else None


def _is_better(new: _Attempt, old: _Attempt | None, blunt: bool) -> bool:
    if old is None:
        return True
    stands_out = new.prominence > old.prominence or (blunt and new.prominence > DISTINCT)
    return bool(stands_out and new.sure.sum() > 0.9 * old.sure.sum())


def _attempt(ecg: Floats, trace: Trace, peaks: Indices, breaks: Indices, settings: Settings) -> _Attempt | None:
    if len(peaks) < 2:
        return None
    template = usual_beat(trace, peaks)
    beats = examine(trace, peaks, template)
    beats = beats.only(~side_waves(trace, beats)) if settings.correct else beats
    norms = Norms(beats)
    if settings.correct:
        beats = correct(trace, beats, template, norms, trace.samples(settings.dead_time))
        beats = beats.only(~_steps(ecg, trace, beats, breaks))
    if len(beats) < 2:
        return None
    keep, sure = judge(trace, beats, norms)
    proven = beats.only(keep & sure)
    if not is_ecg(trace, proven, len(beats), norms):
        return None
    prominence, share = upper_median(proven.prominence), len(proven) / len(beats)
    if not settings.correct:
        return _Attempt(trace, template, beats, keep & sure, prominence, share)
    # The last bit of a dead channel flickers at random.
    window = trace.at_full_rate(proven.peaks[len(proven) // 2]) + np.arange(-10 * trace.factor, 10 * trace.factor)
    flickers = len(set(ecg.take(window, mode="clip").tolist())) <= 3
    if not is_heartlike(proven.peaks, trace.rate) or (flickers and not is_steady(proven.peaks, trace.rate)):
        return None
    return _Attempt(trace, template, beats.only(keep), sure[keep], prominence, share)


def _steps(ecg: Floats, trace: Trace, beats: Candidates, breaks: Indices) -> Mask:
    """Peaks of another shape where the signal starts or stops, or beside a second of one value."""
    steps = beats.correlation < 0.97
    samples, rate = trace.at_full_rate(beats.peaks[steps]), trace.rate * trace.factor
    found = abs(samples - nearest(breaks, samples)) < 0.06 * rate
    found |= _kernels.beside_flat(ecg, samples, (rate * _FLAT_PROBES).astype(np.int64))
    steps[steps] = found
    return steps


def find_apexes(ecg: Floats, rate: float, trace: Trace, beats: Candidates) -> Apexes:
    usual = beats.correlation >= min(_SAME_KIND, beats.correlation.max())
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
    taps = _triangle(int(_CLIMB * rate))
    # Both polarities of a beat in turn, so that its samples are fetched from memory once.
    guesses, signs = np.empty((len(beats), 2), np.int64), np.ones((len(beats), 2))
    guesses[:, 0], guesses[:, 1], signs[:, 1] = centres + (up - reach), centres + (down - reach), -1
    marks = _kernels.apexes(ecg, guesses.ravel(), signs.ravel(), climb, taps).reshape(-1, 2).T
    if not usual.all():
        # A beat of another kind has its apex at its own largest wave.
        peaks = beats.peaks[~usual]
        tops = peaks + abs(trace.around(peaks, 0.04)).argmax(axis=1) - trace.samples(0.04)
        signs = np.sign(trace.wave[tops]).astype(float)
        own = _kernels.apexes(ecg, trace.at_full_rate(tops), signs, round(_ODD_CLIMB * rate), taps)
        marks[0][~usual] = marks[1][~usual] = own
    return Apexes(marks[0], marks[1], vote)


@lru_cache(maxsize=8)
def _triangle(reach: int) -> Floats:
    return as_float32(np.bartlett(2 * reach + 3)[1:-1])


def _summit(wave: Floats) -> tuple[int, float]:
    """The highest local maximum, so never the foot of a T wave at the window's edge."""
    inner = wave[1:-1]
    heights = np.where((inner >= wave[2:]) & (inner >= wave[:-2]), inner, -np.inf)
    return int(heights.argmax()) + 1, float(heights.max())
