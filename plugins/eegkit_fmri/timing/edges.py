"""Where the artifact begins and ends, to the sample."""

from dataclasses import dataclass

import numpy as np

from eegkit_fmri.arrays import Floats
from eegkit_fmri.fir import SHIFT_REACH, correlate, shift_taps
from eegkit_fmri.timing.pilot import Pilot

# Shares of one waveform's energy.
_FAINT = 1e-4
_HARMLESS = 2e-3


@dataclass(frozen=True)
class Edge:
    tight: int
    """Beyond this there is no artifact."""
    loose: int
    """Up to here a template does no harm, since it is quiet."""


def find_edge(pilot: Pilot, inside: int, outside: int, shift: float, period: float) -> Edge:
    """Go from `inside` the scan towards `outside`, as long as the signal resembles itself `shift` samples later."""
    low, high = sorted((inside, outside))
    signal = pilot.raw(low, high)
    whole = round(shift)
    (taps,) = shift_taps(np.array([shift - whole]))
    around = pilot.raw(low + whole - SHIFT_REACH, high + whole + SHIFT_REACH)
    model = np.array([correlate(row - np.median(row), taps) for row in around], np.float64)
    direction = 1 if outside > inside else -1
    cost = _cost_of_ending(signal[:, ::direction], model[:, ::direction], round(period))
    best = int(np.argmin(cost))
    tight = int(np.argmax(cost <= cost[best] + _FAINT))
    harmful = np.flatnonzero(cost[best:] > cost[best] + _HARMLESS)
    loose = best + int(harmful[0]) - 1 if len(harmful) else len(cost) - 1
    return Edge(inside + direction * tight, inside + direction * loose)


def _cost_of_ending(signal: Floats, model: Floats, period: int) -> Floats:
    """For each n, how rough the signal is once the model's first n samples are subtracted."""
    steps, model_steps = np.diff(signal), np.diff(model)
    change = np.cumsum((steps - model_steps) ** 2 - steps**2, axis=1)
    jump = (steps + model[:, :-1]) ** 2 - steps**2
    cost = np.hstack([np.zeros((len(signal), 1)), jump[:, :1], change[:, :-1] + jump[:, 1:], change[:, -1:]])
    energy = np.sum(model_steps[:, :period] ** 2, axis=1, keepdims=True)
    return np.asarray(np.median(cost / (energy + 1e-30), axis=0))
