"""Simulated blinks and saccades on any cap. Their fields are not those of the model in `blinks`."""

import numpy as np

import eegkit
from benchmarks.scenes import transients
from eegkit.plugin import scalp_positions

TEN_TWENTY = ["Fp1", "F3", "C3", "P3", "F7", "T3", "T5", "O1", "Fz", "Cz", "Pz"]
TEN_TWENTY += ["Fp2", "F4", "C4", "P4", "F8", "T4", "T6", "O2"]
EIGHT = ["Fp1", "Fp2", "C3", "C4", "T3", "T4", "O1", "O2"]


def cap(count):
    """8 and 19 channels bear 10-20 names, and other counts have positions."""
    if count in (8, 19):
        return [eegkit.Channel(name) for name in (EIGHT if count == 8 else TEN_TWENTY)]
    return [eegkit.Channel(f"E{n + 1}", position=tuple(0.09 * at)) for n, at in enumerate(transients.electrodes(count))]


def fields(channels):
    """Of a blink, 1 at Fp1, and of a look to the right, 1 at F8: each falls exponentially from the eyes."""
    places = np.array([*scalp_positions([*channels, eegkit.Channel("Fp1 "), eegkit.Channel("F8 ")]).values()])

    def near(x, y, width):
        return np.exp(-np.linalg.norm(places - [x, y, -0.3], axis=1) / width)

    up, side = near(-0.3, 0.95, 0.5) + near(0.3, 0.95, 0.5), near(0.7, 0.7, 0.4) - near(-0.7, 0.7, 0.4)
    return up[:-2] / up[-2], side[:-2] / side[-1]


def background(channels, seconds, rate, seed=0):
    places = np.array([*scalp_positions(channels).values()])
    sources = transients.background(48, seconds, rate, seed)
    gains = np.exp(-np.square(places[:, None] - transients.electrodes(48)).sum(2) / 0.1)
    noise = np.random.default_rng(seed).standard_normal((len(places), sources.shape[1]))
    return gains / gains.sum(1, keepdims=True) @ sources + noise


def blinks(n_samples, rate, seed=0, apart=5):
    """Their time course, of 100 to 300 microvolts, and the samples of their peaks."""
    rng, time = np.random.default_rng([seed, 2]), np.arange(n_samples) / rate
    peaks = np.arange(2.5, time[-1] - 2, apart)
    peaks += rng.uniform(-1, 1, len(peaks))
    course = np.zeros(n_samples)
    for peak in peaks:
        near = slice(round((peak - 0.5) * rate), round((peak + 1) * rate))
        phase = ((time[near] - peak) / rng.uniform(0.03, 0.06) + 3).clip(0)
        course[near] += rng.uniform(100, 300) * (phase / 3) ** 3 * np.exp(3 - phase)
    return course, np.rint(peaks * rate).astype(int)


def glances(n_samples, rate, seed=0):
    """Looks to either side, of 60 to 120 microvolts and about a second, between the blinks."""
    rng, time, course = np.random.default_rng([seed, 3]), np.arange(n_samples) / rate, np.zeros(n_samples)
    for start in np.arange(4.5, time[-1] - 3, 10):
        away, back = (np.clip((time - at) / 0.05, 0, 1) for at in (start, start + rng.uniform(0.6, 1.2)))
        course += rng.choice([-1, 1]) * rng.uniform(60, 120) * (away - back)
    return course


def recording_of(samples, rate, channels):
    return eegkit.from_array(samples, rate, [channel.name for channel in channels]).replace(channels=channels)


def scene(count=19, seconds=120, rate=256, seed=0):
    """The recording, the EEG without the blinks, and their peaks."""
    channels = cap(count)
    truth = background(channels, seconds, rate, seed)
    course, peaks = blinks(truth.shape[1], rate, seed)
    return recording_of(truth + np.outer(fields(channels)[0], course), rate, channels), truth, peaks
