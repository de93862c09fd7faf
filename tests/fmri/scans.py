"""Small scanner recordings for the tests."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

import eegkit
from eegkit_fmri.simulation.scanner import Sequence
from eegkit_fmri.simulation.score import relative_error
from eegkit_fmri.simulation.session import Session, simulate

MARKER = "Response/R128"
MAY_LEAVE_SOME = pytest.mark.filterwarnings("ignore:.*(may still hold|still stand|may be missing)")


@dataclass(frozen=True)
class Scan:
    samples: np.ndarray
    truth: np.ndarray
    rate: float
    events: tuple
    span: slice
    loops: int = 0

    def recording(self):
        names = [f"E{number}" for number in range(1, len(self.samples) - self.loops)] + ["ECG"]
        names += [f"CWL{number + 1}" for number in range(self.loops)]
        return eegkit.from_array(self.samples, self.rate, names, events=self.events)

    def clean(self, **parameters):
        return eegkit.apply(self.recording(), "fastr", **parameters)

    def error(self, cleaned, span=None, rows=None):
        rows = slice(-1 - self.loops) if rows is None else rows
        return relative_error(cleaned.get()[rows], self.truth[rows], self.rate, span or self.span)

    def plus(self, signal):
        """With something more in the brain."""
        return replace(self, samples=np.float32(self.samples + signal), truth=np.float32(self.truth + signal))

    def __add__(self, later):
        n = self.samples.shape[1]
        events = (*self.events, *(replace(event, sample=event.sample + n) for event in later.events))
        samples, truth = np.hstack([self.samples, later.samples]), np.hstack([self.truth, later.truth])
        return Scan(samples, truth, self.rate, events, slice(self.span.start, n + later.span.stop))


@cache
def scan(tr=2.0, slices=33, pause=0.0, slice_spread=0.0, pause_spoiler=False, **session):
    sequence = Sequence(tr=tr, slices=slices, pause=pause, slice_spread=slice_spread, pause_spoiler=pause_spoiler)
    made = simulate(Session(sequence=sequence, **{"channels": 3, "seconds": 70} | session))
    samples, truth = made.recorded.get(), made.without_gradient.get()
    samples.flags.writeable = truth.flags.writeable = False
    return Scan(samples, truth, made.recorded.rate, made.recorded.events, made.scan, session.get("loops", 0))


def runs(cleaned):
    return cleaned.history[-1].findings["runs"]


def marks(recording, label):
    return [event for event in recording.events if event.label == label]


@cache
def pulsing(**session):
    """After gradient removal, with the true beats."""
    made = simulate(Session(**{"channels": 24, "seconds": 200, "rate": 250} | session))
    events = tuple(eegkit.Event(int(beat), "QRS") for beat in made.beats)
    return Scan(
        made.without_gradient.get(), made.brain.get(), made.brain.rate, events, slice(None), session.get("loops", 0)
    )
