"""Epochs at fractional onsets: cut them out of a signal, and subtract waveforms from them."""

from functools import cached_property

import numpy as np

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, Mask, as_float32
from eegkit.dsp.fir import SHIFT_REACH, shift_taps
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.regression import Rows

# Enough for what the amplifier lets through up to about the sampling rate, aliases included.
_HIGHEST_DEGREE = 8
_EPOCHS_A_TERM = 6
_LEAST_SPREAD = 1e-3


class Epochs:
    """Epochs from `onsets` to `ends` in a signal of which only the samples `valid` are to be used and changed.

    The signal needs room for a whole epoch and `2 * SHIFT_REACH` samples beyond those on either side.
    """

    def __init__(self, onsets: Floats, ends: Floats, valid: tuple[int, int], *, periodic: bool = False) -> None:
        starts, stops = np.floor(onsets + 0.5).astype(np.int64), np.floor(ends + 0.5).astype(np.int64)
        self.kept = (stops > valid[0]) & (starts < valid[1])
        self.starts, self.lengths = starts[self.kept], (stops - starts)[self.kept]
        self.fractions = (onsets - starts)[self.kept]
        self.length = int(self.lengths.max(initial=1))
        self.whole = (self.starts >= valid[0]) & (self.starts + self.length <= valid[1])
        self.whole_rows = np.flatnonzero(self.whole)
        self._valid, self._periodic = valid, periodic

    def __len__(self) -> int:
        return len(self.starts)

    def rows(self, signal: Floats) -> Rows:
        """Each from the sample nearest to its onset."""
        return Rows(signal, self.starts, self.length)

    def cut(self, signal: Floats) -> Floats:
        """`rows` as a matrix."""
        return kernels.cut_epochs(*self.rows(signal))

    def subtract(self, signal: Floats, waves: Floats, terms: Floats) -> None:
        """Subtract `terms.T @ waves`, as the reverse of `cut`."""
        kernels.subtract_epochs(signal, self.starts, self.lengths, as_float32(waves), as_float32(terms))
        self._clear_outside(signal)

    def cut_aligned(self, signal: Floats) -> Floats:
        """(epochs, length + 2 * SHIFT_REACH), interpolated so that each onset falls on column SHIFT_REACH."""
        return kernels.cut_epochs(signal, self.starts - 2 * SHIFT_REACH, self.length + 2 * SHIFT_REACH, self._taps[0])

    def subtract_aligned(self, signal: Floats, waves: Floats, terms: Floats | None = None) -> None:
        """Subtract `waves` or `terms.T @ waves`, as the reverse of `cut_aligned`."""
        terms = None if terms is None else as_float32(terms)
        kernels.subtract_epochs(signal, self.starts, self.lengths, as_float32(waves), terms, self._taps[1])
        self._clear_outside(signal)

    def level(self, waves: Floats, terms: Floats) -> None:
        """Take the mean out of `terms.T @ waves`, whose first term is constant. A period's induced voltage has none."""
        if self._periodic:
            _kernels.level(waves, terms, self.lengths, (waves.shape[1] - self.length) // 2)

    def _clear_outside(self, signal: Floats) -> None:
        signal[: self._valid[0]] = signal[self._valid[1] :] = 0

    @cached_property
    def ones(self) -> Floats:
        """The one term with which every epoch gets the same wave."""
        return np.ones((1, len(self)), np.float32)

    @cached_property
    def shares(self) -> Floats:
        """Of each epoch in the mean of the whole ones."""
        return as_float32(self.whole / max(1, len(self.whole_rows)))

    @cached_property
    def _taps(self) -> tuple[Floats, Floats]:
        forth = shift_taps(self.fractions)
        return forth, as_float32(forth[:, ::-1])

    @cached_property
    def phase_terms(self) -> Floats:
        """(terms, epochs): polynomials of where the onset falls between two samples, as many as the epochs support."""
        degree = min(_HIGHEST_DEGREE, max(1, int(self.whole.sum()) // _EPOCHS_A_TERM))
        known = self.fractions[self.whole]
        fractions = np.clip(self.fractions, known.min(), known.max())  # Polynomials extrapolate wildly.
        return _distinct(np.polynomial.chebyshev.chebvander(2 * fractions, degree), self.whole)

    @cached_property
    def alias_terms(self) -> Floats:
        """(terms, epochs): what is left of the phase once epochs are aligned. An alias turns once for each sample."""
        angle = 2 * np.pi * self.fractions
        return _distinct(np.column_stack([np.ones(len(self)), np.cos(angle), np.sin(angle)]), self.whole)


def _distinct(terms: Floats, whole: Mask) -> Floats:
    """Orthonormal rows; without the terms that could fit only noise, as when synchronised clocks give few phases."""
    kept: list[int] = []
    for index in range(terms.shape[1]):
        new = np.asarray(np.linalg.qr(terms[whole][:, [*kept, index]], mode="r"))
        if len(new) > len(kept) and abs(new[-1, -1]) > _LEAST_SPREAD * np.sqrt(whole.sum()):
            kept.append(index)
    triangle = np.asarray(np.linalg.qr(terms[whole][:, kept], mode="r"))
    return as_float32(np.linalg.inv(triangle * np.sign(triangle[0, 0])).T @ terms[:, kept].T)
