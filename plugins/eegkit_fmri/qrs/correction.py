"""The correction pass: delete what is no beat, add a missed one, and tell an ECG from noise. It is eegkit's own.

A peak's fit is its correlation with the mean beat, less ln(its size over the local one)^2 / 4. Niazy et al. (2005) fill
each long interval; here a beat is added only where the signal shows one, so that a pause of the heart stays a pause.
"""

import math

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, Mask, true_runs
from eegkit.dsp.medians import running_median, upper_median
from eegkit_fmri.qrs import _kernels
from eegkit_fmri.qrs.peaks import ABOVE_NOISE, ALIKE, DISTINCT, Candidates, Trace, examine
from eegkit_fmri.qrs.rhythm import LONGEST_INTERVAL, STEADY, is_steady, local_median

_LATEST_T_WAVE = 0.5
_EARLIEST_P_WAVE = 0.3
_MISSED_BEAT = 1.5
_ROUNDS = 4
_FITTING = 0.85
_LONGEST_BURST = 10.0
_FEW_BEATS = 30


class Norms:
    """The size of the typical beats, and the interval between them, along the trace."""

    def __init__(self, beats: Candidates) -> None:
        typical = (beats.correlation > ALIKE) & (beats.prominence > ABOVE_NOISE)
        chosen = typical if np.count_nonzero(typical) > 2 else slice(None)
        sizes = beats.size[chosen]
        self._peaks, self._sizes = beats.peaks[chosen], local_median(sizes, 4)
        self.overall_size, self.hertz = upper_median(sizes), upper_median(beats.hertz[chosen])
        intervals, adjacent = np.diff(beats.peaks), typical[1:] & typical[:-1]
        adjacent |= np.count_nonzero(adjacent) < len(intervals) / 10
        intervals = intervals[adjacent]
        # Whether the median of |ln(interval / the one before)| is under STEADY.
        small = np.maximum(intervals[1:], intervals[:-1]) < math.exp(STEADY) * np.minimum(intervals[1:], intervals[:-1])
        self.steady = not len(small) or bool(np.count_nonzero(small) > len(small) // 2)
        self._ends, self._intervals = beats.peaks[1:][adjacent], local_median(intervals, 5)

    def size(self, peaks: Indices) -> Floats:
        return _kernels.along(peaks, self._peaks, self._sizes)

    def interval(self, peaks: Indices) -> Floats:
        return _kernels.along(peaks, self._ends, self._intervals) if len(self._ends) else np.full(len(peaks), np.inf)

    def fit(self, beats: Candidates) -> Floats:
        """The correlation, less a penalty for another size."""
        fit: Floats = beats.correlation - 0.25 * np.log(beats.size / self.size(beats.peaks)) ** 2
        return fit


def correct(trace: Trace, beats: Candidates, template: Floats, norms: Norms, dead: int) -> Candidates:
    beats = beats.only(~_faint(beats, norms))
    for _ in range(_ROUNDS):
        extra = _extra(beats, norms)
        if not extra.any():
            break
        beats = beats.only(~extra)
    for _ in range(_ROUNDS):
        missed = _missed(trace, beats, template, norms, dead)
        if not missed:
            break
        beats = beats.plus(missed)
    return beats


def side_waves(trace: Trace, beats: Candidates) -> Mask:
    """T and P waves: blunter than a beat close by, and found at the same distance from other such beats."""
    after, before = _LATEST_T_WAVE * trace.rate, _EARLIEST_P_WAVE * trace.rate
    return _kernels.side_waves(beats.table, trace.energy, after, before, ALIKE)


def _faint(beats: Candidates, norms: Norms) -> Mask:
    """Small peaks, as in a pause, are beats only if they have a beat's shape and stand out."""
    local, overall = beats.size / norms.size(beats.peaks), beats.size / norms.overall_size
    shaped = (beats.correlation > ALIKE) & (beats.hertz > 0.85 * norms.hertz) & (beats.prominence > ABOVE_NOISE)
    # Where conduction changes, the beats take another shape and size, and stay sharp.
    shaped |= (beats.hertz > norms.hertz) & (beats.prominence > DISTINCT)
    small = (np.minimum(local, overall) < 0.25) | ((local < 0.5) & (beats.prominence < ABOVE_NOISE))
    return np.asarray((small & ~shaped) | (local < 0.1) | (overall < 0.01))


def _extra(beats: Candidates, norms: Norms) -> Mask:
    """Peaks that the rhythm has no room for, and that fit worse than their neighbours."""
    sizes, intervals = norms.size(beats.peaks), norms.interval(beats.peaks)
    return _kernels.extra(beats.table, sizes, intervals, norms.steady, ALIKE, ABOVE_NOISE, DISTINCT)


def _missed(trace: Trace, beats: Candidates, template: Floats, norms: Norms, dead: int) -> Candidates | None:
    """The highest peak of each long interval, if it has a beat's shape or stands far above its surroundings."""
    peaks = beats.peaks
    usual = norms.interval(peaks[:-1])
    long = np.flatnonzero(np.diff(peaks) > _MISSED_BEAT * usual)
    if not len(long):
        return None
    after = np.maximum(dead, np.minimum(0.6 * usual[long], _LATEST_T_WAVE * trace.rate)).astype(np.int64)
    before = np.maximum(dead, np.minimum(0.6 * usual[long], _EARLIEST_P_WAVE * trace.rate)).astype(np.int64)
    starts, stops = peaks[long] + after, peaks[long + 1] - before
    starts, stops = starts[starts < stops], stops[starts < stops]
    tops = _kernels.summits(trace.energy, starts, stops)
    tops = tops[(tops > starts) & (tops < stops - 1)]
    if not len(tops):
        return None
    found = examine(trace, tops, template)
    size = found.size / norms.size(found.peaks)
    shaped = (found.correlation > ALIKE) & (found.hertz > 0.85 * norms.hertz)
    seen = ((size > 0.15) & (found.prominence > ABOVE_NOISE)) | ((size > 0.5) & (size < 2))
    return found.only((shaped & seen) | ((size > 0.3) & (found.prominence > DISTINCT)))


def judge(trace: Trace, beats: Candidates, norms: Norms) -> tuple[Mask, Mask]:
    """Which peaks to keep, and which of them are sure, since the signal around them is an ECG.

    In a burst of noise, peaks of the usual shape and size are kept. In lasting noise, none is.
    """
    peaks, clear = beats.peaks, _clear(beats)
    if not clear.any():
        return clear, clear
    norms = norms if clear.all() else Norms(beats.only(clear))
    usual = norms.size(peaks)
    # A burst that is too short to sway the median still outdoes the beats around it.
    swamped = beats.noise_level > 0.3 * usual**2
    if swamped.any():
        swamped &= beats.noise_level > 5 * upper_median(beats.noise_level[clear])
    sure = clear & ~swamped
    if sure.all() and np.diff(peaks).max() <= LONGEST_INTERVAL * trace.rate:
        return sure, sure
    fitting, distinct = norms.fit(beats) > _FITTING, beats.prominence > DISTINCT
    keep = clear & (~swamped | fitting | (distinct & (beats.size < 4 * usual)))
    for first, stop in true_runs(~clear):
        # The median finds the edge of the noise only to within a few peaks.
        edges = slice(max(0, first - 2), stop + 2)
        keep[edges] &= (fitting | distinct)[edges]
        sure[first:stop] = (fitting & distinct & ~swamped)[first:stop]
        if peaks[stop - 1] - peaks[first] < _LONGEST_BURST * trace.rate:
            keep[first:stop] = fitting[first:stop]
        else:
            keep[first:stop] = sure[first:stop] & (np.convolve(clear, np.ones(9))[4:-4] > 0)[first:stop]
    # A lead that comes off or on makes a step, which stands out as a beat does.
    kept = np.flatnonzero(keep)
    gaps = np.flatnonzero(np.diff(peaks[kept]) > LONGEST_INTERVAL * trace.rate)
    beside = kept[np.append(gaps, gaps + 1)]
    keep[beside] = (fitting & (beats.correlation > ALIKE))[beside]
    # Where peaks were dropped for noise, a true beat may have gone with them.
    lost = swamped & ~keep
    sure[1:] &= ~lost[:-1]
    return keep, sure


def _clear(beats: Candidates) -> Mask:
    """The runs of peaks that stand out of their surroundings."""
    prominence = local_median(beats.prominence, 3)
    clear = prominence > ABOVE_NOISE
    if clear.all():
        return clear
    if len(beats) > 8:
        # A steady rhythm of like peaks needs less prominence.
        steady = np.pad(running_median(abs(np.diff(np.log(np.diff(beats.peaks)))), 7), 1, "edge") < STEADY
        clear |= steady & (prominence > 3) & (local_median(beats.correlation, 3) > _FITTING)
    for first, stop in true_runs(clear):
        plain = (beats.prominence[first:stop] > 2 * DISTINCT) & (beats.correlation[first:stop] > 0.97)
        if stop - first < min(8, len(beats) / 2) and np.count_nonzero(plain) < 4:
            clear[first:stop] = False
    return clear


def is_ecg(trace: Trace, sure: Candidates, n_peaks: int, norms: Norms) -> bool:
    """Whether the sure ones among so many peaks resemble each other as beats do. Spikes of noise stand out too."""
    if len(sure) < 2:
        return False
    alike, distinct = np.mean(norms.fit(sure) > _FITTING), upper_median(sure.prominence) > DISTINCT
    if not distinct and len(sure) < n_peaks / 4:
        return False
    if distinct and len(sure) >= _FEW_BEATS:
        return bool(alike > 0.25)
    return bool(alike > 0.8 or (alike > 0.4 and is_steady(sure.peaks, trace.rate)))
