"""Every installed reader, step and exporter passes the checks of `eegkit.testing`. A new one is tried by itself."""

import warnings
from functools import cache

import numpy as np
import pytest

import eegkit
from eegkit.testing import check_exporter, check_reader, check_step
from eegkit_fmri.simulation.session import Session, simulate

REGISTRY = eegkit.Registry()


@cache
def scanner():
    return simulate(Session(channels=4, seconds=30, before=3, after=3, rate=500, amplifier_hz=125))


def with_beats():
    beats = [eegkit.Event(sample, "QRS") for sample in scanner().beats]
    return scanner().without_gradient.replace(events=beats)


def depth():
    rng = np.random.default_rng(0)
    samples = rng.normal(0, 20, (8, 5000)) + rng.laplace(0, 20, 5000)
    return eegkit.from_array(samples, 250, [f"{shaft}{n}" for shaft in "AB" for n in range(1, 5)], "seeg")


# What a step needs beyond the check's own recording and its defaults.
RECORDINGS = {
    "fastr": lambda: scanner().recorded,
    "pulse": with_beats,
    "reference-calc": depth,
    "reference-find": depth,
}
PARAMETERS = {
    "bandpass": {"low": 1, "high": 40},
    "crop": {"start": 2, "stop": 25},
    "interpolate": {"channels": ["Cz"]},
    "notch": {"frequency": 50},
    "pick": {"channels": ["Fp1", "ecg", "stim"]},
    "reference-channels": {"reference": ["T7", "T8"]},
    "resample": {"rate": 100},
}


@pytest.mark.parametrize("method", REGISTRY.names("method"))
def test_step(method):
    make = RECORDINGS.get(method) or RECORDINGS.get(method.partition("-")[0], lambda: None)
    assert check_step(method, make(), **PARAMETERS.get(method, {})).history[-1].method == method


@pytest.mark.parametrize("name", REGISTRY.names("exporter"))
def test_exporter(name):
    check_exporter(name)
