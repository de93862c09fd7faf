"""Reference estimation beside refsig, the memory of the preset `ieeg`, and the repair of scalp channels beside MNE."""

import contextlib
import io
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import eegkit
from benchmarks import presets
from benchmarks.common import SHARED, measure_eegkit, print_table, race, shared_script
from eegkit.plugin import scalp_positions
from eegkit_reference import avg, calc, find

ESTIMATES = {"avg": avg, "find": find, "calc": calc}
UHER_MIXING = np.array(
    [
        [-1.5, 2.0, 1.6, 1, 1.1, -1.3],
        [-1.2, 0.7, -1.9, 1, 2.3, 1.8],
        [1.3, 2.4, -2.0, 1, -0.9, 1.1],
        [3.0, 2.0, 0.8, 1, 2.1, -1.8],
        [-0.4, -1.4, 1.6, 1, 0.8, -1.7],
    ]
)


def square_mixture(size, count, seed=0):
    """Channels, and the source that enters each with gain 1."""
    random = np.random.default_rng(seed)
    mixing, sources = random.normal(size=(size, size)), random.laplace(size=(size, count))
    mixing[:, 0] = 1
    return mixing @ sources, sources[0]


def uher_mixture(ecg, seed=0):
    """Uher's first experiment: four periodic sources, the ECG and impulses, all of unit variance, in five channels."""
    random, seconds = np.random.default_rng(seed), np.arange(len(ecg)) / 5000
    cycles = np.outer(random.uniform(3, 40, 4), seconds) % 1
    waves = np.sin(2 * np.pi * cycles[0]), cycles[1] < 0.5, cycles[2], abs(cycles[3] - 0.5)
    impulses = random.normal(size=len(ecg)) * (random.random(len(ecg)) < 0.01)
    sources = np.array([*waves[:3], ecg, waves[3], impulses])
    sources = (sources - sources.mean(1, keepdims=True)) / sources.std(1, keepdims=True)
    return UHER_MIXING @ sources, sources[3]


def real_ecg(shared, rate, count):
    import wfdb
    from scipy.signal import resample_poly

    record = wfdb.rdrecord(str(shared / "data/ecg/mitdb/100"), sampto=30 * 360, channels=[0])
    return resample_poly(record.p_signal[:, 0] - record.p_signal.mean(), rate, 360)[:count]


def real_shafts(shared):
    recording = eegkit.read(shared / "data/ieeg/sample_seeg.edf")
    names = [channel.name for channel in recording.channels]
    return {s: recording.get(channels=[n for n in names if n.startswith(f"{s}'")]).astype(float) for s in "LNFOGX"}


def gain(estimate, truth):
    return np.cov(estimate, truth)[0, 1] / np.var(truth, ddof=1)


def error(estimate, truth):
    return np.std(estimate - truth) / np.std(truth)


def _quietly(function, *arguments):
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments)


def _speed():
    from refsig import getref

    rows = []
    for name, ours in ESTIMATES.items():
        # refsig's find takes minutes on the larger size.
        data, truth = square_mixture(16, 50_000 if name == "find" else 500_000)
        contenders = {"refsig": partial(_quietly, getattr(getref, name), data), "eegkit": partial(ours, data)}
        (slow, theirs), (quick, own) = race(contenders, 1 if name == "find" else 2).values()
        gains = f"{gain(theirs, truth):.3f}", f"{gain(own, truth):.3f}"
        rows.append([f"`{name}`", f"{len(truth):,}", f"{slow:.3g} s", f"{quick:.3g} s", f"{slow / quick:.0f}", *gains])
    header = ["function", "samples", "refsig", "eegkit", "times as fast", "refsig's gain", "eegkit's gain"]
    print_table("A square mixture of 16 channels", header, rows)


def _memory():
    rows = []
    for minutes in (10, 40):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "depth.vhdr")
            eegkit.write(presets.ieeg(60 * minutes), source)
            seconds, megabytes = measure_eegkit("run", "ieeg", source, "-o", Path(folder, "clean.parquet"))
        rows.append([minutes, f"{seconds:.1f} s", f"{megabytes:.0f} MB"])
    print_table("eegkit run ieeg, 96 contacts at 1 kHz", ["minutes", "time", "peak memory"], rows)


