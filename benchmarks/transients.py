"""`transients` beside its published form and meegkit's ASR: accuracy, harm, speed and memory."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

import eegkit
from benchmarks import presets
from benchmarks.common import SHARED, measure_eegkit, print_table, race, shared_script
from benchmarks.scenes import transients as scene
from eegkit_transients.cleaning import _kernels

PUBLISHED = {"extent": "segment", "threshold": 21, "segment": 2500 / 256}
FILES = {"adult 1": "Subject00_1.edf", "adult 2": "Subject22_1.edf", "newborn": "eeg_burst_eg.edf"}


def cleaned(samples, rate=256, **parameters):
    return eegkit.apply(scene.as_recording(samples, rate), "transients", **parameters).get()


def asr(samples, rate=256):
    """Calibrated on the recording itself, and fed a second at a time."""
    from meegkit.asr import ASR

    model = ASR(sfreq=rate, cutoff=20)
    model.fit(samples)
    return np.hstack([model.transform(samples[:, at : at + rate]) for at in range(0, samples.shape[1], rate)])


TOOLS = {"defaults": cleaned, "published": partial(cleaned, **PUBLISHED), "ASR": asr}


def anomality_twin(components):
    y = (abs(components) / abs(components).max(1, keepdims=True)) ** 10
    return np.log(y.mean(1) / np.median(y, axis=1))


def real_backgrounds(shared=SHARED):
    script = shared_script("transient_scene", shared)
    return {name: script.background(shared / "data/eeg" / file) for name, file in FILES.items()} if script else {}


def accuracy():
    cases = [("simulated", scene.background(8, 180), scene.with_artifacts)]
    cases += [(name, x, shared_script("transient_scene").add_transients) for name, x in real_backgrounds().items()]
    rows = []
    for name, truth, add in cases:
        dirty = [[add(truth, seed=seed, spread=spread) for seed in range(3)] for spread in (False, True)]
        rows.append([name])
        for tool in TOOLS.values():
            scores = [np.mean([scene.score(truth, x, tool(x)) for x in some]) for some in dirty]
            rows[-1].append(" / ".join(f"{value:.3f}" for value in [*scores, scene.harm(truth, tool(truth))]))
    print_table("Score on one channel / score when spread / harm", ["EEG", *TOOLS], rows)


def sizes():
    rows = []
    for channels, rate in [(4, 256), (8, 100), (8, 1000), (19, 200), (64, 500), (256, 250)]:
        truth = scene.background(channels, 120, rate, seed=11)
        dirty = scene.with_artifacts(truth, rate, seed=11, spread=True)
        seconds, result = race({"": partial(cleaned, dirty, rate)}, 1)[""]
        figures = scene.score(truth, dirty, result), scene.harm(truth, cleaned(truth, rate))
        rows.append([channels, f"{rate} Hz", *(f"{value:.3f}" for value in figures), f"{seconds:.2f} s"])
    print_table("120 s of simulated EEG", ["channels", "rate", "score", "harm", "time"], rows)


def cerebral():
    truths, rows = [scene.background(channels, 180, seed=12) for channels in (8, 19)], []
    for kind in scene.CEREBRAL:
        rows.append([kind])
        for tool in list(TOOLS.values())[:2]:
            pairs = [(x + e, e) for x in truths for e in [scene.cerebral_events(kind, x.shape, seed=12)]]
            rows[-1] += [" / ".join(f"{((tool(x) - x) ** 2).sum() / (e**2).sum():.2f}" for x, e in pairs)]
    print_table("Energy changed, over that of the events: 8 / 19 channels", ["events", "defaults", "published"], rows)


def whole_recordings():
    rows = []
    for path in [*(SHARED / "data/eeg" / file for file in FILES.values()), SHARED / "data/ieeg/sample_seeg.edf"]:
        before = eegkit.apply(eegkit.read(path), "highpass", cutoff=0.5)
        rows.append([path.name])
        for parameters in ({}, PUBLISHED):
            after = eegkit.apply(before, "transients", **parameters)
            harm = scene.harm(before.get(channels="eeg"), after.get(channels="eeg"))
            rows[-1].append(f"{after.history[-1].findings['removed']} / {harm:.3f}")
    print_table("Real recordings, all channels: removals / harm", ["file", "defaults", "published"], rows)


def real_cerebral_events():
    depth = eegkit.apply(eegkit.read(SHARED / "data/ieeg/sample_seeg.edf"), "highpass", cutoff=0.5).get(channels="eeg")
    fast = abs(signal.sosfiltfilt(signal.butter(2, [15, 80], "band", fs=1000, output="sos"), depth[2]))
    spikes = signal.find_peaks(fast[40:-40], height=8 * np.median(fast), distance=150)[0][:, None] + np.arange(80)
    newborn = real_backgrounds()["newborn"]
    envelope = np.sqrt(np.convolve((newborn**2).mean(0), np.ones(256), "same"))
    bursts, tools, rows = envelope > 3 * np.median(envelope), list(TOOLS.values())[:2], []
    for contacts in (88, 8):
        heights = [np.ptp(tool(depth[:contacts], 1000)[2, spikes], axis=1) for tool in tools]
        left = [height / np.ptp(depth[2, spikes], axis=1) for height in heights]
        label = f"height of {len(spikes)} spikes with {contacts} contacts: median / least"
        rows.append([label, *(f"{np.median(share):.2f} / {share.min():.2f}" for share in left)])
    energies = [(tool(newborn)[:, bursts] ** 2).sum() / (newborn[:, bursts] ** 2).sum() for tool in tools]
    rows.append(["energy of the newborn's bursts", *(f"{share:.2f}" for share in energies)])
    print_table("What is left of real cerebral events", ["measure", "defaults", "published"], rows)


def real_discharges():
    """Those of real_cases.py, which the rules were developed on; and the mean waves of two more patterns."""
    cases, rows = shared_script("real_cases"), []
    clips = [cases.pattern(SHARED / f"data/clinical/patterns/{name}.mat") for name in ("SZ_sample1", "LRDA_sample1")]
    seizure, delta = ([cases.mean_discharge(clip, 200)] for clip in clips)
    filters = [{"method": "notch"}, {"method": "highpass", "cutoff": 0.3}]
    cleaners = [eegkit.Pipeline([*filters, {"method": "transients"} | more]).run for more in ({}, PUBLISHED)]
    for name, shapes in {
        "spikes and periodic discharges": None,
        "a seizure's wave": seizure,
        "a frontal slow wave": delta,
    }.items():
        counts = [list(cases.discharges(clean, shapes).values()) for clean in cleaners]
        rows.append(
            [f"{name}, lost of {counts[0][0][1]}", *(" / ".join(str(lost) for lost, _ in own) for own in counts)]
        )
    kept = [cases.sleep(clean) for clean in cleaners]
    rows += [[f"{name}, share kept", *(f"{own[name]:.2f}" for own in kept)] for name in kept[0]]
    print_table("Real events: 19 / 8 / 8 bipolar channels", ["events", "defaults", "published"], rows)


def speed():
    dirty = scene.with_artifacts(scene.background(8, 180))
    times = {name: best for name, (best, _) in race({k: partial(f, dirty) for k, f in TOOLS.items()}, 5).items()}
    rows = [[name, f"{seconds:.3f} s", f"{times['ASR'] / seconds:.1f}"] for name, seconds in times.items()]
    print_table("180 s of 8 channels", ["tool", "time", "times as fast as ASR"], rows)
    segment = dirty[:, :2560].copy()
    kernel, twin = race({f: partial(f, segment) for f in (_kernels.anomality, anomality_twin)}, 200).values()
    row = [f"{1e6 * kernel[0]:.0f} µs", f"{1e6 * twin[0]:.0f} µs", f"{twin[0] / kernel[0]:.1f}"]
    print_table("Anomality of 8 x 2560 samples", ["kernel", "NumPy", "ratio"], [row])


def memory():
    rows = []
    for hours in (8, 24):
        with tempfile.TemporaryDirectory() as name:
            day, out = Path(name) / "day.vhdr", Path(name) / "clean.parquet"
            eegkit.write(presets.neonatal(hours * 3600), day)
            seconds, megabytes = measure_eegkit("run", "neonatal", day, "-o", out, "--quiet")
        rows.append([f"{hours} h", f"{seconds:.0f} s", f"{megabytes:.0f} MB"])
    print_table("Preset `neonatal`, 8 channels, from BrainVision to Parquet", ["length", "time", "peak memory"], rows)


def main():
    real = [real_discharges, whole_recordings, real_cerebral_events] if SHARED.is_dir() else []
    for table in (accuracy, sizes, cerebral, *real, speed, memory):
        table()
