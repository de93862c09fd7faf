"""The third stage of `transients`: each artifact as one waveform times one topography, with little EEG in either.

A source's short-time spectrum S is multiplied by the gain max(0, 1 - 1.5 N / |S|^2), where N is its power in the quiet
frames nearby: spectral subtraction, as for speech. The topography is the channels' regression on the source, weighted
by the squared gain over the background's spectrum. This is eegkit's own. The constants were chosen on simulated
artifacts and cerebral events, two adults of PhysioNet eegmat and one newborn (docs/transients.md).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eegkit.dsp.arrays import Doubles, Indices, Mask
from eegkit_transients.cleaning import _kernels
from eegkit_transients.cleaning.bursts import Cluster
from eegkit_transients.cleaning.segments import Excerpt

# The background comes from the nearest quiet frames within so long; with too few, a burst is not judged.
SURROUNDING_SECONDS = 5.0
_LEAST_FRAMES, _MOST_FRAMES = 6, 24
_RIDGE = 1e-6

# Frames of 0.25 s, so bins of 4 Hz.
_HOP_SECONDS = 0.125
# The background's power varies about its mean, so somewhat more than that is held back.
_CAUTION = 1.5
# Bands that a filter has emptied must not get all the weight.
_SPECTRAL_FLOOR = 1e-4
_TINY = 1e-300


class Surroundings:
    """Sample numbers count from `origin`. Only if it is `known` is there enough quiet EEG to judge by."""

    def __init__(self, excerpt: Excerpt, busy: Mask, cluster: Cluster, rate: float) -> None:
        self.hop = hop = hop_length(rate)
        self.rows = excerpt.rows
        # Padded to whole hops, with one to spare on either side.
        self.origin = excerpt.start - hop
        self.start, self.stop = cluster.start - self.origin, cluster.stop - self.origin
        inside, length = slice(hop, hop + len(busy)), (len(busy) // hop + 3) * hop
        self.valid, quiet = np.zeros((2, length), bool)
        self.valid[inside], quiet[inside] = excerpt.valid, excerpt.valid & ~busy
        frames = quiet_frames(quiet, hop)
        self.known = len(frames) >= _LEAST_FRAMES and len(self.rows) > 1
        if not self.known:
            return
        nearest = np.argsort(abs(frames * hop - (self.start + self.stop) // 2), kind="stable")
        self.frames = frames[nearest[:_MOST_FRAMES]]
        self.samples, self.background, self.deviations = _kernels.detrended(
            np.ascontiguousarray(excerpt.samples), self.valid.view(np.uint8), quiet.view(np.uint8), hop
        )

    def places(self, rows: Indices) -> Indices | None:
        """Where the recording's rows are in `samples`; None if one is not."""
        if len(rows) == len(self.rows) and (rows == self.rows).all():
            return np.arange(len(rows))
        return np.searchsorted(self.rows, rows) if np.isin(rows, self.rows).all() else None

    def covariance(self, places: Indices) -> Doubles:
        """Of the background, with a ridge that keeps rounding errors from counting where its rank is deficient."""
        quiet = self.background[places]
        covariance: Doubles = quiet @ quiet.T / quiet.shape[1]
        covariance.flat[:: len(places) + 1] *= 1 + _RIDGE
        return covariance


def hop_length(rate: float) -> int:
    """Frames are two hops long."""
    return max(2, round(_HOP_SECONDS * rate))


def quiet_frames(quiet: Mask, hop: int) -> Indices:
    calm = np.asarray(quiet.reshape(-1, hop).all(1))
    return np.flatnonzero(calm[:-1] & calm[1:])


@dataclass(frozen=True)
class SourceFit:
    """Each array has a row for each source."""

    waves: Doubles
    topographies: Doubles
    errors: Doubles
    """The standard errors that the background gives the topographies."""


def fit_sources(samples: Doubles, filters: Doubles, start: int, stop: int, quiet: Indices, hop: int) -> SourceFit:
    """The sources that `filters` pick out of samples[:, start:stop], as far as they exceed the `quiet` frames.

    `samples` holds a whole number of hops, with one or more to spare on either side.
    """
    window, active = _window(hop), np.arange(start // hop - 1, (stop - 1) // hop + 1)
    frames = samples.reshape(len(samples), -1, hop).take(np.concatenate([active, quiet])[:, None] + [0, 1], axis=1)
    channels = np.fft.rfft(frames.reshape(len(samples), -1, 2 * hop) * window).view(np.float64)
    kept, probes, overlap, background = _kernels.excess(channels, filters, len(active), _CAUTION, _SPECTRAL_FLOOR)

    # Least squares that trusts each time and frequency as far as the source stands above the EEG there.
    if len(filters) > 1:
        probes = np.tensordot(np.linalg.pinv(overlap, 1e-10), probes, 1)
    else:
        probes /= overlap[0, 0] + _TINY
    pieces = np.fft.irfft(kept.view(np.complex128)) * window
    waves = (pieces[:, :-1, hop:] + pieces[:, 1:, :hop]).reshape(len(filters), -1)[:, start % hop :][:, : stop - start]
    topographies = probes.reshape(len(filters), -1) @ channels[:, : len(active)].reshape(len(samples), -1).T
    return SourceFit(waves, topographies, np.sqrt((abs(probes.view(np.complex128)) ** 2).sum(1) @ background.T))


@lru_cache(maxsize=4)
def _window(hop: int) -> Doubles:
    return np.sin(np.pi / (2 * hop) * (np.arange(2 * hop) + 0.5))
