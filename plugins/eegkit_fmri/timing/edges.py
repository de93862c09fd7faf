"""Where the artifact begins and ends, to the sample."""

from dataclasses import dataclass

import numpy as np

from eegkit.dsp.arrays import Floats
from eegkit.dsp.convolution import correlate
from eegkit.dsp.fir import SHIFT_REACH, shift_taps
from eegkit_fmri.timing.pilot import Pilot

# Shares of one waveform's energy.
_FAINT = 1e-4
_HARMLESS = 1e-3
# What a template leaves counts so many times. Else it would go on into another sequence that is only half alike.
_MISFIT = 3.0
# Of the waveform's mean power.
_QUIET = 2e-3
_QUIET_SECONDS = 0.003
_LONGEST_LEAD_IN_SECONDS = 0.02


@dataclass(frozen=True)
class Edge:
    tight: int
    """Beyond this the signal does not resemble the artifact."""
    loose: int
    """Up to here a template does no harm, since it is quiet."""


def find_edge(pilot: Pilot, inside: int, outside: int, shifts: Floats, period: float) -> Edge:
    """Go from `inside` the scan towards `outside`, as long as the signal resembles itself at one of these shifts."""
    low, high = sorted((inside, outside))
    if high - low < 3:
        return Edge(outside, outside)
    # Aliases repeat only after a whole number of samples.
    shift = float(shifts[np.argmin(np.abs(shifts - np.rint(shifts)) + 0.002 * np.arange(len(shifts)))])
    whole = round(shift)
    (taps,) = shift_taps(np.array([shift - whole]))
    around = pilot.raw(low + whole - SHIFT_REACH, high + whole + SHIFT_REACH)
    model = np.array([correlate(row - np.median(row), taps) for row in around], np.float64)
    direction = 1 if outside > inside else -1
    signal, model = pilot.raw(low, high)[:, ::direction], model[:, ::direction]
    costs = _cost_of_ending(signal, model, round(period), 1)
    cost = np.median(_cost_of_ending(signal, model, round(period), _MISFIT), axis=0)
    best = int(np.argmin(cost))
    tight = int(np.argmax(cost <= cost[best] + _FAINT))
    harmful = np.flatnonzero(np.any(costs[:, best:] > costs[:, best, None] + _HARMLESS, axis=0))
    loose = best + int(harmful[0]) - 1 if len(harmful) else len(cost) - 1
    # The last samples before a wall say too little to leave them out.
    loose = len(cost) - 1 if loose >= len(cost) - 3 else loose
    return Edge(inside + direction * tight, inside + direction * loose)


def back_to_quiet(pilot: Pilot, begins: int, period: float, earliest: int) -> int:
    """The end of the silence shortly before `begins`, if there is one.

    A first slice lacks the ringing of a slice before it, so it comes to resemble the others only after it has begun.
    """
    low, width = (
        max(earliest, begins - round(_LONGEST_LEAD_IN_SECONDS * pilot.rate)),
        round(_QUIET_SECONDS * pilot.rate),
    )
    lag = max(1, round(0.001 * pilot.rate))
    samples = pilot.raw(low - lag, begins + round(period))
    slopes = (samples[:, lag:] - samples[:, :-lag]) ** 2
    loud = np.median(slopes / (slopes.mean(axis=1, keepdims=True) + 1e-30), axis=0)[: begins - low] > _QUIET
    for end in range(len(loud), -1, -1):
        if not loud[max(0, end - max(2, width)) : end].any() and (end >= width or low == earliest):
            return low + end
    return begins


def _cost_of_ending(signal: Floats, model: Floats, period: int, misfit: float) -> Floats:
    """For each channel and n, how rough the signal is once the model's first n samples are subtracted."""
    steps, model_steps = np.diff(signal), np.diff(model)
    change = np.cumsum(misfit * (steps - model_steps) ** 2 - steps**2, axis=1)
    # Where the artifact breaks off with a jump, ending the model at the very same sample undoes that.
    jump = np.minimum(0, misfit * (steps + model[:, :-1]) ** 2 - steps**2)
    cost = np.hstack([np.zeros((len(signal), 1)), jump[:, :1], change[:, :-1] + jump[:, 1:], change[:, -1:]])
    energy = np.sum(model_steps[:, :period] ** 2, axis=1, keepdims=True)
    return np.asarray(cost / (energy + 1e-30))
