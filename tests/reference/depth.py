"""Recordings for the tests of references and montages."""

from dataclasses import replace

import numpy as np

import eegkit

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2"


def named(names, types=None, count=400, data=None, **marks):
    """Noise at 100 Hz. A mark such as bad="A1" sets that channel's flag."""
    names = names.split() if isinstance(names, str) else names
    data = np.random.default_rng(0).laplace(size=(len(names), count)) if data is None else data
    recording = eegkit.from_array(data, 100, names, types)
    channels = [replace(c, **{mark: c.name == name for mark, name in marks.items()}) for c in recording.channels]
    return recording.replace(channels=channels)


def names_of(recording):
    return [channel.name for channel in recording.channels]


def findings(recording):
    return recording.history[-1].findings
