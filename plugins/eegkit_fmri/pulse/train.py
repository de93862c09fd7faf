"""A train of beats at fractional times, and the waveform that, repeated at each, explains a signal.

The artifacts of neighbouring beats overlap. A plain mean would smear the neighbours into the template, so the template
is the least-squares solution for all beats at once, and is subtracted by adding its copies up.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, Mask, as_float32
from eegkit.dsp.fir import SHIFT_REACH, shift_taps

_RIDGE = 0.004
ROOM = 2 * SHIFT_REACH + 2
"""The samples that a signal needs beyond its first and last window."""


class Train:
    """Windows of `length` samples from each of the `onsets`, in signals of `n` samples."""

    def __init__(self, onsets: Floats, length: int, n: int) -> None:
        self.onsets, self.length, self.n = onsets, length, n
        self._starts = np.rint(onsets).astype(np.int64)
        self._taps = shift_taps(onsets - self._starts)

    def cut(self, signals: Floats) -> Floats:
        """(signals, beats, length)"""
        return np.array(
            [kernels.cut_epochs(as_float32(s), self._starts - SHIFT_REACH, self.length, self._taps) for s in signals]
        )

    def join(self, waves: Floats) -> Floats:
        """(signals, beats, length) added up to (signals, n)."""
        signals = np.zeros((len(waves), self.n), np.float32)
        lengths, taps = np.full(len(self.onsets), self.length + 2 * SHIFT_REACH), as_float32(self._taps[:, ::-1])
        for signal, rows in zip(signals, waves, strict=True):
            padded = as_float32(np.pad(-rows, ((0, 0), (2 * SHIFT_REACH, 2 * SHIFT_REACH))))
            kernels.subtract_epochs(signal, self._starts - SHIFT_REACH, lengths, padded, None, taps)
        return signals

    def fold(self, signals: Floats, sizes: Floats | Mask, weights: Floats) -> Floats:
        """(signals, length): the sum of the windows of the weighted signals, each times its beat's size."""
        return kernels.sum_epochs(signals, weights, self._starts - SHIFT_REACH, self._sized(sizes), self.length)

    def add(self, signals: Floats, template: Floats, sizes: Floats | Mask) -> None:
        """The reverse of `fold`: add the template (signals, length) at each beat, at that beat's size."""
        kernels.add_epochs(signals, as_float32(template), self._starts - SHIFT_REACH, self._sized(sizes))

    def design(self, sizes: Floats | Mask) -> Floats:
        """(length, n), as a view: `template @ design` is what `add` adds."""
        impulses = np.zeros((1, self.n + self.length - 1), np.float32)
        kernels.add_epochs(
            impulses, np.ones((1, 1), np.float32), self._starts + self.length - 1 - SHIFT_REACH, self._sized(sizes)
        )
        return sliding_window_view(impulses[0], self.n)[::-1]

    def _sized(self, sizes: Floats | Mask) -> Floats:
        return as_float32(self._taps * sizes[:, None])


def fit_template(signals: Floats, train: Train, present: Mask, weights: Floats) -> tuple[Floats, Floats]:
    """The template (signals, length) as two factors. In the first, equal sizes explain equal energies."""
    normal = train.fold(train.design(present), present, weights).astype(np.float64)
    # The prior fades out towards the window's ends. It shares out an overlap that a steady heart leaves undecided.
    place = np.linspace(-1, 1, train.length + 2)[1:-1]
    prior = np.sin(np.pi / 2 * np.minimum(1, (1 - np.abs(place)) / 0.45)) ** 4
    root = np.linalg.cholesky(normal + np.diag(_RIDGE * (normal.diagonal().mean() + 1e-9) / prior))
    unfold = as_float32(np.linalg.inv(root))
    return train.fold(signals, present, weights) @ unfold.T, unfold


def chance_template(residual: Floats, train: Train, present: Mask, weights: Floats) -> Floats:
    """The like of `fit_template`'s first factor for beats that cancel each other: as much EEG, and no artifact."""
    # At random, since an alternation would keep step with some people's breath.
    signs = np.random.default_rng(0).permuted(np.tile([1, -1, 1, -1], (-(-len(present) // 4), 1)), axis=1)
    sizes = present * signs.ravel()[: len(present)]
    size = np.sqrt(np.square(train.design(sizes)[train.length // 2]) @ weights + 1e-9)
    return train.fold(residual, sizes / size, weights)
