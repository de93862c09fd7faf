"""A section: the few minutes of a run that are fitted together, laid out once for all channels."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, as_float32
from eegkit.dsp.fir import SHIFT_REACH
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import Epochs
from eegkit_fmri.timing.run import Run

# Long enough that a template takes only a hundredth of the EEG; short enough to bound the memory.
_SECTION_SECONDS = 300.0
_BASELINE_SECONDS = 1.5
_LONGEST_TRACKED_SECONDS = 0.2
_PIECE_SECONDS = 0.06


def split(run: Run, rate: float) -> list[tuple[int, int]]:
    """The volumes (first, stop) of each section. They are equally long, so there is no short tail."""
    count = max(1, round((run.stop - run.start) / (_SECTION_SECONDS * rate)))
    return list(pairwise(np.linspace(0, len(run.onsets), count + 1).round().astype(int).tolist()))


class Section:
    """Samples `start` to `stop` of the recording, which stand at `valid` in a working signal of `size` samples."""

    def __init__(self, run: Run, volumes: tuple[int, int], rate: float, *, align: bool) -> None:
        self.run, self.rate = run, rate
        starts = np.append(run.onsets[:, 0], run.onsets[-1, 0] + run.volume_length)
        self.start = run.start if volumes[0] == 0 else int(np.floor(starts[volumes[0]] + 0.5))
        self.stop = run.stop if volumes[1] == len(run.onsets) else int(np.floor(starts[volumes[1]] + 0.5))
        self.opens_run, self.closes_run = volumes[0] == 0, volumes[1] == len(run.onsets)
        self.afterglow = run.afterglow if self.closes_run else 0
        room = int(1.6 * max(run.volume_length, np.diff(starts).max())) + 4 * SHIFT_REACH
        self.valid = (room, room + self.stop - self.start)
        self.size = self.valid[1] + room
        onsets, ends = run.onsets[slice(*volumes)], starts[volumes[0] + 1 : volumes[1] + 1]
        if not align:
            onsets, ends = np.floor(onsets + 0.5), np.floor(ends + 0.5)
        self._onsets, self._ends = onsets + room - self.start, ends + room - self.start
        self._slices_end = np.minimum(self._onsets[:, -1] + run.period, self._ends) if run.tail else self._ends

    @cached_property
    def slices(self) -> Epochs:
        ends = np.column_stack([self._onsets[:, 1:], self._slices_end])
        return Epochs(self._onsets.ravel(), ends.ravel(), self.valid, periodic=True)

    @cached_property
    def volumes(self) -> Epochs:
        silent = self.run.volume_length - self.run.slices * self.run.period - self.run.tail > 1
        ends = np.minimum(self._slices_end + self.run.tail, self._ends) if silent else self._ends
        return Epochs(self._onsets[:, 0], ends, self.valid, periodic=True)

    @cached_property
    def pauses(self) -> Epochs:
        return Epochs(self._slices_end, np.minimum(self._slices_end + self.run.tail, self._ends), self.valid)

    @cached_property
    def first_slices(self) -> Epochs:
        return Epochs(self._onsets[:, 0], self._onsets[:, 1], self.valid)

    def pieces(self, epochs: Epochs) -> list[tuple[Epochs, slice]]:
        """The epochs in pieces short enough to track; each with its part of their template."""
        if epochs.length <= _LONGEST_TRACKED_SECONDS * self.rate:
            return [(epochs, slice(None))]
        count = max(1, round(epochs.length / (_PIECE_SECONDS * self.rate)))
        onsets, ends = epochs.starts + epochs.fractions, (epochs.starts + epochs.lengths).astype(np.float64)
        pieces = []
        for low, high in pairwise(np.linspace(0, epochs.length, count + 1).astype(int).tolist()):
            piece = Epochs(onsets + low, np.clip(ends, onsets + low, onsets + high), self.valid)
            pieces.append((piece, slice(low, low + piece.length)))
        return pieces

    @cached_property
    def frames(self) -> Indices:
        """Bounds in the section and its afterglow, for judging the result: whole slices, if those are short enough."""
        length = (
            self.run.period if self.run.period < _LONGEST_TRACKED_SECONDS * self.rate else _PIECE_SECONDS * self.rate
        )
        n = self.stop - self.start + self.afterglow
        return np.linspace(0, n, max(2, round(n / length) + 1)).astype(np.int64)

    @cached_property
    def _baseline_bounds(self) -> Indices:
        every = max(1, round(_BASELINE_SECONDS * self.rate / self.run.volume_length))
        bounds = np.floor(np.append(self._onsets[:, 0], self._ends[-1]) + 0.5).astype(np.int64)
        bounds = bounds[(bounds >= self.valid[0]) & (bounds <= self.valid[1])][::every].copy()
        return bounds if len(bounds) > 1 else np.array(self.valid)

    def working_signal(self, samples: Floats) -> Floats:
        """The samples without their drift, amid zeros.

        The drift is a line through the means of whole volumes. Unlike a high-pass, it takes nothing of the artifact.
        """
        # Double precision may hold an offset beside which single precision would lose the EEG.
        narrow = samples if samples.dtype == np.float32 else as_float32(samples - samples[0])
        return _kernels.detrend(narrow, self._baseline_bounds, self.valid[0], self.size)
