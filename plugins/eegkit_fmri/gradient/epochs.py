"""A run laid out for fitting: overlapping sections, and in each the epochs of its slices, dead times and volumes.

Onsets fall between samples. Where FASTR (Niazy et al. 2005) upsamples tenfold to align them, an epoch here starts at
the nearest sample and keeps the remainder f, from -0.5 to 0.5. A template is then a polynomial in f, which also fits
aliases; the small changes of the artifact are fitted on epochs that a fractional-delay filter has shifted by f.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, Indices, Mask, as_float32, overlaps
from eegkit.dsp.fir import SHIFT_REACH, shift_taps
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.timing.run import RINGING_SECONDS, Run

# Enough for what the amplifier lets through up to about the sampling rate, aliases included.
_HIGHEST_DEGREE = 8
_EPOCHS_PER_REGRESSOR = 6
# The RMS that a regressor must have beyond the earlier ones. Synchronised clocks give only a few values of f.
_LEAST_SPREAD = 1e-3
# Long enough that a template takes only a hundredth of the EEG; short enough to bound the memory.
_SECTION_SECONDS = 300.0
_OVERLAP_SECONDS = 4.0
_BASELINE_SECONDS = 1.5
LONGEST_SLICE_SECONDS = 0.25
_PIECE_SECONDS = 0.06
# After a dead time, the slices take this long to ring as the others do.
_SHORTEST_DEAD_SECONDS, _SETTLING_SECONDS = 0.002, 0.15


class Rows(NamedTuple):
    """Epochs where they lie: `length` samples of `signal` from each start."""

    signal: Floats
    starts: Indices
    length: int


def rows_of(matrix: Floats, margin: int = 0) -> Rows:
    """The rows of a matrix, without `margin` columns on either side."""
    return Rows(matrix.ravel(), np.arange(margin, matrix.size, matrix.shape[1]), matrix.shape[1] - 2 * margin)


class Epochs:
    """Epochs from `onsets` to `ends` in a signal of which only the samples `valid` are to be used and changed.

    The signal needs room for a whole epoch and `2 * SHIFT_REACH` samples beyond those on either side.
    """

    def __init__(self, onsets: Floats, ends: Floats, valid: tuple[int, int], *, periodic: bool = False) -> None:
        starts, stops = np.floor(onsets + 0.5).astype(np.int64), np.floor(ends + 0.5).astype(np.int64)
        kept = (stops > valid[0]) & (starts < valid[1])
        self.onsets, self.starts, self.lengths = onsets[kept], starts[kept], (stops - starts)[kept]
        self.fractions = self.onsets - self.starts
        self.length = int(self.lengths.max(initial=1))
        self.whole = (self.starts >= valid[0]) & (self.starts + self.length <= valid[1])
        self.settled = self.whole.copy()
        """The whole epochs, less those that lack the ringing of the ones before, or are marked as bad."""
        self.whole_rows = np.flatnonzero(self.whole)
        self._valid, self._periodic = valid, periodic

    def __len__(self) -> int:
        return len(self.starts)

    def rows(self, signal: Floats) -> Rows:
        """Each from the sample nearest to its onset."""
        return Rows(signal, self.starts, self.length)

    def subtract(self, signal: Floats, waves: Floats, regressors: Floats) -> None:
        """Subtract `regressors.T @ waves` from the `rows`."""
        kernels.subtract_epochs(signal, self.starts, self.lengths, as_float32(waves), as_float32(regressors))
        self._clear_outside(signal)

    def cut_aligned(self, signal: Floats) -> Floats:
        """(epochs, length + 2 * SHIFT_REACH), interpolated so that each onset falls on column SHIFT_REACH."""
        return kernels.cut_epochs(signal, self.starts - 2 * SHIFT_REACH, self.length + 2 * SHIFT_REACH, self._taps[0])

    def subtract_aligned(self, signal: Floats, waves: Floats, regressors: Floats | None = None) -> None:
        """Subtract `waves` or `regressors.T @ waves`, as the reverse of `cut_aligned`."""
        regressors = None if regressors is None else as_float32(regressors)
        kernels.subtract_epochs(signal, self.starts, self.lengths, as_float32(waves), regressors, self._taps[1])
        self._clear_outside(signal)

    def level(self, waves: Floats, regressors: Floats) -> None:
        """Take the mean out of `regressors.T @ waves`, whose first is constant: over a period, dB/dt sums to zero."""
        if self._periodic:
            _kernels.level(waves, regressors, self.lengths, (waves.shape[1] - self.length) // 2)

    def pieces(self, rate: float) -> list["Epochs"]:
        """Themselves if they are as short as slices, and else their parts of that length."""
        if self.length <= LONGEST_SLICE_SECONDS * rate:
            return [self]
        bounds = np.linspace(0, self.length, round(self.length / (_PIECE_SECONDS * rate)) + 1).astype(int)
        ends = (self.starts + self.lengths).astype(np.float64)
        return [
            Epochs(self.onsets + low, np.clip(ends, self.onsets + low, self.onsets + high), self._valid)
            for low, high in pairwise(bounds.tolist())
        ]

    def _clear_outside(self, signal: Floats) -> None:
        signal[: self._valid[0]] = signal[self._valid[1] :] = 0

    @cached_property
    def _taps(self) -> tuple[Floats, Floats]:
        forth = shift_taps(self.fractions)
        return forth, as_float32(forth[:, ::-1])

    @cached_property
    def polynomials(self) -> Floats:
        """(regressors, epochs): those of f, as many as the epochs support."""
        degree = min(_HIGHEST_DEGREE, max(1, len(self.whole_rows) // _EPOCHS_PER_REGRESSOR))
        return _orthonormal(np.polynomial.chebyshev.chebvander(2 * self.fractions, degree), self.whole, _LEAST_SPREAD)

    @cached_property
    def alias_turns(self) -> Floats:
        """(regressors, epochs): what is left of f once epochs are aligned. An alias turns once for each sample."""
        angle = 2 * np.pi * self.fractions
        return _orthonormal(np.column_stack([np.ones(len(self)), np.cos(angle), np.sin(angle)]), self.whole, 0.1)


def _orthonormal(columns: Floats, whole: Mask, least_spread: float) -> Floats:
    """Rows that are orthonormal over the whole epochs, without those that could fit only noise."""
    kept: list[int] = []
    for index in range(columns.shape[1]):
        new = np.asarray(np.linalg.qr(columns[whole][:, [*kept, index]], mode="r"))
        if len(new) > len(kept) and abs(new[-1, -1]) > least_spread * np.sqrt(whole.sum()):
            kept.append(index)
    triangle = np.asarray(np.linalg.qr(columns[whole][:, kept], mode="r"))
    rows = np.linalg.inv(triangle * np.sign(triangle[0, 0])).T @ columns[:, kept].T
    # Polynomials extrapolate wildly.
    return as_float32(rows.clip(rows[:, whole].min(axis=1, keepdims=True), rows[:, whole].max(axis=1, keepdims=True)))


def split(run: Run, rate: float) -> list[tuple[int, int]]:
    """The volumes (first, stop) of each section. They are equally long, and overlap so that one fades into the next."""
    count, n = max(1, round((run.stop - run.start) / (_SECTION_SECONDS * rate))), len(run.onsets)
    overlap = int(np.ceil(_OVERLAP_SECONDS / 2 * rate / run.volume_length))
    bounds = np.linspace(0, n, count + 1).round().astype(int).tolist()
    return [(max(0, first - overlap), min(n, stop + overlap)) for first, stop in pairwise(bounds)]


class Section:
    """Samples `start` to `stop` of the recording, which stand at `valid` in a working signal of `size` samples."""

    def __init__(self, run: Run, volumes: tuple[int, int], rate: float, bad: Indices, *, align: bool) -> None:
        self.run, self.rate, self._bad = run, rate, bad
        starts = np.append(run.onsets[:, 0], run.onsets[-1, 0] + run.volume_length)
        self.opens_run, self.closes_run = volumes[0] == 0, volumes[1] == len(run.onsets)
        self.start = run.start if self.opens_run else int(np.floor(starts[volumes[0]] + 0.5))
        self.stop = run.stop if self.closes_run else int(np.floor(starts[volumes[1]] + 0.5))
        room = int(2.1 * max(run.volume_length, np.diff(starts).max())) + 4 * SHIFT_REACH
        self.valid = (room, room + self.stop - self.start)
        self.size = self.valid[1] + room
        onsets, ends = run.onsets[slice(*volumes)], starts[volumes[0] + 1 : volumes[1] + 1]
        if not align:
            onsets, ends = np.floor(onsets + 0.5), np.floor(ends + 0.5)
        self._onsets, self._ends = onsets + room - self.start, ends + room - self.start
        self._slices_end = np.minimum(self._onsets[:, -1] + run.period, self._ends) if run.tail else self._ends
        self._falls_silent = run.volume_length - run.slices * run.period - run.tail > 1
        rings_on = run.volume_length - run.slices * run.period < RINGING_SECONDS * rate
        self._lead = rings_on * round(run.volume_length - run.slices // 2 * run.period)

    @cached_property
    def slices(self) -> Epochs:
        ends = np.column_stack([self._onsets[:, 1:], self._slices_end])
        slices = Epochs(self._onsets.ravel(), ends.ravel(), self.valid, periodic=True)
        if self.run.tail >= _SHORTEST_DEAD_SECONDS * self.rate:
            ringing = min(round(_SETTLING_SECONDS * self.rate / self.run.period), self.run.slices // 3)
            slices.settled &= ~np.isin(slices.onsets, self._onsets[:, :ringing])
        starts = slices.starts - self.valid[0] + self.start
        good = slices.settled & ~overlaps(self._bad, starts, starts + slices.length)
        if 4 * good.sum() > len(good):
            slices.settled = good
        return slices

    @cached_property
    def dead_times(self) -> Epochs:
        """From the end of each volume's last slice, as far as there is artifact."""
        return Epochs(self._slices_end, np.minimum(self._slices_end + self.run.tail, self._ends), self.valid)

    @cached_property
    def volumes(self) -> Epochs:
        """The slices and the dead time together."""
        ends = np.minimum(self._slices_end + self.run.tail, self._ends) if self._falls_silent else self._ends
        return Epochs(self._onsets[:, 0], ends, self.valid, periodic=True)

    @cached_property
    def cycles(self) -> Epochs:
        """From the middle of a volume to that of the next, so that the ringing around a dead time is in one piece."""
        if not self._lead:
            return self.volumes
        # A whole number of samples before a volume, so that its first sample is always in the same column.
        length = self.run.volume_length
        middles = np.append(self._onsets[:, 0], self._onsets[-1, 0] + length * np.arange(1, 3)) - self._lead
        return Epochs(middles[:-1], middles[1:], self.valid, periodic=True)

    @cached_property
    def edge_slices(self) -> Indices:
        """(2, cycles): the first and the last slice of a volume that each cycle holds."""
        last = self._lead + (self.run.slices - 1) * self.run.period - (self.run.volume_length if self._lead else 0)
        lags = np.array([[self._lead], [last]])
        return np.asarray(np.searchsorted(self.slices.onsets[:-1], self.cycles.onsets + lags - 2))

    @cached_property
    def _baseline_bounds(self) -> Indices:
        every = max(1, round(_BASELINE_SECONDS * self.rate / self.run.volume_length))
        bounds = np.floor(np.append(self._onsets[:, 0], self._ends[-1]) + 0.5).astype(np.int64)
        bounds = bounds[(bounds >= self.valid[0]) & (bounds <= self.valid[1])][::every].copy()
        return bounds if len(bounds) > 1 else np.array(self.valid)

    def working_signal(self, samples: Floats) -> Floats:
        """The samples without their baseline, amid zeros.

        The baseline is a line through the means of whole volumes. Unlike a high-pass, it takes nothing of the artifact.
        """
        # Double precision may hold an offset beside which single precision would lose the EEG.
        narrow = samples if samples.dtype == np.float32 else as_float32(samples - samples[0])
        return _kernels.detrend(narrow, self._baseline_bounds, self.valid[0], self.size)
