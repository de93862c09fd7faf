"""A window around each beat of a stretch, for the methods that treat each channel alone."""

import numpy as np

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, as_float32
from eegkit_fmri.pulse.beats import Stretch
from eegkit_fmri.pulse.drift import without_drift

_FADE_SECONDS = 0.04
_HIGHPASS_HZ = 0.7
_SETTLING_SECONDS = 3.0


class Windows:
    """Samples `start` to `stop` hold all the windows, as far as the segment does."""

    def __init__(self, stretch: Stretch, delay: float, width: float, rate: float) -> None:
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
