"""Small simulated recordings, under the names by which the manual's examples know them."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import scipy.io

import eegkit
from eegkit_fmri.simulation import body
from eegkit_fmri.simulation.session import Session, simulate
from tests.formats import builders, library_builders
from tests.reference.depth import TEN_TWENTY

RATE, SECONDS = 250, 24


def _mixed(names, seed):
    """Channels that share a few sources and a reference, and an ECG as the last."""
    rng, n = np.random.default_rng(seed), RATE * SECONDS
    waves = np.array([body.background(n, RATE, rng) for _ in range(4 + len(names))])
    samples = rng.normal(0, 10, (len(names), 4)) @ waves[:4] + 2 * waves[4:] + rng.laplace(0, 4, n)
    samples[-1] = body.heart_signals(body.heartbeats(SECONDS, 68, rng), n, RATE, rng)[0]
    return eegkit.from_array(samples.astype(np.float32), RATE, names)


@cache
def scalp():
    return _mixed([*TEN_TWENTY.split(), "EOG", "E65", "ECG"], 0)


@cache
def depth():
    return _mixed([*(f"{shaft}{number}" for shaft in ("A", "G'") for number in range(1, 5)), "EKG2"], 1)


@cache
def scan():
    return simulate(Session(channels=4, seconds=SECONDS, before=2, after=2, rate=500, amplifier_hz=125)).recorded


def cleaned():
    return eegkit.apply(scalp(), "highpass")


RECORDINGS = {"scan": scan, "depth": depth, "clean": cleaned, "night": scalp, "other": scalp, "rest": scalp}
VARIABLES = {
    "eegkit": lambda: eegkit,
    "recording": scalp,
    "original": scalp,
    "clean": cleaned,
    "data": lambda: depth().get()[:-1],
    "samples": lambda: depth().get()[:-1],
}
_RECORDING = rf"(?:{'|'.join(RECORDINGS)})\.(?:bdf|edf|fif|mff|parquet|set|txt|vhdr)\b"
INPUTS = re.compile(rf"(?<![\w/])({_RECORDING}|hands\.mat|task\.xdf|study\b)")


def recording_for(text):
    """What a page or a pipeline is meant for, told by the methods that it names."""
    if re.search(r'"(fastr|pulse[\w-]*)"', text):
        return scan()
    return depth() if re.search(r'"reference-(calc|find)"|shafts? ?=', text) else scalp()


def provide(name):
    """Writes an input into the current folder."""
    path = Path(name)
    if name == "study":
        for subject in ("sub-01", "sub-02"):
            eegkit.write(scalp(), path / subject / "eeg" / f"{subject}_task-rest_eeg.edf")
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"left": scalp().get(), "right": scalp().get(), "fs": RATE})
    elif path.suffix == ".xdf":
        stream = library_builders.xdf_stream(1, "BioSemi", "EEG", scalp().get(0, 500), np.arange(500) / RATE, RATE)
        library_builders.xdf(path, stream)
    elif path.suffix == ".txt":
        np.savetxt(path, scalp().get(0, 500).T, "%.2f")
    elif path.suffix == ".mff":
        recording = RECORDINGS[path.stem]()
        samples, bounds, rate = recording.get(), [0, recording.n_samples], round(recording.rate)
        events = [(event.sample * 10**6 // rate, "TREV", 1000) for event in recording.events]
        against_itself = np.zeros_like(samples[:1])
        folder = builders.mff(Path(), np.vstack([samples[:-1], against_itself]), bounds, events=events, rate=rate)
        builders.mff_pns(folder, samples[-1:], bounds, [("ECG", "uV")], rate=rate)
        folder.rename(path)
    else:
        eegkit.write(RECORDINGS[path.stem](), path)
