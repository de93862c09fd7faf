"""ECGs with known R apexes, and how found beats compare with them."""

import warnings

import numpy as np

import eegkit
from eegkit_fmri.simulation.body import background


def rhythm(kind, bpm, seconds, seed=0):
    """The times of the beats."""
    rng, count = np.random.default_rng(seed), int(seconds * bpm / 30) + 4
    shares = {
        "sinus": 1 + 0.04 * np.sin(np.arange(count) * 1.3) + 0.015 * rng.standard_normal(count),
        "fibrillation": rng.uniform(0.55, 1.45, count),
        "bigeminy": np.resize([0.62, 1.38], count),
    }[kind]
    times = 0.4 + np.cumsum(np.append(0, shares)) * 60 / bpm
    return times[times < seconds - 0.3]


def ecg(times, seconds, rate, t_wave=300, s_wave=250, noise=15, seed=0):
    """In microvolts, with an R wave of 1000. The T wave comes earlier and is narrower as the heart speeds up."""
    rng, n = np.random.default_rng(seed), round(seconds * rate)
    pace = min(1.2, np.sqrt(np.median(np.diff(times))))
    waves = [(-0.17 * pace, 0.025 * pace, 100), (-0.028, 0.008, -100), (0, 0.01, 1000), (0.032, 0.01, -s_wave)]
    waves.append((0.28 * pace, 0.05 * pace, t_wave))
    signal = noise * background(n, rate, rng) + 150 * np.sin(2 * np.pi * 0.25 * np.arange(n) / rate)
    for time in times:
        at = np.arange(max(0, int((time - 0.4) * rate)), min(n, int((time + 0.7) * rate)))
        signal[at] += sum(size * np.exp(-0.5 * ((at / rate - time - lag) / width) ** 2) for lag, width, size in waves)
    return signal


def run(recording, **parameters):
    """The result of qrs, whose warnings stay in it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "qrs: ")
        return eegkit.apply(recording, "qrs", **parameters)


def on_ecg(signal, rate, **parameters):
    return run(eegkit.from_array(signal, rate, ["ECG"]), **parameters)


def marks(result):
    """In seconds."""
    return np.array([event.sample for event in result.events if event.label == "QRS"]) / result.rate


def doubts(result):
    bad = [event for event in result.events if event.label == "BAD_qrs"]
    return [(event.sample / result.rate, (event.sample + event.duration) / result.rate) for event in bad]


def unmatched(these, those, tolerance=0.03):
    """Those of `these` that have none of `those` nearby."""
    return these[abs(these[:, None] - those).min(axis=1) > tolerance]
