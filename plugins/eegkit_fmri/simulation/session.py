"""A whole recording. It is a mix of a few sources, made when read, so any number of channels costs little memory."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from eegkit import Event, Recording
from eegkit.dsp.arrays import Floats, Indices, as_float32
from eegkit.plugin import Samples, make_channels
from eegkit_fmri.simulation import body
from eegkit_fmri.simulation.scanner import Sequence, induce

_OWN_NOISE_SECONDS = 3.1


@dataclass(frozen=True, kw_only=True)
class Session:
    sequence: Sequence = field(default_factory=Sequence)
    rate: float = 1000.0
    amplifier_hz: float = 250.0
    clock_error: float = 1.7e-5
    channels: int = 32
    seconds: float = 120.0
    before: float = 5.0
    after: float = 5.0
    """Seconds of recording around the scan; if negative, the recording misses so much of it."""
    whole_volumes: bool = True
    dummies: int = 0
    markers: Literal["volume", "slice", "none"] = "volume"
    moves: int = 0
    breathing: float = 0.0
    bpm: float = 68.0
    seed: int = 0


@dataclass(frozen=True)
class Simulation:
    recorded: Recording
    without_gradient: Recording
    brain: Recording
    scan: slice
    beats: Indices


def simulate(session: Session) -> Simulation:
    """EEG channels and, last, the ECG."""
    rng, sequence, rate = np.random.default_rng(session.seed), session.sequence, session.rate
    n, count, clock = round(session.seconds * rate), session.channels + 1, rate * (1 + session.clock_error)
    stop = session.seconds - session.after
    if session.whole_volumes:
        stop -= (stop - session.before) % sequence.tr + 1e-6
    volumes = np.arange(session.before, stop, sequence.tr)
    slices = (volumes[:, None] + sequence.period * np.arange(sequence.slices))[session.dummies :].ravel()
    marked = {"volume": volumes[session.dummies :], "slice": slices[slices < stop], "none": np.empty(0)}[
        session.markers
    ]
    events = [Event(s, "Response/R128") for s in np.ceil(marked * clock).astype(int).tolist() if 0 <= s < n]

    waves = induce(sequence, volumes, stop, n, clock, session.amplifier_hz, rng)
    pose = body.head_pose(n, rate, session.moves, session.breathing, rng)
    beats = body.heartbeats(session.seconds, session.bpm, rng)
    ecg, pulse = body.heart_signals(beats, n, rate, rng)
    brain = np.array([body.background(n, rate, rng, peak) for peak in [None] * 10 + [10.0, 10.5, 19.0]])
    # Each electrode's own noise is a different stretch of one long noise.
    offset = round(_OWN_NOISE_SECONDS * rate)
    own = 5 * body.background(n + count * offset, rate, rng) + 0.6 * rng.standard_normal(n + count * offset, np.float32)
    brain_mix = as_float32(rng.standard_normal((count, len(brain))) * ([4] * 10 + [7, 6, 2.5]))
    pulse_mix = as_float32(
        60 * rng.standard_normal((count, len(pulse))) * (np.arange(count) < session.channels)[:, None]
    )
    couplings = as_float32(3000 * rng.standard_normal((3, count, len(waves))))

    def make(parts: int) -> Recording:
        def read(start: int, stop: int, rows: list[int]) -> Samples:
            span = slice(start, stop)
            samples: Floats = brain_mix[rows] @ brain[:, span]
            for line, row in zip(samples, rows, strict=True):
                line += own[row * offset :][span] + (ecg[span] if row == session.channels else 0)
            if parts > 1:
                samples += pulse_mix[rows] @ pulse[:, span]
            if parts > 2:
                moved = np.vstack([waves[:, span], *(waves[:, span] * course[span] for course in pose)])
                samples += np.hstack(list(couplings[:, rows])) @ moved
            return samples

        names = [f"E{number}" for number in range(1, count)] + ["ECG"]
        return Recording(rate=rate, n_samples=n, channels=make_channels(names), read=read, events=events)

    scan = slice(max(0, round(session.before * clock)), min(n, round(stop * clock)))
    return Simulation(make(3), make(2), make(1), scan, np.minimum(np.rint(beats * rate).astype(np.int64), n - 1))
