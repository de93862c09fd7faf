"""The pulse methods beside MNE's PCA-OBS, and the whole chain, against the brain alone."""

import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np

import eegkit
from benchmarks.common import SHARED, print_table, race
from benchmarks.scenes import in_memory, scenes

CHAIN = [{"method": "fastr"}, {"method": "qrs"}, {"method": "pulse"}]
TEMPLATES = ["pulse-mean", "pulse-median", "pulse-gmean"]
DELAY = 0.21


def mne_pulse(raw, beats, components=4):
    times = beats / raw.info["sfreq"] + DELAY
    times = times[times < raw.times[-1] - 1]
    return mne.preprocessing.apply_pca_obs(raw, "eeg", qrs_times=times, n_components=components, verbose="error")


def evoked_share(recording, chain):
    """How much of a response of 6 uV, added 120 times at random, comes out of the chain."""
    rng, t = np.random.default_rng(0), np.arange(0, 0.6, 1 / recording.rate)
    wave = 6 * np.exp(-(((t - 0.3) / 0.07) ** 2)) - 5 * np.exp(-(((t - 0.12) / 0.025) ** 2))
    response = np.zeros(recording.n_samples, np.float32)
    for onset in rng.integers(0, recording.n_samples - len(t), 120):
        response[onset : onset + len(t)] += wave
    added = np.outer([rng.uniform(0.2, 1) * (channel.type == "eeg") for channel in recording.channels], response)
    names = [channel.name for channel in recording.channels]
    with_it = eegkit.from_array(np.float32(recording.get() + added), recording.rate, names, events=recording.events)
    return np.sum((eegkit.Pipeline(CHAIN).run(with_it).get() - chain) * added) / np.sum(added**2)


def measure(scene):
    def error(samples):
        return f"{scene.score(samples, 'pulse')[0]:.3f}"

    quiet, scan = in_memory(scene.without_gradient), in_memory(scene.scan)
    chain = eegkit.Pipeline(CHAIN).run(scan).get()
    own_beats = eegkit.Pipeline(CHAIN[1:]).run(quiet).get()
    best = [scene.name, error(quiet.get()), error(own_beats), error(chain), f"{100 * evoked_share(scan, chain):.1f} %"]

    marked, raw = quiet.replace(events=[eegkit.Event(int(beat), "QRS") for beat in scene.beats]), quiet.to_mne()
    published = [scene.name, *(error(eegkit.apply(marked, method).get()) for method in TEMPLATES)]
    for components in (1, 4):
        timed = race(
            {
                "own": lambda components=components: eegkit.apply(marked, "pulse-obs", components=components).get(),
                "mne": lambda components=components: mne_pulse(raw, scene.beats, components),
            },
            rounds=2 if components == 4 and scene.name == "drifting" else 1,
        )
        published.append(f"{error(timed['own'][1])} / {error(timed['mne'][1].get_data() * 1e6)}")
    (own, _), (peer, _) = timed["own"], timed["mne"]
    return best, [*published, f"{own:.2f} / {peer:.1f} ({peer / own:.0f} x)"]


def real_change(path):
    recording = eegkit.apply(eegkit.read(path), "qrs")
    before, after = (r.get(channels="eeg") for r in (recording, eegkit.apply(recording, "pulse")))
    return [path.name, f"{100 * np.sum((after - before) ** 2) / (before.var(axis=1).sum() * before.shape[1]):.2f} %"]


def main():
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        best, published = zip(*map(measure, scenes(Path(folder))), strict=True)
        real = [real_change(path) for path in sorted(SHARED.glob("data/eeg/*.edf"))]
    header = ["scene", "not cleaned", "`qrs`, `pulse`", "`fastr`, `qrs`, `pulse`", "evoked response kept"]
    print_table("Pulse artifact: error", header, best)
    obs = ["`pulse-obs` / MNE, 1 component", "4 components", "seconds at 4"]
    print_table("Published methods, given the true beats", ["scene", *(f"`{m}`" for m in TEMPLATES), *obs], published)
    if real:
        print_table("`pulse` on real EEG from outside a scanner", ["recording", "energy changed"], real)