def _real_references():
    from refsig import getref

    shafts = real_shafts(SHARED)
    worst = max(error(calc(data), _quietly(getref.calc, data)) for data in shafts.values())
    print(f"\ncalc differs from refsig's on the real shafts by at most {worst:.1e} of its RMS")
    sine, ecg = 50 * np.sin(2 * np.pi * 200 * np.arange(20_000) / 1000), real_ecg(SHARED, 1000, 20_000)
    ecg *= 50 / ecg.std()
    scenes = {
        "Uher's mixture, 10 seeds": [uher_mixture(real_ecg(SHARED, 5000, 50_000), seed) for seed in range(10)],
        "sine on each real shaft": [(data + sine, sine) for data in shafts.values()],
        "ECG on each real shaft": [(data + ecg, ecg) for data in shafts.values()],
        "ECG on all 88 contacts": [(np.vstack(list(shafts.values())) + ecg, ecg)],
    }
    rows = []
    for title, cases in scenes.items():
        results = [[(_quietly(method, data), truth) for data, truth in cases] for method in ESTIMATES.values()]
        means = [np.mean([(error(*pair), gain(*pair)) for pair in pairs], axis=0) for pairs in results]
        rows.append([title, *(f"{a:.2f} / {b:.2f}" for a, b in means)])
    print_table("A known reference: error / gain", ["", *ESTIMATES], rows)
    whole = calc(np.vstack(list(shafts.values())))
    own = np.array([(np.std(calc(data)), np.corrcoef(calc(data), whole)[0, 1]) for data in shafts.values()]).round(2)
    print(f"\ncalc of all contacts has the RMS {whole.std():.2f}; of each shaft {own[:, 0]}, with r {own[:, 1]}")


STEPS = ("reference-avg", "reference-calc", "reference-adaptive")


def planted_errors(shared, size, spread):
    """A real ECG as the reference of 88 real contacts, beside a rhythm that reaches each with the gain 1 +- `spread`.

    `size` and the errors are in units of the median contact's RMS, which is also the rhythm's.
    """
    from scipy import signal

    random, brain = np.random.default_rng(0), np.vstack(list(real_shafts(shared).values()))
    brain -= brain.mean(axis=1, keepdims=True)
    unit, ecg = np.median(brain.std(axis=1)), real_ecg(shared, 1000, 20_000)
    rhythm = signal.sosfiltfilt(signal.butter(3, [6, 12], "band", fs=1000, output="sos"), random.normal(size=len(ecg)))
    brain += np.outer(1 + spread * random.normal(size=len(brain)), unit * rhythm / rhythm.std())
    recording = eegkit.from_array(brain + size * unit * ecg / ecg.std(), 1000, list(map(str, range(88))), "seeg")
    return {step: np.std(_quietly(eegkit.apply, recording, step).get() - brain) / unit for step in STEPS}


def _harm():
    cases, rows = shared_script("real_cases"), []
    for step in STEPS:
        pipeline = eegkit.Pipeline([{"method": "notch"}, {"method": "bad-channels"}, {"method": step}])
        found = _quietly(cases.reference, pipeline.run).values()
        rows.append([f"`{step}`", *("{:.2f}, {:.2f}; {:.1f}".format(*figures.values()) for figures in found)])
    print_table("Real contacts: floors; leak", ["method", "Zurich", "MNE's sample"], rows)
    planted = {(size, spread): planted_errors(SHARED, size, spread) for size in (1, 4) for spread in (0, 0.3)}
    rows = [[*case, *(f"{value:.2f}" for value in errors.values())] for case, errors in planted.items()]
    print_table("A real ECG as the reference: error", ["ECG", "spread", *(f"`{step}`" for step in STEPS)], rows)


def _repair():
    import mne

    rows = []
    for name in ("Subject00_1", "Subject22_1", "eeg_burst_eg"):
        recording = eegkit.apply(eegkit.read(SHARED / f"data/eeg/{name}.edf"), "bandpass")
        placed = list(scalp_positions(recording.channels))
        names = [recording.channels[row].name.removeprefix("EEG ").removesuffix("-Ref") for row in placed]
        data = recording.get(0, 30_000, placed).astype(float)
        data -= data.mean(0)
        raw = mne.io.RawArray(data, mne.create_info(names, recording.rate, "eeg"), verbose="error")
        _quietly(raw.set_montage, "standard_1020")
        ours, theirs = [], []
        for row, channel in enumerate(names):
            ours.append(eegkit.apply(eegkit.from_array(data, recording.rate, names), "interpolate", channels=channel))
            raw.info["bads"] = [channel]
            theirs.append(raw.copy().interpolate_bads(verbose="error").get_data()[row])
        ours = [result.get(channels=row)[0] for row, result in enumerate(ours)]
        rows.append([name, *(f"{error(np.array(result), data):.2f}" for result in (theirs, ours))])
    print_table("Each of 19 channels rebuilt from the others: error", ["", "MNE", "eegkit"], rows)


def main():
    if SHARED.is_dir():
        _harm()
        _real_references()
        _repair()
    _memory()
    _speed()
