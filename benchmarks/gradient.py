"""`fastr` beside MNE's template subtraction and FACETpy's pipeline: error and time, from memory to memory."""

import subprocess
import tempfile
from pathlib import Path

import mne
import numpy as np

import eegkit
from benchmarks.common import ROOT, print_table, race
from benchmarks.scenes import in_memory, scenes

FACETPY = ROOT / ".venv-facetpy" / "bin" / "python"
FACETPY_SCENES = ("drifting", "own: restless")  # It takes most of a minute and several gigabytes for each.
PUBLISHED = {"window": 30, "alternate": True, "scale": True, "basis": 4, "refine": False, "lowpass": 70, "anc": True}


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
    (seconds, cleaned), (mne_seconds, by_mne) = timed["own"], timed["mne"]
    error, start = scene.score(cleaned)
    published = scene.score(eegkit.apply(recording, "fastr", **PUBLISHED).get())[0]
    facet = facetpy(scene)
    peers = [f"{scene.score(samples)[0]:.2f}" for samples in (recording.get(), by_mne.get_data() * 1e6)]
    facet_error, facet_time = "not run", "not run"
    if facet:
        facet_error, facet_time = f"{facet[1]:.3f}", f"{facet[0]:.1f} ({facet[0] / seconds:.0f} x)"
    return (
        [scene.name, *peers, facet_error, f"{published:.3f}", f"**{error:.3f}**", f"{start / error:.2f}"],
        [scene.name, f"{seconds:.2f}", f"{mne_seconds:.2f} ({mne_seconds / seconds:.1f} x)", facet_time],
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        errors, times = zip(*map(measure, scenes(Path(folder))), strict=True)
    header = ["scene", "not cleaned", "MNE", "FACETpy", "published settings", "`fastr`", "first two volumes / all"]
    print_table("Gradient artifact: error", header, errors)
    print_table("Gradient artifact: seconds", ["scene", "`fastr`", "MNE", "FACETpy"], times)
