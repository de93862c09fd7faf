"""The published pulse methods, which treat each channel alone, in a window x[b] around each beat b.

Optimal basis set (Niazy et al. 2005): subtract the projection of x[b] on the mean and the first principal waveforms.
Average artifact subtraction (Allen et al. 1998): subtract m (m . x[b]) / (m . m), with m the mean of the beats around.
"""

from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field

from eegkit import Recording
from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, Indices, Mask, as_float32, overlaps
from eegkit.dsp.covariance import whitening
from eegkit.plugin import BadStretches, Context, Samples, Scratch, counted
from eegkit_fmri.bcg.step import FEWEST_BEATS, PulseStep, Stretch, add_to, without_drift
from eegkit_fmri.citations import CITATIONS

_FADE_SECONDS = 0.04
_HIGHPASS_HZ = 0.7
_SETTLING_SECONDS = 3.0
_WORKING_BYTES_A_SAMPLE = 48
_SPARE_COMPONENTS = 6
_POWER_ITERATIONS = 4
_SCORED_SAMPLES = 160
_TIMES_THE_SMALLEST = 4.0
_LARGEST_MICROVOLTS = 350.0


class Windows:
    """Samples `start` to `stop` hold all the windows, as far as the segment does."""

    def __init__(self, stretch: Stretch, delay: float, width: float, rate: float, bad: Indices) -> None:
        self.own, self._rate = stretch.own, rate
        reach, segment = max(2, round(width * stretch.interval)), stretch.segment
        centres = stretch.beats + round(delay * rate)
        self.length = 2 * reach + 1
        margin = reach + round(_SETTLING_SECONDS * rate)
        self._origin, self._size = int(centres[0]) - margin, int(centres[-1] - centres[0]) + 2 * margin + 1
        self.start, self.stop = max(segment.start, self._origin), min(segment.stop, self._origin + self._size)
        self._starts = centres - reach - self._origin
        offsets = np.arange(-reach, reach + 1)
        self.recorded = (offsets >= (self.start - centres)[:, None]) & (offsets < (self.stop - centres)[:, None])
        self._counts = np.maximum(1, self.recorded.sum(axis=1))
        self.whole = self._counts == self.length
        good = self.whole & ~overlaps(bad, centres - reach, centres + reach + 1)
        self.fitted = np.flatnonzero(good if good.sum() >= FEWEST_BEATS // 2 else self.whole)
        """The beats that templates are made of."""

        # A beat owns the samples up to the midpoints, and fades into its neighbour, or into nothing, about there.
        fade = min(_FADE_SECONDS * rate, reach / 2)
        halves = np.minimum(np.concatenate([[np.inf], np.diff(centres) / 2, [np.inf]]), reach - fade / 2 + 0.5)
        rise = np.clip((offsets + halves[:-1, None]) / fade + 0.5, 0, 1)
        fall = np.clip((halves[1:, None] - offsets) / fade + 0.5, 0, 1)
        self._minus_shares = -as_float32((np.sin(np.pi / 2 * rise) * np.sin(np.pi / 2 * fall)) ** 2)[self.own]

    def cut(self, samples: Floats) -> Floats:
        """(beats, length) of the high-passed samples, each without its mean; zeros where nothing was recorded."""
        signal = np.zeros(self._size, np.float32)
        signal[self.start - self._origin : self.stop - self._origin] = without_drift(samples, _HIGHPASS_HZ, self._rate)
        epochs = kernels.cut_epochs(signal, self._starts, self.length)
        epochs -= as_float32(epochs.sum(axis=1) / self._counts)[:, None]
        epochs[~self.whole] *= self.recorded[~self.whole]
        return epochs

    def join(self, waves: Floats) -> Floats:
        """The artifact from `start` to `stop`, from a wave for each of the stretch's own beats, which it uses up."""
        signal, starts = np.zeros(self._size, np.float32), self._starts[self.own]
        kernels.subtract_epochs(
            signal, starts, np.full(len(starts), self.length), np.multiply(waves, self._minus_shares, out=waves)
        )
        return signal[self.start - self._origin : self.stop - self._origin]


class _ChannelByChannel(PulseStep):
    delay: float = Field(0.21, ge=-1, le=1, description="Seconds from a beat's event to the centre of its artifact.")
    width: float = Field(0.75, ge=0.25, le=1.5, description="Half a window's length, in median beat intervals.")

    def _clean(
        self, recording: Recording, samples: Scratch, rows: list[int], stretches: list[Stretch], context: Context
    ) -> tuple[Recording, Indices]:
        bad = BadStretches(recording).for_fit(rows, context).spans(rows)

        @lru_cache(maxsize=2)
        def lay_out(index: int) -> Windows:
            return Windows(stretches[index], self.delay, self.width, recording.rate, bad)

        def work(job: tuple[int, int]) -> tuple[int, Floats]:
            windows = lay_out(job[0])
            epochs = windows.cut(samples.read(windows.start, windows.stop, [job[1]])[0])
            return windows.start, windows.join(self._fit(epochs, windows))

        artifact = context.scratch(len(recording.channels), recording.n_samples)
        jobs = [(index, row) for index in range(len(stretches)) for row in rows]
        longest = max(int(stretch.beats[-1] - stretch.beats[0]) for stretch in stretches)
        results = context.map(work, jobs, "cleaning", bytes_each=longest * _WORKING_BYTES_A_SAMPLE)
        for (_, row), (start, piece) in zip(jobs, results, strict=True):
            add_to(artifact, start, [row], piece[None])

        def read(start: int, stop: int, wanted: list[int]) -> Samples:
            cleaned = samples.read(start, stop, wanted)
            cleaned -= artifact.read(start, stop, wanted)
            return cleaned

        return recording.replace(read=read), np.empty((0, 2), np.int64)

    @abstractmethod
    def _fit(self, epochs: Floats, windows: Windows) -> Floats:
        """The artifact in each of the stretch's own windows."""


class PulseObs(_ChannelByChannel):
    """Remove the pulse artifact (BCG) with an optimal basis set for each channel, as published.

    Each component takes some EEG with it; `pulse` takes far less.
    """

    name = "pulse-obs"
    methods_citations = CITATIONS

    components: int = Field(3, ge=0, le=30, description="Principal waveforms in the basis, beside the mean.")

    def _fit(self, epochs: Floats, windows: Windows) -> Floats:
        whole = epochs[windows.fitted]
        mean = np.full(len(whole), 1 / len(whole), np.float32) @ whole
        waves = np.vstack([mean, _principal_waves(whole, mean, min(self.components, len(whole) // 3))])
        basis = _orthonormal(waves)
        own, recorded = epochs[windows.own], windows.recorded[windows.own]
        weights = own @ basis.T
        for beat in np.flatnonzero(~windows.whole[windows.own]) if len(basis) else ():
            # What is left of a window may hardly show some waveforms; those are left out.
            weights[beat] = weights[beat] @ np.linalg.pinv((basis * recorded[beat]) @ basis.T, 0.01, hermitian=True)
        return np.asarray(weights @ basis)

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return (
            "The ballistocardiogram was removed with an optimal basis set of the mean and "
            f"{counted(self.components, 'principal component')} (Niazy et al., 2005)."
        )


def _principal_waves(epochs: Floats, mean: Floats, count: int) -> Floats:
    """By subspace iteration, which for a few components costs a tenth of a full decomposition."""
    if not count:
        return epochs[:0]
    # Every few samples do for the scores, since the leading components are slow.
    step = max(1, epochs.shape[1] // _SCORED_SAMPLES)
    coarse = epochs[:, ::step] - mean[::step]
    scores = np.random.default_rng(0).standard_normal((count + _SPARE_COMPONENTS, len(epochs)), np.float32)
    for _ in range(_POWER_ITERATIONS):
        scores = _orthonormal(scores @ coarse @ coarse.T)
    waves = (scores @ coarse).astype(np.float64)
    return as_float32(np.linalg.eigh(waves @ waves.T)[1][:, ::-1][:, :count].T @ scores) @ epochs


def _orthonormal(rows: Floats) -> Floats:
    """Orthonormal rows of the same span."""
    unit = rows.astype(np.float64)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True) + 1e-30
    return as_float32(whitening(unit @ unit.T, np.ones(len(unit)), least_variance=1e-9) @ unit)


class _SlidingTemplate(_ChannelByChannel):
    window: int = Field(30, ge=2, le=300, description="The beats around each one that make its template.")

    def _fit(self, epochs: Floats, windows: Windows) -> Floats:
        whole = windows.fitted
        own, count = np.arange(len(epochs))[windows.own], min(self.window, len(whole))
        first = np.clip(np.searchsorted(whole, own) - count // 2, 0, len(whole) - count)
        members = whole[first[:, None] + np.arange(count)]
        sizes = np.maximum(epochs.max(axis=1), -epochs.min(axis=1))[members]
        usual = sizes <= _TIMES_THE_SMALLEST * sizes.min(axis=1, keepdims=True)
        usual[usual.sum(axis=1) < count / 4] = True  # Then it is the smallest that is out of line.
        # At high field strengths every beat passes the published limit, and then it cannot tell outliers.
        usual &= (sizes <= _LARGEST_MICROVOLTS) | (np.median(sizes, axis=1, keepdims=True) > _LARGEST_MICROVOLTS / 2)
        templates = self._templates(epochs, members, usual, own) * windows.recorded[own]
        scales = np.einsum("ij,ij->i", templates, epochs[own]) / (np.einsum("ij,ij->i", templates, templates) + 1e-30)
        return np.asarray(templates * scales[:, None])

    @abstractmethod
    def _templates(self, epochs: Floats, members: Indices, usual: Mask, own: Indices) -> Floats:
        """For each own beat, the template of those of its `members` that are `usual`."""


def _weighted_means(epochs: Floats, members: Indices, weights: Floats | Mask) -> Floats:
    matrix = np.zeros((len(members), len(epochs)), np.float32)
    np.put_along_axis(matrix, members, weights / (weights.sum(axis=1, keepdims=True) + 1e-30), axis=1)
    return matrix @ epochs


class PulseMean(_SlidingTemplate):
    """Remove the pulse artifact (BCG) with the mean of the beats around each one, as published."""

    name = "pulse-mean"
    methods_citations = CITATIONS

    def _templates(self, epochs: Floats, members: Indices, usual: Mask, own: Indices) -> Floats:
        return _weighted_means(epochs, members, usual)

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return (
            f"The ballistocardiogram was removed by subtracting the mean of {self.window} beats (Allen et al., 1998)."
        )


class PulseGaussianMean(_SlidingTemplate):
    """Remove the pulse artifact (BCG) with a Gaussian-weighted mean of the beats around each one, as published."""

    name = "pulse-gmean"
    methods_citations = CITATIONS

    def _templates(self, epochs: Floats, members: Indices, usual: Mask, own: Indices) -> Floats:
        # The window reaches two standard deviations to either side.
        return _weighted_means(
            epochs, members, usual * np.exp(-0.5 * (4 * (members - own[:, None]) / self.window) ** 2)
        )

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return (
            f"The ballistocardiogram was removed by subtracting the Gaussian-weighted "
            f"mean of {self.window} beats (after Allen et al., 1998)."
        )


class PulseMedian(_SlidingTemplate):
    """Remove the pulse artifact (BCG) with the median of the beats around each one, as published."""

    name = "pulse-median"
    methods_citations = CITATIONS

    def _templates(self, epochs: Floats, members: Indices, usual: Mask, own: Indices) -> Floats:
        by_sample = np.ascontiguousarray(epochs.T)
        templates = np.empty((len(own), epochs.shape[1]), np.float32)
        for template, beats, kept in zip(templates, members, usual, strict=True):
            ordered = np.sort(by_sample.take(beats[kept], axis=1), axis=1)
            template[:] = (ordered[:, (ordered.shape[1] - 1) // 2] + ordered[:, ordered.shape[1] // 2]) / 2
        return templates

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return (
            f"The ballistocardiogram was removed by subtracting the median of {self.window} beats (after Allen et al., "
            "1998)."
        )
