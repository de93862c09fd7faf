"""Scanner recordings with a known truth: the project's own, and those of ../shared where it is present."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

import eegkit
from benchmarks.common import shared_script
from eegkit_fmri.simulation.scanner import Sequence
from eegkit_fmri.simulation.score import in_band
from eegkit_fmri.simulation.session import REALISTIC, Session, simulate

OWN = {
    "own: steady": Session(seconds=240),
    "own: restless": Session(
        sequence=Sequence(pause=0.05, slice_spread=0.01), seconds=240, moves=3, breathing=0.008, seed=1
    ),
    "own: realistic": Session(sequence=Sequence(pause=0.02), seconds=240, nods=4, loops=4, seed=2, **REALISTIC),
}


@dataclass(frozen=True)
class Scene:
    name: str
    scan: Path
    without_gradient: Path
    slices: np.ndarray
    beats: np.ndarray
    brain: np.ndarray
    score: Callable
    """score(cleaned, truth="gradient" or "pulse") gives the error of the whole scan, and of its first two volumes."""


def scenes(folder):
    """One at a time, each written into `folder`."""
    if script := shared_script("scanner_scene"):
        for name in script.SCENES:
            yield shared_scene(script, name, folder / name)
    for name, session in OWN.items():
        yield _own_scene(name, session, folder / name.removeprefix("own: "))


def shared_scene(script, name, folder, **changes):
    settings = replace(script.SCENES[name], **changes)
    script.make(settings, folder)
    with np.load(folder / "truth.npz") as known:
        volumes, beats, brain = known["volumes"], known["r_peaks"], known["brain"]
    period = (settings.tr - settings.pause) / settings.slices * settings.rate
    slices = np.rint(volumes[:, None] + period * np.arange(settings.slices)).ravel()

    def score(cleaned, truth="gradient"):
        return script.score(folder, cleaned, truth)

    return Scene(name, folder / "scan.vhdr", folder / "scan_nogradient.vhdr", slices, beats, brain, score)


def bore_scenes(folder):
    """Those with other sequences, the helium pump and wire loops; none without ../shared."""
    if script := shared_script("bore_scene"):
        for name in script.SCENES:
            yield _bore_scene(script, name, folder / name)
            shutil.rmtree(folder / name)


def _bore_scene(script, name, folder):
    """Its `score` also takes the samples' rate, and gives the error and the share of the spikes that is kept."""
    settings = script.SCENES[name]
    script.make(settings, folder)
    with np.load(folder / "truth.npz") as known:
        volumes, brain = known["volumes"], known["brain"]
    lags = (settings.first_slice_s + settings.slice_s * np.arange(settings.slices)) * settings.rate
    paths, slices = (folder / "scan.vhdr", folder / "scan_nogradient.vhdr"), np.rint(volumes[:, None] + lags).ravel()
    return Scene(name, *paths, slices, None, brain, partial(script.score, folder))


def _own_scene(name, session, folder):
    simulation, sequence, rate = simulate(session), session.sequence, session.rate
    eegkit.write(simulation.recorded, folder / "scan.vhdr")
    eegkit.write(simulation.without_gradient, folder / "scan_nogradient.vhdr")
    volumes = np.array([event.sample for event in simulation.recorded.events])
    slices = np.rint(volumes[:, None] + sequence.period * rate * np.arange(sequence.slices)).ravel()

    def score(cleaned, truth="gradient"):
        target = (simulation.without_gradient if truth == "gradient" else simulation.brain).get(channels="eeg")
        error = in_band(cleaned[: len(target)] - target, rate)[:, simulation.scan]
        size = in_band(target, rate)[:, simulation.scan].std()
        return error.std() / size, error[:, : round(2 * sequence.tr * rate)].std() / size

    paths = folder / "scan.vhdr", folder / "scan_nogradient.vhdr"
    return Scene(name, *paths, slices, simulation.beats, simulation.brain.get(), score)


def in_memory(path):
    """As the peers get it: read already."""
    recording = eegkit.read(path)
    names = [channel.name for channel in recording.channels]
    return eegkit.from_array(recording.get(), recording.rate, names, events=recording.events)
