"""The pulse methods beside MNE's PCA-OBS, and the whole chain, against the brain alone."""

import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np

import eegkit
from benchmarks.common import SHARED, print_table, race, shared_script
from benchmarks.scenes import bore_scenes, in_memory, scenes

PRESET = eegkit.Pipeline.load("fmri")
CHAIN = [{"method": "fastr"}, {"method": "qrs"}, {"method": "regress-loops", "optional": True}]
CHAIN += [{"method": "narrowband"}, {"method": "pulse"}]
BEFORE_PULSE = [{"method": "fastr"}, {"method": "resample", "rate": 250}, {"method": "qrs"}]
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


def by_mne(recording, components):
    marked = eegkit.Pipeline(BEFORE_PULSE).run(recording)
    beats = np.array([event.sample for event in marked.events if event.label == "QRS"])
    return eegkit.from_mne(mne_pulse(marked.to_mne(), beats, components))


CONTENDERS = {
    "`pulse-mean`": eegkit.Pipeline([*BEFORE_PULSE, {"method": "pulse-mean"}]).run,
    "MNE, 1 component": lambda recording: by_mne(recording, 1),
    "MNE, 4 components": lambda recording: by_mne(recording, 4),
    "**the preset**": PRESET.run,
}


def real_scan(cases):
    contenders = {"not cleaned": eegkit.Pipeline(BEFORE_PULSE).run, **CONTENDERS}
    rows = ([name, *(f"{value:.2f}" for value in cases.pulse(clean).values())] for name, clean in contenders.items())
    print_table("A real scan", ["method", "RMS (µV)", "signal kept"], rows)


def measure_in_bore(scene):
    recording = in_memory(scene.scan)
    scores = [scene.score(clean(recording).get(), "brain", 250) for clean in CONTENDERS.values()]
    return [scene.name, *(f"{error:.2f}; {kept:.2f}" for error, kept in scores)]


def real_change(path):
    recording = eegkit.apply(eegkit.read(path), "qrs")
    before = recording.get(channels="eeg")
    changes = [eegkit.apply(recording, method).get(channels="eeg") - before for method in ("pulse", "narrowband")]
    return [path.name, *(f"{100 * np.mean(change**2) / before.var(axis=1).mean():.2f} %" for change in changes)]


def main():
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        if cases := shared_script("real_cases"):
            real_scan(cases)
            rows = map(measure_in_bore, bore_scenes(Path(folder)))
            print_table("Harder scenes: error; spikes kept", ["scene", *CONTENDERS], rows)
        best, published = zip(*map(measure, scenes(Path(folder))), strict=True)
        real = [real_change(path) for path in sorted(SHARED.glob("data/eeg/*.edf"))]
    header = ["scene", "not cleaned", "from `qrs` on", "from `fastr` on", "evoked response kept"]
    print_table("Pulse artifact: error", header, best)
    obs = ["`pulse-obs` / MNE, 1 component", "4 components", "seconds at 4"]
    print_table("Published methods, given the true beats", ["scene", *(f"`{m}`" for m in TEMPLATES), *obs], published)
    if real:
        print_table("Real EEG from outside a scanner: energy changed", ["recording", "`pulse`", "`narrowband`"], real)
