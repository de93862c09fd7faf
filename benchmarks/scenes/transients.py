"""Simulated EEG of any size, with short artifacts or with sharp cerebral events. Amplitudes are in microvolts."""

import numpy as np
from scipy import signal

import eegkit

DEVIATION = 15


def electrodes(count):
    """Spread evenly over the upper half of a unit sphere; y points to the nose."""
    height, turn = 1 - (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])


def field(count, centre, width):
    gains = np.exp(-((electrodes(count) - centre) ** 2).sum(1) / (2 * width**2))
    return gains / gains.max()


def _anywhere(rng):
    point = rng.standard_normal(3)
    return np.r_[point[:2], abs(point[2])] / np.linalg.norm(point)


def background(channels=8, seconds=120, rate=256, seed=0):
    """Sources with smooth fields, 1/f spectra, a rhythm each and slowly changing power; and sensor noise."""
    rng = np.random.default_rng(seed)
    n, sources = round(seconds * rate), 24 + channels // 2
    frequencies, time = np.fft.rfftfreq(n, 1 / rate), np.arange(n) / rate
    band = (frequencies > 0.5) / np.sqrt((1 + (frequencies / 2) ** 1.5) * (1 + (frequencies / 45) ** 8))
    waves = np.empty((sources, n))
    for wave in waves:
        rhythm = 1 + rng.uniform(0, 4) * np.exp(-((frequencies - rng.uniform(5, 13)) ** 2) / 2)
        wave[:] = np.fft.irfft(np.fft.rfft(rng.standard_normal(n)) * band * rhythm, n)
        wave *= 1 + 0.4 * np.sin(2 * np.pi * (rng.uniform(0.03, 0.3) * time + rng.random()))
    eeg = np.column_stack([field(channels, _anywhere(rng), rng.uniform(0.3, 0.9)) for _ in waves]) @ waves
    return DEVIATION * (eeg / eeg.std() + 0.1 * rng.standard_normal(eeg.shape))


ARTIFACTS = {
    "pop": lambda u, rng: np.exp(-rng.uniform(3, 6) * u) * (1 - u**4),
    "step": lambda u, rng: signal.windows.tukey(len(u), 0.1),
    "bump": lambda u, rng: np.sin(np.pi * u**0.7) ** 2,
    "rocking": lambda u, rng: np.sin(2 * np.pi * rng.uniform(1, 4) * u**1.3) * np.sin(np.pi * u),
    "muscle": lambda u, rng: rng.laplace(size=len(u)) * np.sin(np.pi * u) ** 0.5,
}


def with_artifacts(truth, rate=256, seed=0, count=None, spread=False):
    """0.2 to 1.5 s long, with peaks of 7 to 20 deviations, on one channel or also on its three nearest.

    By default there are as many as 60 in 320 s.
    """
    rng = np.random.default_rng([seed, 1])
    dirty, (channels, n) = truth.copy(), truth.shape
    places, deviation = electrodes(channels), truth.std()
    for _ in range(round(60 / 320 * n / rate) if count is None else count):
        u = np.linspace(0, 1, round(rng.uniform(0.2, 1.5) * rate))
        wave = ARTIFACTS[rng.choice(list(ARTIFACTS))](u, rng)
        hit = np.argsort(((places - rng.choice(places)) ** 2).sum(1))[: 4 if spread else 1]
        gains = np.r_[1, rng.uniform(-0.3, 0.6, 3)][: len(hit)] * rng.choice([-1, 1]) * rng.uniform(7, 20) * deviation
        start = rng.integers(n - len(u))
        dirty[hit, start : start + len(u)] += np.outer(gains, wave / abs(wave).max())
    return dirty


def _hill(time, centre, width):
    """`width` is at half height."""
    return np.exp(-np.log(16) * ((time - centre) / width) ** 2)


def _spike(channels, time, rng, widths=(0.012, 0.035)):
    width = rng.uniform(*widths)
    wave = -_hill(time, 1, width) + 0.3 * _hill(time, 1 + 1.2 * width, 1.5 * width)
    wave -= rng.uniform(0.2, 0.6) * _hill(time, 1.15 + 2 * width, 0.16)
    return np.outer(field(channels, _anywhere(rng), rng.uniform(0.3, 0.6)), wave) * rng.uniform(6, 14)


def _spike_run(channels, time, rng):
    one = _spike(channels, time, rng)
    return sum(np.roll(one, round(k / 3 / time[1]), axis=1) for k in range(rng.integers(3, 7)))


def _k_complex(channels, time, rng):
    wave = -_hill(time, 1, rng.uniform(0.2, 0.3)) + 0.7 * _hill(time, 1.4, 0.4)
    return np.outer(field(channels, [0, 0.4, 0.9], rng.uniform(0.8, 1.1)), wave) * rng.uniform(6, 14)


def _spindle(channels, time, rng):
    wave = np.sin(2 * np.pi * rng.uniform(11, 15) * time) * _hill(time, 1.5, rng.uniform(0.4, 0.9))
    return np.outer(field(channels, [rng.uniform(-0.4, 0.4), 0, 0.9], 0.7), wave) * rng.uniform(2, 4)


def _burst(channels, time, rng):
    rate = 1 / time[1]
    activity = background(channels, len(time) / rate, rate, rng.integers(1 << 30)) / DEVIATION
    return activity * _hill(time, 2, rng.uniform(0.7, 1.6)) * rng.uniform(4, 8)


def _seizure(channels, time, rng):
    wave = np.sin(2 * np.pi * (3 * time - 0.1 * time**2)) ** 3 * np.sin(np.pi * time / time[-1])
    return np.outer(field(channels, _anywhere(rng), 0.45), wave) * rng.uniform(5, 10)


def _slow_wave(channels, time, rng):
    wave = -_hill(time, 1, 0.3) + 0.5 * _hill(time, 1.4, 0.4)
    return np.outer(field(channels, _anywhere(rng), 0.4), wave) * rng.uniform(6, 14)


CEREBRAL = {
    "spikes": _spike,
    "sharp waves": lambda channels, time, rng: _spike(channels, time, rng, (0.04, 0.09)),
    "runs of spikes at 3 Hz": _spike_run,
    "K-complexes": _k_complex,
    "spindles": _spindle,
    "bursts": _burst,
    "focal discharges of 6 s": _seizure,
    "focal slow waves": _slow_wave,
}


def cerebral_events(kind, shape, rate=256, seed=0):
    """One every 12 s, to be added to a background of that shape."""
    rng = np.random.default_rng([seed, 2])
    events, time = np.zeros(shape), np.arange(round(6 * rate)) / rate
    for start in range(round(3 * rate), shape[1] - len(time), round(12 * rate)):
        events[:, start : start + len(time)] = DEVIATION * CEREBRAL[kind](shape[0], time, rng)
    return events


def as_recording(samples, rate=256):
    return eegkit.from_array(samples, rate, [f"E{number + 1}" for number in range(len(samples))])


def score(truth, dirty, cleaned):
    """0 is perfect, and 1 is no gain."""
    return float(((cleaned - truth) ** 2).sum() / ((dirty - truth) ** 2).sum())


def harm(signal, cleaned):
    """The share of the energy that was changed."""
    return float(((cleaned - signal) ** 2).sum() / (signal**2).sum())
