"""The preset `fmri` from file to Parquet, in a process of its own: time and peak memory against size."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import eegkit
from benchmarks.common import measure_eegkit, measure_process, print_table
from eegkit_fmri.simulation.session import Session, simulate

FULL_SECONDS = 775.05
SIZES = [(256, FULL_SECONDS), (32, FULL_SECONDS), (32, 10 * FULL_SECONDS)]


def measure(channels, seconds):
    with tempfile.TemporaryDirectory() as name:
        scan, config, beats, out = (Path(name) / f for f in ("scan.vhdr", "fastr.toml", "beats.npy", "out.parquet"))
        simulation = simulate(Session(channels=channels, seconds=seconds, moves=3, breathing=0.005))
        eegkit.write(simulation.recorded, scan)
        config.write_text('[[step]]\nmethod = "fastr"\n')
        jobs = [("convert", scan, out), ("run", config, scan, "-o", out), ("run", "fmri", scan, "-o", out)]
        costs = [measure_eegkit(*job, "--overwrite", "--quiet") for job in jobs]
        peer = "not run"
        if channels == 256:
            np.save(beats, simulation.beats)
            took, peak = measure_process(sys.executable, "-m", "benchmarks.peers.run_mne_chain", scan, beats)
            peer = f"{took:.0f} s ({took / costs[-1][0]:.1f} x), {peak:.0f} MB"
    size = f"{channels + 1} x {simulation.recorded.n_samples:,}"
    return [size, *(f"{took:.1f} s, {peak:.0f} MB" for took, peak in costs), peer]


def main():
    header = ["channels x samples", "no processing", "`fastr` alone", "preset `fmri`", "MNE: templates and PCA-OBS"]
    print_table("From BrainVision to Parquet", header, (measure(*size) for size in SIZES))
