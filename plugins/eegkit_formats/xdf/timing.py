"""Gaps, the effective rate and smooth sample times, from time stamps with jitter.

pyxdf fits one line between gaps of over 500 samples. A shorter dropout, or a rate that wanders, then moves markers
all over the recording. Here the fit is local, and a gap is any delay that the stream does not make up.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eegkit_formats._clock import Clock, check_stamps

# In seconds: a late stream catches up within this time, and jitter is averaged over one of these windows.
_CATCH_UP = 2.0
_WINDOWS = (16, 8, 4, 2, 1, 0.5)
# Quartz clocks agree ten times better. Line noise at 50 Hz would appear 0.05 Hz off.
_RATE_TOLERANCE = 1e-3


def fit_clock(stamps: NDArray[np.float64], nominal: float, shortest_gap: float) -> tuple[Clock, float]:
    """The clock, which starts with the first sample, and the rate: the nominal one, unless the stamps refute it."""
    check_stamps(stamps)
    period = _period(stamps, nominal)
    delays = stamps - stamps[0] - period * np.arange(len(stamps))
    starts = [0, *_gaps(delays, max(shortest_gap, period / 2), max(2, round(_CATCH_UP / period)))]
    knots, smooth = [], []
    for start, stop in pairwise([*starts, len(stamps)]):
        samples, delay = _smoothed(delays[start:stop], period)
        knots.append(start + samples)
        smooth.append(stamps[0] + period * knots[-1] + delay)
    steps, seconds = len(stamps) - len(starts), sum(float(times[-1] - times[0]) for times in smooth)
    refuted = seconds > 0 and abs(seconds - steps / nominal) > max(shortest_gap, _RATE_TOLERANCE * seconds)
    rate = float(f"{steps / seconds:.7g}") if refuted else nominal
    return Clock(starts, np.concatenate(knots), np.concatenate(smooth), rate, float(smooth[0][0])), rate


def _period(stamps: NDArray[np.float64], nominal: float) -> float:
    """The median over steps of about a second, since samples may come in bursts with one stamp."""
    lag = max(1, min(round(nominal), len(stamps) // 8))
    period = float(np.median(stamps[lag:] - stamps[:-lag])) / lag if len(stamps) > lag else 0
    return period if period > 1e-9 else 1 / nominal


def _gaps(delays: NDArray[np.float64], shortest: float, reach: int) -> list[int]:
    """The samples at which the least delay jumps. Transport only adds delay, so the least is the steadiest."""
    jumps = np.diff(delays)
    gaps = [0]
    for at in (np.flatnonzero(np.abs(jumps) > shortest) + 1).tolist():
        before, after = delays[max(gaps[-1], at - reach) : at], delays[at : at + reach]
        # A clock that was set back, unlike a burst, falls by more than any delay.
        if (jumps[at - 1] > 0 and after.min() - before.min() > shortest) or jumps[at - 1] < -_CATCH_UP:
            gaps.append(at)
    return gaps[1:]


def _smoothed(delays: NDArray[np.float64], period: float) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Knots from the first sample to the last, and their delays on a line through the medians of windows."""
    if len(delays) < 4:
        return np.arange(len(delays)), delays
    # Jitter bends the line of short windows, and a wandering rate that of long ones. The straightest is taken.
    lengths = [length for seconds in _WINDOWS if 4 * (length := max(2, round(seconds / period))) <= len(delays)]
    lines = [
        (length, np.median(delays[: len(delays) // length * length].reshape(-1, length), axis=1))
        for length in lengths or [len(delays) // 2]
    ]
    length, medians = min(lines, key=lambda line: np.abs(np.diff(line[1], 2)).sum() / len(line[1]))
    centres = length * np.arange(len(medians)) + (length - 1) / 2
    knots = np.unique([0, *centres.astype(np.intp), len(delays) - 1])
    # The first and last pieces of the line are extended to the ends.
    piece = np.clip(np.searchsorted(centres, knots) - 1, 0, len(centres) - 2)
    return knots, medians[piece] + (knots - centres[piece]) * (np.diff(medians) / np.diff(centres))[piece]
