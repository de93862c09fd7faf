"""A whole recording. It is a mix of a few sources, made when read, so any number of channels costs little memory."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from eegkit import Event, Recording
from eegkit.dsp.arrays import Floats, Indices, as_float32
from eegkit.plugin import Samples, make_channels
from eegkit_fmri.simulation import body
from eegkit_fmri.simulation.scanner import Sequence, induce, pump_vibrations
from eegkit_fmri.simulation.score import in_band

_OWN_NOISE_SECONDS = 3.1
_MOST_LOCAL_WAVES = 32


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
    harmonic_drift: float = 0.0
    """By how much the slice harmonics under 40 Hz change over minutes, whatever the higher ones do."""
    beat_novelty: float = 0.0
    """The size of the part of the head's motion that is new in each beat, over that of the part that repeats."""
    rocking: float = 0.0
    """The same for the motion that goes on between the beats."""
    local_pulse: float = 0.0
    pump: float = 0.0
    """Microvolts: of the pulse under each electrode, which is its own, and of the helium pump."""
    nods: int = 0
    loops: int = 0


REALISTIC: dict[str, Any] = {
    "harmonic_drift": 0.08,
    "beat_novelty": 0.25,
    "rocking": 0.1,
    "local_pulse": 15.0,
    "pump": 8.0,
}
"""Settings after the real recordings of docs/gradient.md and docs/pulse.md."""


@dataclass(frozen=True)
class Simulation:
    recorded: Recording
    without_gradient: Recording
    brain: Recording
    scan: slice
    beats: Indices


def simulate(session: Session) -> Simulation:
    """EEG channels and the ECG; then any wire loops."""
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

    # These have a generator of their own, so that switching them on changes nothing else.
    extra = np.random.default_rng([session.seed, 1])
    brain_mix, pulse_mix = (np.pad(mix, ((0, session.loops), (0, 0))) for mix in (brain_mix, pulse_mix))
    couplings = np.hstack([couplings, as_float32(3000 * extra.standard_normal((3, session.loops, len(waves))))])
    loop_noise = 0.6 * extra.standard_normal((session.loops, n), np.float32)
    pulse, pulse_mix = _with_motion(session, beats, pulse, pulse_mix, extra)
    drifting, drift_mix = _harmonic_drift(session, waves, couplings[0], extra)

    def make(parts: int) -> Recording:
        def read(start: int, stop: int, rows: list[int]) -> Samples:
            span = slice(start, stop)
            samples: Floats = brain_mix[rows] @ brain[:, span]
            for line, row in zip(samples, rows, strict=True):
                noise = own[row * offset :] if row < count else loop_noise[row - count]
                line += noise[span] + (ecg[span] if row == session.channels else 0)
            if parts > 1:
                samples += pulse_mix[rows] @ pulse[:, span]
            if parts > 2:
                moved = np.vstack([waves[:, span], *(waves[:, span] * course[span] for course in pose)])
                samples += np.hstack(list(couplings[:, rows])) @ moved + drift_mix[rows] @ drifting[:, span]
            return samples

        names = [f"E{number}" for number in range(1, count)] + ["ECG"]
        names += [f"CWL{number + 1}" for number in range(session.loops)]
        return Recording(rate=rate, n_samples=n, channels=make_channels(names), read=read, events=events)

    scan = slice(max(0, round(session.before * clock)), min(n, round(stop * clock)))
    return Simulation(make(3), make(2), make(1), scan, np.minimum(np.rint(beats * rate).astype(np.int64), n - 1))


def _with_motion(
    session: Session, beats: Floats, pulse: Floats, mix: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The pulse's sources and their mix, with all else that moves. The first three are the turns of the head."""
    n, rate, rows = pulse.shape[1], session.rate, np.arange(len(mix))[:, None]
    mix[rows[:, 0] > session.channels, :3] = 60 * rng.standard_normal((session.loops, 3))
    sizes = pulse[:3].std(axis=1, keepdims=True)
    if session.beat_novelty or session.rocking:
        envelope = body.after_beats(beats, n, rate, 0.3, 0.13)
        envelope = np.hypot(session.beat_novelty * envelope / np.sqrt(np.mean(envelope**2)), session.rocking)
        pulse[:3] += sizes * envelope * [body.band_noise(n, rate, 2, 12, rng) for _ in sizes]
    if session.nods:
        pulse[:3] += sizes * body.nods(n, rate, session.nods, rng)
    if session.local_pulse:
        shapes = rng.uniform([0.2, 0.04, 2], [0.35, 0.09, 10], (min(session.channels, _MOST_LOCAL_WAVES), 3))
        local = [
            body.after_beats(beats, n, rate, *shape) * (1 + 0.2 * body.band_noise(n, rate, 0.2, 2, rng))
            for shape in shapes
        ]
        under = (rows % len(local) == np.arange(len(local))) & (rows < session.channels)
        pulse = np.vstack([pulse, np.divide(local, np.std(local))])
        mix = np.hstack([mix, session.local_pulse / 2 * under * rng.standard_normal(rows.shape)])
    if session.pump:
        pulse = np.vstack([pulse, pump_vibrations(n, rate, rng)])
        mix = np.hstack([mix, session.pump / 2 * rng.standard_normal((len(mix), 4))])
    return as_float32(pulse), as_float32(mix)


def _harmonic_drift(
    session: Session, waves: Floats, couplings: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each waveform's low band times a slow course of its own, and the mix of those."""
    if not session.harmonic_drift:
        return waves[:0], couplings[:, :0]
    times = np.arange(waves.shape[1]) / session.rate
    knots = np.arange(math.ceil(session.seconds) + 600)
    courses = [np.interp(times, knots, body.band_noise(len(knots), 1, 0.002, 0.01, rng)) for _ in waves]
    low = in_band(waves, session.rate, 5, 40) * (abs(waves).sum(axis=0) > 0)
    return as_float32(low * courses), as_float32(
        session.harmonic_drift * couplings * rng.standard_normal(couplings.shape)
    )
