"""The preset `fmri` from file to Parquet, in a process of its own: time and peak memory against size."""

import tempfile
from pathlib import Path

import eegkit
from benchmarks.common import measure_eegkit, print_table
from eegkit_fmri.simulation.session import Session, simulate

FULL_SECONDS = 775.05
SIZES = [(256, FULL_SECONDS), (32, FULL_SECONDS), (32, 10 * FULL_SECONDS)]


def measure(channels, seconds):
    with tempfile.TemporaryDirectory() as name:
        scan, config, out = (Path(name) / file for file in ("scan.vhdr", "fastr.toml", "out.parquet"))
        recording = simulate(Session(channels=channels, seconds=seconds, moves=3, breathing=0.005)).recorded
        eegkit.write(recording, scan)
        config.write_text('[[step]]\nmethod = "fastr"\n')
        jobs = [("convert", scan, out), ("run", config, scan, "-o", out), ("run", "fmri", scan, "-o", out)]
        cells = ["{:.1f} s, {:.0f} MB".format(*measure_eegkit(*job, "--overwrite", "--quiet")) for job in jobs]
    return [f"{channels + 1} x {recording.n_samples:,}", *cells]


def main():
    header = ["channels x samples", "no processing", "`fastr` alone", "preset `fmri`"]
    print_table("From BrainVision to Parquet", header, [measure(*size) for size in SIZES])
