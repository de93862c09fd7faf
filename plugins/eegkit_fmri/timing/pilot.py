"""The pilot: a few channels with a strong artifact, in the band where it best shows its timing."""

from dataclasses import dataclass

import numpy as np

from eegkit import Recording
from eegkit.dsp.arrays import Floats, bridge_missing
from eegkit.dsp.convolution import correlate
from eegkit.dsp.fir import short_lowpass
from eegkit.plugin import BRAIN_TYPES, Context, Scratch

_FRAME_SECONDS = 0.1
_BLOCK_FRAMES = 600
# Three, so that the median survives one that fails; not the loudest, which may be broken or clipped.
_LOUDNESS_QUANTILES = (0.6, 0.72, 0.85)
# Above this lies the readout's oscillation, which would match itself a cycle off.
_HIGHEST_HZ = 200.0


@dataclass(frozen=True)
class Pilot:
    rate: float
    n_samples: int
    rows: list[int]
    source: Scratch
    band: Scratch
    frame: int
    power: Floats
    """The band's mean square in each frame of `frame` samples."""

    def filtered(self, start: int, stop: int) -> Floats:
        """The band, with zeros beyond the recording."""
        low, high = self._inside(start, stop)
        samples = self.band.read(low, high, list(range(len(self.rows))))
        if (low, high) == (start, stop):
            return samples
        places = np.arange(start, stop) - low
        return samples.take(places, axis=1, mode="clip") * ((places >= 0) & (places < high - low))

    def raw(self, start: int, stop: int) -> Floats:
        """The channels as recorded, with their end values beyond the recording."""
        low, high = self._inside(start, stop)
        samples = np.array([bridge_missing(row) for row in self.source.read(low, high, self.rows)], np.float64)
        if (low, high) == (start, stop):
            return samples
        return samples.take(np.arange(start, stop) - low, axis=1, mode="clip")

    def mean_power(self, start: float, stop: float) -> float:
        return float(np.median(np.mean(self.filtered(int(start), int(stop) + 1) ** 2, axis=1)))

    def _inside(self, start: int, stop: int) -> tuple[int, int]:
        low = min(max(start, 0), self.n_samples - 1)
        return low, max(min(stop, self.n_samples), low + 1)


def make_pilot(recording: Recording, source: Scratch, rows: list[int], context: Context) -> Pilot:
    rate, n = recording.rate, recording.n_samples
    chosen = _choose_rows(recording, source, rows)
    # The slope of the low-passed signal: EEG falls with frequency, and the artifact rises.
    taps = np.convolve(short_lowpass(min(_HIGHEST_HZ, rate / 5), rate, 1.5), [-0.5, 0, 0.5])
    reach, frame = len(taps) // 2, max(1, round(_FRAME_SECONDS * rate))
    pilot = Pilot(rate, n, chosen, source, context.scratch(len(chosen), n), frame, np.zeros(-(-n // frame), np.float32))

    def fill(start: int) -> None:
        stop = min(n, start + _BLOCK_FRAMES * frame)
        band = np.array([correlate(row - row[0], taps) for row in pilot.raw(start - reach, stop + reach)])
        pilot.band.write(start, list(range(len(chosen))), band)
        power = np.median(np.add.reduceat(band**2, np.arange(0, stop - start, frame), axis=1), axis=0) / frame
        pilot.power[start // frame :][: len(power)] = power

    for _ in context.map(fill, range(0, n, _BLOCK_FRAMES * frame), "finding the scan"):
        pass
    return pilot


def _choose_rows(recording: Recording, source: Scratch, rows: list[int]) -> list[int]:
    length = min(recording.n_samples, round(recording.rate / 2) + 1)
    loudness = np.zeros(len(rows))
    for start in np.linspace(0, recording.n_samples - length, 32).astype(int).tolist():
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(source.read(start, start + length, rows))
            loudness += np.nan_to_num(np.einsum("ij,ij->i", steps, steps), posinf=0)
    live = [index for index in np.argsort(loudness, kind="stable") if loudness[index] > 1e-6 * loudness.max()]
    on_head = [index for index in live if recording.channels[rows[index]].type in BRAIN_TYPES]
    ranked = [rows[index] for index in on_head or live] or rows
    if len(ranked) < 12:
        return ranked[-3:]
    return [ranked[int(quantile * len(ranked))] for quantile in _LOUDNESS_QUANTILES]
