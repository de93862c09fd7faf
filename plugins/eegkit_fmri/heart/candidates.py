"""Peaks of the energy, each with the evidence that it is a beat."""

from dataclasses import dataclass

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, Mask, as_float32, even_sample
from eegkit.dsp.medians import upper_median
from eegkit_fmri.heart import _kernels
from eegkit_fmri.heart.trace import Trace

ALIKE = 0.9
"""The correlation from which a peak has the usual beat's shape."""
ABOVE_NOISE = 14
DISTINCT = 40
"""Prominences. Runs of peaks in noise stay below the first, and single ones below the second."""
_TEMPLATE_REACH = 0.1
_SLACK = 0.035
_BEATS_IN_TEMPLATE = 64


@dataclass(frozen=True)
class Candidates:
    """The rows of `table` are the properties below, so that choosing among the columns is one operation."""

    table: Floats

    @property
    def peaks(self) -> Indices:
        return self._row(0).astype(np.int64)

    @property
    def size(self) -> Floats:
        """The root of the energy."""
        return self._row(1)

    @property
    def prominence(self) -> Floats:
        """The energy over that of the quiet third of the second around. Noise and EEG have about 5."""
        return self._row(2)

    @property
    def aligned(self) -> Floats:
        """Where the template fits best, to a fraction of a sample."""
        return self._row(3)

    @property
    def likeness(self) -> Floats:
        return self._row(4)

    @property
    def hertz(self) -> Floats:
        """The mean frequency: a QRS complex is sharper than a P or T wave."""
        return self._row(5)

    @property
    def unrest(self) -> Floats:
        """The energy that a third of the second around exceeds."""
        return self._row(6)

    def _row(self, number: int) -> Floats:
        row: Floats = self.table[number]
        return row

    def __len__(self) -> int:
        return int(self.table.shape[1])

    def only(self, chosen: Mask) -> "Candidates":
        return self if chosen.all() else Candidates(self.table.compress(chosen, axis=1))

    def plus(self, others: "Candidates") -> "Candidates":
        table = np.hstack([self.table, others.table])
        return Candidates(table.take(np.argsort(table[0], kind="stable"), axis=1))


def examine(trace: Trace, peaks: Indices, template: Floats) -> Candidates:
    shift, likeness, radians = _kernels.match(trace.wave, peaks, template, trace.samples(_SLACK))
    size, hertz = np.sqrt(trace.energy[peaks]), radians * (trace.rate / (2 * np.pi))
    prominence, unrest = _surroundings(trace, peaks)
    return Candidates(np.array([peaks, size, prominence, peaks + shift, likeness, hertz, unrest]))


def _surroundings(trace: Trace, peaks: Indices) -> tuple[Floats, Floats]:
    step, top = trace.samples(0.06), trace.energy[peaks]
    # Near an end the second is moved inwards, as the margin is quieter than any signal.
    first = np.maximum(np.minimum(peaks - 8 * step, len(trace.energy) - trace.margin - 16 * step), trace.margin)
    quiet, unrest = _kernels.terciles(trace.energy, first, step)
    return top / np.maximum(quiet, 1e-6 * top + np.finfo(np.float32).tiny), unrest


def usual_beat(trace: Trace, peaks: Indices) -> Floats:
    """The mean of the commonest sharp shape among the prominent peaks."""
    for tried in (even_sample(peaks, 2 * _BEATS_IN_TEMPLATE), peaks):
        prominence, _ = _surroundings(trace, tried)
        if upper_median(prominence) > DISTINCT:
            break
    # Most of the signal may be noise, around a few seconds of ECG.
    least = DISTINCT if np.count_nonzero(prominence > 2 * DISTINCT) >= 4 else min(upper_median(prominence), DISTINCT)
    peaks = even_sample(tried[prominence >= least], _BEATS_IN_TEMPLATE)
    shapes = _unit(trace.around(peaks, _TEMPLATE_REACH))
    votes = (np.maximum(shapes @ shapes.T, 0) ** 4).sum(axis=1) * np.linalg.norm(np.diff(shapes), axis=1)
    shift, likeness, _ = _kernels.match(trace.wave, peaks, shapes[votes.argmax()], trace.samples(_SLACK))
    alike = (peaks + np.rint(shift).astype(np.int64))[likeness >= min(0.8, likeness.max())]
    return as_float32(_unit(trace.around(alike, _TEMPLATE_REACH)).mean(axis=0))


def sharpness(template: Floats, rate: float) -> float:
    """The share of the energy above 22 Hz: some thousandths or more in a QRS complex, less in a pulse artifact."""
    power = abs(np.fft.rfft(template * np.hanning(len(template)), 128)) ** 2
    return float(power[np.fft.rfftfreq(128, 1 / rate) > 22].sum() / max(power.sum(), 1e-30))


def _unit(rows: Floats) -> Floats:
    return as_float32(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.finfo(np.float32).tiny))
