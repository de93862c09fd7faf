"""The beats in a stretch of ECG."""

from dataclasses import dataclass

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, Mask, bridge_missing, true_runs
from eegkit.dsp.medians import upper_median
from eegkit_fmri.heart.apex import Apexes, find_apexes
from eegkit_fmri.heart.candidates import DISTINCT, Candidates, examine, sharpness, usual_beat
from eegkit_fmri.heart.correction import correct, side_waves
from eegkit_fmri.heart.evidence import Norms, is_ecg, judge
from eegkit_fmri.heart.rhythm import is_heartlike, is_steady, nearest
from eegkit_fmri.heart.trace import LARGEST_VALUE, Settings, Trace, make_trace, threshold_crossings

_LOW = 7.0
_HIGHER_LOW = 16.0
_FLAT_PROBES = np.linspace(0.06, 1, 8)
LEAST_SHARPNESS = 0.0007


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
    found = _attempt(ecg, trace, breaks, settings)
    sharp = sharpness(found.template, trace.rate) if found else 0.0
    plain = found and found.prominence > 2 * DISTINCT and found.share > 0.9 and sharp > LEAST_SHARPNESS
    if settings.low is None and not plain:
        # A tall T wave that is narrow too, as in a fast heart, passes the usual band.
        other = _attempt(ecg, make_trace(ecg, rate, _HIGHER_LOW, settings), breaks, settings)
        if other and _is_better(other, found, sharp < LEAST_SHARPNESS):
            found, sharp = other, sharpness(usual_beat(trace, other.beats.peaks), trace.rate)
    if found is None:
        return None
    return Detection(find_apexes(ecg, rate, found.trace, found.beats), found.sure, found.prominence, sharp)


def _is_better(new: _Attempt, old: _Attempt | None, blunt: bool) -> bool:
    if old is None:
        return True
    stands_out = new.prominence > old.prominence or (blunt and new.prominence > DISTINCT)
    return bool(stands_out and new.sure.sum() > 0.9 * old.sure.sum())


def _attempt(ecg: Floats, trace: Trace, breaks: Indices, settings: Settings) -> _Attempt | None:
    peaks = threshold_crossings(trace, settings)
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
    steps = beats.likeness < 0.97
    samples, rate = trace.at_full_rate(beats.peaks[steps]), trace.rate * trace.factor
    found = abs(samples - nearest(breaks, samples)) < 0.06 * rate
    for side in (-1, 1):
        values = ecg.take(samples[:, None] + (side * rate * _FLAT_PROBES).astype(np.int64), mode="clip")
        within = (samples + side * rate > 0) & (samples + side * rate < len(ecg))
        found |= within & (values == values[:, :1]).all(axis=1)
    steps[steps] = found
    return steps
