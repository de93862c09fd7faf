"""Simulated discontinuous EEG, with known inter-burst intervals."""

import numpy as np

from benchmarks.scenes import transients


def discontinuous(channels=2, seconds=600, rate=256, seed=0):
    """Bursts of 2 to 6 s and 30 microvolts RMS, between intervals of 4 to 25 s and 2 microvolts; and the intervals."""
    rng, samples = np.random.default_rng(seed), transients.background(channels, seconds, rate, seed)
    lengths = np.column_stack([rng.uniform(2, 6, seconds), rng.uniform(4, 25, seconds)])
    intervals = lengths.ravel().cumsum().reshape(-1, 2)
    intervals = intervals[intervals[:, 1] < seconds - 2]
    size = np.full(samples.shape[1], 30.0)
    for start, stop in np.rint(intervals * rate).astype(int):
        size[start:stop] = 2
    return size * samples / samples.std(1, keepdims=True), intervals
