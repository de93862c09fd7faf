"""The step `qrs` beside SleepECG and NeuroKit2: F1 within 150 ms, and time."""

import warnings
from functools import partial

import numpy as np

import eegkit
from benchmarks.common import SHARED, print_table, race
from eegkit_fmri.simulation.session import Session, simulate

TOLERANCE = 0.15
BEAT_SYMBOLS = set("NLRBAaJSVrFejnE/fQ?")


def labelled_records(folder, annotator, leads):
    """(microvolts, rate, labelled beats) for the given leads of each WFDB record."""
    import wfdb

    records = []
    for header in sorted(folder.glob("*.hea")):
        stem = str(header.with_suffix(""))
        record, labels = wfdb.rdrecord(stem), wfdb.rdann(stem, annotator)
        beats = labels.sample[[symbol in BEAT_SYMBOLS for symbol in labels.symbol]]
        records += [(1000 * record.p_signal[:, lead], record.fs, beats) for lead in leads]
    return records


def simulated_records():
    scenes = [simulate(Session(channels=1, seconds=300, bpm=bpm, seed=bpm)) for bpm in (35, 60, 90, 140, 200)]
    return [(scene.brain.get(channels="ecg")[0], scene.brain.rate, scene.beats) for scene in scenes]


def count_matches(found, truth, tolerance):
    """Each beat is matched at most once."""
    matches, index = 0, 0
    for beat in truth:
        while index < len(found) and found[index] < beat - tolerance:
            index += 1
        if index < len(found) and found[index] <= beat + tolerance:
            matches, index = matches + 1, index + 1
    return matches


def f1(records, detections):
    pairs = list(zip(records, detections, strict=True))
    matches = sum(count_matches(found, truth, TOLERANCE * rate) for (_, rate, truth), found in pairs)
    return 2 * matches / sum(len(found) + len(truth) for (_, _, truth), found in pairs)


def run_qrs(recording, **parameters):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "qrs: ")
        return eegkit.apply(recording, "qrs", **parameters)


def beats_of(result):
    return np.array([event.sample for event in result.events if event.label == "QRS"])


def compare(title, records):
    import neurokit2
    import sleepecg

    def ours(signal, rate, **parameters):
        try:
            return beats_of(run_qrs(eegkit.from_array(signal, rate, ["ECG"]), **parameters))
        except eegkit.EegkitError:
            return np.array([])  # A refusal misses every beat.

    def neurokit(signal, rate):
        return neurokit2.ecg_peaks(neurokit2.ecg_clean(signal, int(rate)), int(rate))[1]["ECG_R_Peaks"]

    detectors = {
        "SleepECG": sleepecg.detect_heartbeats,
        "NeuroKit2": neurokit,
        "`qrs`": ours,
        "`qrs`, published settings": lambda *given: ours(*given, low=7, threshold=0.6, recover=False, source="ecg"),
    }
    raced = []
    for signal, rate, _ in records:
        runs = {name: partial(detector, signal, rate) for name, detector in detectors.items()}
        raced.append(race({"NeuroKit2": runs.pop("NeuroKit2")}, rounds=1) | race(runs))
    seconds = {name: sum(turn[name][0] for turn in raced) for name in detectors}
    rows = [
        [
            name,
            f"{f1(records, [turn[name][1] for turn in raced]):.4f}",
            f"{took:.3f}",
            f"{seconds['SleepECG'] / took:.1f}",
        ]
        for name, took in seconds.items()
    ]
    print_table(title, ["detector", "F1", "seconds", "speed over SleepECG's"], rows)


def from_the_pulse():
    rows = []
    for channels, bpm in ((1, 68), (4, 68), (32, 40), (32, 68), (32, 150)):
        scene = simulate(Session(channels=channels, rate=250, amplifier_hz=100, seconds=300, bpm=bpm))
        found = beats_of(run_qrs(scene.without_gradient, source="eeg"))
        lags = found - scene.beats[abs(found[:, None] - scene.beats).argmin(axis=1)]
        lag = np.median(lags)
        score = f1([(None, 250, scene.beats)], [found - lag])
        rows.append([channels, bpm, f"{score:.4f}", f"{4 * lag:.0f}", f"{4 * np.std(lags):.1f}"])
    header = ["channels", "bpm", "F1 after removing the lag", "lag behind R (ms)", "its spread (ms)"]
    print_table("Beats from a simulated pulse artifact, whose own delay has a spread of 8 ms", header, rows)


def main():
    compare("Simulated scanner ECG, 35 to 200 bpm", simulated_records())
    if (folder := SHARED / "data" / "ecg").is_dir():
        compare("MIT-BIH, 24 records, first lead", labelled_records(folder / "mitdb", "atr", [0]))
        compare("MIT-BIH, 24 records, second lead", labelled_records(folder / "mitdb", "atr", [1]))
        compare("ECG in a 3 T scanner, three leads", labelled_records(folder / "scanner-3t", "qrs", [0, 1, 2]))
    from_the_pulse()
