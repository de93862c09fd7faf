"""`fastr` beside MNE's template subtraction and FACETpy's pipeline, on a real recording and on scenes."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np

import eegkit
from benchmarks.common import ROOT, print_table, race, shared_script
from benchmarks.scenes import bore_scenes, in_memory, scenes

FACETPY = ROOT / ".venv-facetpy" / "bin" / "python"
FACETPY_SCENES = ("drifting", "unsynced", "pump")  # It takes a minute and several gigabytes for each.
PUBLISHED = {"window": 30, "alternate": True, "scale": True, "basis": 4, "refine": False, "lowpass": 70, "anc": True}
PLAIN = {"epochs": "volume", "window": 30, "align": False, "basis": 0, "refine": False}


def mne_gradient(raw, volumes):
    return mne.preprocessing.remove_fmri_gradient_artifact(raw, volumes, tr_tol=2, verbose="error")


def facetpy(scene):
    """Its seconds and error, or None where `make bench` has not set up its environment."""
    if scene.name not in FACETPY_SCENES or not FACETPY.exists():
        return None
    folder = scene.scan.parent
    np.save(folder / "onsets.npy", scene.slices)
    script = Path(__file__).parent / "peers" / "run_facetpy.py"
    subprocess.run(
        [FACETPY, script, scene.scan, "onsets.npy", "facet.npz"], cwd=folder, check=True, capture_output=True
    )
    with np.load(folder / "facet.npz") as result:
        return float(result["seconds"]), scene.score(result["cleaned"])[0]


def measure(scene):
    recording = in_memory(scene.scan)
    raw, volumes = recording.to_mne(), np.array([event.sample for event in recording.events])
    timed = race({"own": lambda: eegkit.apply(recording, "fastr").get(), "mne": lambda: mne_gradient(raw, volumes)})
    (seconds, cleaned), (mne_seconds, theirs) = timed["own"], timed["mne"]
    error, start = scene.score(cleaned)
    published = scene.score(eegkit.apply(recording, "fastr", **PUBLISHED).get())[0]
    facet = facetpy(scene)
    peers = [f"{scene.score(samples)[0]:.2f}" for samples in (recording.get(), theirs.get_data() * 1e6)]
    facet_error, facet_time = "not run", "not run"
    if facet:
        facet_error, facet_time = f"{facet[1]:.3f}", f"{facet[0]:.1f} ({facet[0] / seconds:.0f} x)"
    return (
        [scene.name, *peers, facet_error, f"{published:.3f}", f"**{error:.3f}**", f"{start / error:.2f}"],
        [scene.name, f"{seconds:.2f}", f"{mne_seconds:.2f} ({mne_seconds / seconds:.1f} x)", facet_time],
    )


def by_mne(recording):
    volumes = np.array([event.sample for event in recording.events])
    whole = volumes + np.diff(volumes).max() < recording.n_samples
    return eegkit.from_mne(mne_gradient(recording.to_mne(), volumes[whole]))


def real(cases):
    contenders = {
        "MNE": by_mne,
        "plain template": lambda recording: eegkit.apply(recording, "fastr", **PLAIN),
        "published settings": lambda recording: eegkit.apply(recording, "fastr", **PUBLISHED),
        "**`fastr`**": lambda recording: eegkit.apply(recording, "fastr"),
    }
    figures = {name: cases.gradient(clean) for name, clean in contenders.items()}
    rows = [[name, *(f"{v:.{2 if key == 'kept' else 1}f}" for key, v in row.items())] for name, row in figures.items()]
    print_table("A real recording: slice harmonics in dB, and signal kept", ["method", *figures["MNE"]], rows)


def measure_in_bore(scene):
    recording, facet = in_memory(scene.scan), facetpy(scene)
    peer, own = (scene.score(each.get())[0] for each in (by_mne(recording), eegkit.apply(recording, "fastr")))
    return [scene.name, f"{peer:.2f}", f"{facet[1]:.2f}" if facet else "not run", f"**{own:.2f}**"]


def main():
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        if cases := shared_script("real_cases"):
            real(cases)
            header = ["scene", "MNE", "FACETpy", "`fastr`"]
            print_table("Harder scenes: error", header, map(measure_in_bore, bore_scenes(Path(folder))))
        errors, times = zip(*map(measure, scenes(Path(folder))), strict=True)
    header = ["scene", "not cleaned", "MNE", "FACETpy", "published settings", "`fastr`", "first two volumes / all"]
    print_table("Gradient artifact: error", header, errors)
    print_table("Gradient artifact: seconds", ["scene", "`fastr`", "MNE", "FACETpy"], times)
