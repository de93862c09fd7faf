"""Whether peaks are the beats of an ECG, or noise."""

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, Mask, true_runs
from eegkit.dsp.medians import running_median, upper_median
from eegkit_fmri.heart.candidates import ABOVE_NOISE, ALIKE, DISTINCT, Candidates
from eegkit_fmri.heart.rhythm import LONGEST_INTERVAL, STEADY, is_steady
from eegkit_fmri.heart.trace import Trace

_FITTING = 0.85
_LONGEST_BURST = 10.0
_FEW_BEATS = 30


class Norms:
    """The size of the typical beats, and the interval between them, along the trace."""

    def __init__(self, beats: Candidates) -> None:
        typical = (beats.likeness > ALIKE) & (beats.prominence > ABOVE_NOISE)
        chosen = beats.only(typical) if np.count_nonzero(typical) > 2 else beats
        self._peaks, self._sizes = chosen.peaks, running_median(chosen.size, 4)
        self.overall_size, self.hertz = upper_median(chosen.size), upper_median(chosen.hertz)
        intervals, adjacent = np.diff(beats.peaks), typical[1:] & typical[:-1]
        adjacent |= np.count_nonzero(adjacent) < len(intervals) / 10
        swings = abs(np.diff(np.log(intervals[adjacent])))
        self.steady = not len(swings) or upper_median(swings) < STEADY
        self._ends, self._intervals = beats.peaks[1:][adjacent], running_median(intervals[adjacent], 5)

    def size(self, peaks: Indices) -> Floats:
        return np.interp(peaks, self._peaks, self._sizes)

    def interval(self, peaks: Indices) -> Floats:
        return np.interp(peaks, self._ends, self._intervals) if len(self._ends) else np.full(len(peaks), np.inf)

    def fit(self, beats: Candidates) -> Floats:
        """The likeness, less a penalty for another size."""
        fit: Floats = beats.likeness - 0.25 * np.log(beats.size / self.size(beats.peaks)) ** 2
        return fit


def judge(trace: Trace, beats: Candidates, norms: Norms) -> tuple[Mask, Mask]:
    """Which peaks to keep, and which of them are sure, since the signal around them is an ECG.

    In a burst of noise, peaks of the usual shape and size are kept. In lasting noise, none is.
    """
    peaks, clear = beats.peaks, _clear(beats)
    if not clear.any():
        return clear, clear
    norms = norms if clear.all() else Norms(beats.only(clear))
    fitting, distinct, usual = norms.fit(beats) > _FITTING, beats.prominence > DISTINCT, norms.size(peaks)
    # A burst that is too short to sway the median still outdoes the beats around it.
    swamped = (beats.unrest > 0.3 * usual**2) & (beats.unrest > 5 * upper_median(beats.unrest[clear]))
    sure = clear & ~swamped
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
    keep[beside] = (fitting & (beats.likeness > ALIKE))[beside]
    # Where peaks were dropped for noise, a true beat may have gone with them.
    lost = swamped & ~keep
    sure[1:] &= ~lost[:-1]
    return keep, sure


def _clear(beats: Candidates) -> Mask:
    """The runs of peaks that stand out of their surroundings."""
    prominence = running_median(beats.prominence, 3)
    clear = prominence > ABOVE_NOISE
    if clear.all():
        return clear
    if len(beats) > 8:
        # A steady rhythm of like peaks needs less prominence.
        steady = np.pad(running_median(abs(np.diff(np.log(np.diff(beats.peaks)))), 7), 1, "edge") < STEADY
        clear |= steady & (prominence > 3) & (running_median(beats.likeness, 3) > _FITTING)
    for first, stop in true_runs(clear):
        plain = (beats.prominence[first:stop] > 2 * DISTINCT) & (beats.likeness[first:stop] > 0.97)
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
