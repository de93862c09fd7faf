"""The preset `fmri` from file to Parquet, in a process of its own: against the floor, threads, size, and MNE.

The largest recording needs 10 GB in the temporary folder.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import eegkit
from benchmarks.common import cost_of, eegkit_cost, median_cost, median_ratio, print_table
from eegkit_fmri.simulation.session import Session, simulate

FULL_SECONDS = 775.05
ROUNDS = 5


def scan_of(channels, seconds, rate=1000):
    return Session(channels=channels, seconds=seconds, rate=rate, moves=3, breathing=0.005)


SCANS = (scan_of(256, FULL_SECONDS), scan_of(63, 400, 5000))


def write_scan(folder, session):
    simulation = simulate(session)
    eegkit.write(recording := simulation.recorded, folder / "scan.vhdr", overwrite=True)
    np.save(folder / "beats.npy", simulation.beats)
    gigabytes = (folder / "scan.eeg").stat().st_size / 1e9
    return f"{len(recording.channels)} x {recording.n_samples:,} at {recording.rate / 1000:g} kHz, {gigabytes:.1f} GB"


def measure(folder, *options):
    """With no options the floor: reading, and writing Parquet."""
    scan, out = folder / "scan.vhdr", folder / "out.parquet"
    out.unlink(missing_ok=True)
    return eegkit_cost(*(["run", "fmri", scan, "-o", out, *options] if options else ["convert", scan, out]))


def speed(folder, session):
    size, jobs = write_scan(folder, session), [(), ("--threads", 1), ("--threads", 2)]
    floor, one, two = zip(*([measure(folder, *job) for job in jobs] for _ in range(ROUNDS)), strict=True)
    return [size, *map(median_cost, (floor, one, two)), median_ratio(two, floor, "processor"), median_ratio(one, two)]


def growth(folder, session, with_peer=False):
    size = write_scan(folder, session)
    floor, two, peer = measure(folder), measure(folder, "--threads", 2), "not run"
    if with_peer:
        files = folder / "scan.vhdr", folder / "beats.npy"
        theirs = cost_of(sys.executable, "-m", "benchmarks.peers.run_mne_chain", *files)
        peer = f"{median_cost([theirs])}: {theirs.seconds / two.seconds:.0f} times"
    return [size, median_cost([floor]), median_cost([two]), f"{two.processor / floor.processor:.1f}", peer]


def main():
    over = "processor time over the floor's"
    with tempfile.TemporaryDirectory() as name:
        header = ["recording", "floor", "one thread", "two threads", over, "gain of the second thread"]
        print_table(f"The preset fmri, medians of {ROUNDS} rounds", header, (speed(Path(name), s) for s in SCANS))
        sizes = [
            (scan_of(32, FULL_SECONDS), True),
            (scan_of(32, 10 * FULL_SECONDS),),
            (scan_of(256, 5.5 * FULL_SECONDS),),
        ]
        header = ["recording", "floor", "two threads", over, "MNE: templates and PCA-OBS"]
        print_table("Other sizes, single runs", header, (growth(Path(name), *size) for size in sizes))
