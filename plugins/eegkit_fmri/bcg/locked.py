"""The mean around the heartbeats, which the report shows before and after the ballistocardiogram is removed."""

from dataclasses import dataclass

import numpy as np

from eegkit import Recording
from eegkit.dsp.arrays import Doubles, Indices, even_sample
from eegkit.plugin import BRAIN_TYPES, select_channels

_MOST_BEATS, _FEWEST_BEATS, _MOST_CHANNELS, _MOST_POINTS = 300, 10, 32, 120
_AROUND_SECONDS = (0.2, 0.7)


@dataclass(frozen=True)
class LockedMean:
    beats: int
    milliseconds: Doubles
    mean: Doubles
    chance: Doubles
    """The mean with alternating signs, in which all that repeats cancels."""


def locked_mean(recording: Recording, beats: Indices) -> LockedMean | None:
    lead, tail = (round(seconds * recording.rate) for seconds in _AROUND_SECONDS)
    brain = select_channels(recording.channels, None, default_types=BRAIN_TYPES)
    good = np.array([row for row in brain if not recording.channels[row].bad] or brain, np.int64)
    rows = np.unique(even_sample(good, _MOST_CHANNELS)).tolist()
    beats = np.concatenate([beats[(beats >= s.start + lead) & (beats <= s.stop - tail)] for s in recording.segments])
    if not (rows and len(beats) >= _FEWEST_BEATS and tail > 1):
        return None
    beats = beats[np.linspace(0, len(beats) - 1, min(_MOST_BEATS, len(beats) // 2 * 2)).round().astype(int)]
    stride = -(-(lead + tail) // _MOST_POINTS)
    epochs = np.array(
        [recording.get(beat - lead, beat + tail, rows)[:, ::stride] for beat in beats.tolist()], np.float64
    )
    epochs[~np.isfinite(epochs).all(2)] = 0
    epochs -= epochs.mean(2, keepdims=True)
    times = 1000 * np.arange(-lead, tail, stride, dtype=np.float64) / recording.rate
    return LockedMean(len(beats), times, epochs.mean(0), (epochs[::2] - epochs[1::2]).mean(0) / 2)
