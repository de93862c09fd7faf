"""Brain, heart and head."""

import numpy as np

from eegkit.dsp.arrays import Floats, Indices, as_float32

# (seconds from the R apex, width, microvolts). In the scanner, flowing blood makes the T wave taller than the R wave.
_ECG_WAVES = ((-0.17, 0.03, 70), (-0.03, 0.01, -90), (0, 0.011, 800), (0.032, 0.011, -220), (0.25, 0.055, 900))
N_PULSE_SOURCES = 6


def background(n: int, rate: float, rng: np.random.Generator, peak_hz: float | None = None) -> Floats:
    """Noise of unit size with the falling spectrum of EEG, or a rhythm around `peak_hz`."""
    size = 1 << (n - 1).bit_length()
    hertz = np.fft.rfftfreq(size, 1 / rate)
    shape = hertz / (hertz + 0.5) / (hertz + 2) ** 0.9 if peak_hz is None else np.exp(-0.5 * (hertz - peak_hz) ** 2)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(size, np.float32)) * as_float32(shape))[:n]
    return as_float32(noise / noise.std())


def heartbeats(seconds: float, bpm: float, rng: np.random.Generator) -> Floats:
    """The times of the R apexes; the rate wanders and follows the breath."""
    count = int(seconds * bpm / 60 * 1.3) + 2
    beat = np.arange(count)
    intervals = (
        60 / bpm * (1 + 0.05 * np.sin(beat * 1.4) + 0.05 * np.sin(beat / 17) + 0.025 * rng.standard_normal(count))
    )
    times: Floats = np.cumsum(intervals) - 0.3 * intervals[0]
    return times[times < seconds]


def heart_signals(beats: Floats, n: int, rate: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The ECG in microvolts, and the sources of the pulse artifact, which vary in size and delay from beat to beat."""
    ecg, sources = np.zeros(n, np.float32), np.zeros((N_PULSE_SOURCES, n), np.float32)
    at: Indices = np.rint(beats * rate).astype(int)[:, None] + np.arange(int(-0.3 * rate), int(0.95 * rate))
    inside, since = (at >= 0) & (at < n), at / rate - beats[:, None]
    breath = np.sin(2 * np.pi * 0.27 * beats)[:, None]
    stretch = np.sqrt(np.median(np.diff(beats))) if len(beats) > 1 else 1.0
    shape = sum(size * np.exp(-0.5 * ((since - t * (stretch if t > 0.1 else 1)) / w) ** 2) for t, w, size in _ECG_WAVES)
    np.add.at(ecg, at[inside], as_float32((shape * (1 + 0.06 * breath))[inside]))
    delay = 0.008 * rng.standard_normal((len(beats), 1))
    for number, source in enumerate(sources):
        centre, width, hertz = rng.uniform([0.18, 0.05, 2.5], [0.42, 0.11, 10])
        lag = since - centre - delay
        gain = 0.8**number * (1 + rng.uniform(-0.12, 0.12) * breath + 0.07 * rng.standard_normal(breath.shape))
        wave = gain * np.exp(-0.5 * (lag / width) ** 2) * np.sin(2 * np.pi * hertz * lag + rng.uniform(0, 6))
        np.add.at(source, at[inside], as_float32(wave[inside]))
    return ecg, sources


def band_noise(n: int, rate: float, low: float, high: float, rng: np.random.Generator) -> Floats:
    """Of unit size."""
    size = 1 << (n - 1).bit_length()
    hertz = np.fft.rfftfreq(size, 1 / rate)
    shape = (hertz / low) ** 2 / (1 + (hertz / low) ** 2) / (1 + (hertz / high) ** 4)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * shape)[:n]
    return as_float32(noise / noise.std())


def after_beats(beats: Floats, n: int, rate: float, delay: float, width: float, hertz: float = 0.0) -> Floats:
    """A Gaussian bump, or a burst of so many Hz, at `delay` seconds after each beat."""
    at = np.rint((beats[:, None] + delay) * rate).astype(int) + np.arange(
        -round(4 * width * rate), round(4 * width * rate)
    )
    inside, lag = (at >= 0) & (at < n), at / rate - beats[:, None] - delay
    wave = np.exp(-0.5 * (lag / width) ** 2) * np.cos(2 * np.pi * hertz * lag)
    return np.bincount(at[inside], wave[inside], n).astype(np.float32)


def nods(n: int, rate: float, count: int, rng: np.random.Generator) -> Floats:
    """(3, n): the speed of brief turns of the head about its axes, in units of the pulse's."""
    speed = np.zeros((3, n), np.float32)
    for when in (np.arange(count) + rng.uniform(0.3, 0.7, count)) / max(1, count) * n / rate:
        speed += np.outer(12 * rng.standard_normal(3), after_beats(np.array([when]), n, rate, 0, 0.25, 1.3))
    return speed


def head_pose(n: int, rate: float, moves: int, breathing: float, rng: np.random.Generator) -> Floats:
    """(2, n): the relative change of the artifact as the head sinks, breathes, and now and then nods."""
    t = np.arange(n) / rate
    pose = np.array([0.003 * np.sin(t / 150), breathing * np.sin(2 * np.pi * 0.27 * t + np.sin(t / 7))])
    for when in rng.uniform(0.15, 0.85, moves) * t[-1]:
        settled, overshoot = rng.standard_normal((2, 2, 1)) * [[[0.025]], [[0.04]]]
        pose += settled * (1 + np.tanh((t - when) / 0.15)) / 2 + overshoot * np.exp(-(((t - when) / 0.3) ** 2))
    return as_float32(pose)
