"""Recordings for the filters' tests."""

from itertools import pairwise

import numpy as np

import eegkit


def recording_of(data, rate, pauses=(), **options):
    data = np.atleast_2d(data)
    recording = eegkit.from_array(data, rate, [f"E{row}" for row in range(len(data))], **options)
    bounds = pairwise([0, *pauses, data.shape[1]])
    return recording.replace(segments=[eegkit.Segment(a, b, a / rate + 10 * n) for n, (a, b) in enumerate(bounds)])


def tones(frequencies, rate, count):
    return np.cos(2 * np.pi * np.outer(frequencies, np.arange(count) / rate) + 1)


def noise(*shape, seed=0):
    return 10 * np.random.default_rng(seed).normal(size=shape)


def in_blocks(recording, block):
    starts = range(0, recording.n_samples, block)
    return np.hstack([recording.get(at, min(at + block, recording.n_samples)) for at in starts])


def impulse_response(method, rate, half, **parameters):
    impulse = np.zeros(4 * half + 1)
    impulse[2 * half] = 1
    return eegkit.apply(recording_of(impulse, rate), method, **parameters).get()[0, half:-half]


def gains(taps, frequencies, rate):
    """Complex, so that a phase shift shows."""
    return np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(taps)) - len(taps) // 2) / rate) @ taps
