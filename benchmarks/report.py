"""The report of two cleaned scans against the floor, which is converting the scan to Parquet; and the tables."""

import os
import statistics
import tempfile
from pathlib import Path

import eegkit
from benchmarks.common import measure_eegkit, print_table
from eegkit_fmri.simulation.session import Session, simulate

SCANS = (
    Session(channels=256, seconds=775.05, moves=3, breathing=0.005),
    Session(channels=63, seconds=400, rate=5000, moves=3, breathing=0.005),
)
ROUNDS = 3


def cost(*arguments):
    """Processor seconds, of user and system together, and the peak megabytes."""
    before = os.times()
    megabytes = measure_eegkit(*arguments, "--quiet", "--overwrite")[1]
    return sum(os.times()[2:4]) - sum(before[2:4]), megabytes


def cell(costs):
    return f"{statistics.median(took for took, _ in costs):.1f} s, {max(peak for _, peak in costs):.0f} MB"


def ratio(costs, floors):
    return f"{statistics.median(one[0] / floor[0] for one, floor in zip(costs, floors, strict=True)):.1f}"


def measure(session, folder):
    scan, clean = folder / "scan.vhdr", folder / "clean.parquet"
    recording = simulate(session).recorded
    eegkit.write(recording, scan, overwrite=True)
    cost("run", "fmri", scan, "-o", clean)
    jobs = (["convert", scan, folder / "floor.parquet"], ["report", clean, scan], ["report", clean, scan, "--no-audit"])
    floor, report, plain = zip(*([cost(*job) for job in jobs] for _ in range(ROUNDS)), strict=True)
    column = {
        "the floor: `eegkit convert`": cell(floor),
        "`eegkit report`": cell(report),
        "the report over the floor": ratio(report, floor),
        "`eegkit report --no-audit`": cell(plain),
        "that over the floor": ratio(plain, floor),
    }
    for command in ("bands", "features"):
        column[f"`eegkit {command}`, one run"] = cell([cost(command, scan, "-o", folder / "table.csv")])
    return f"{len(recording.channels)} x {recording.n_samples:,} at {recording.rate / 1000:g} kHz", column


def main():
    with tempfile.TemporaryDirectory() as folder:
        names, columns = zip(*(measure(session, Path(folder)) for session in SCANS), strict=True)
    rows = [[task, *(column[task] for column in columns)] for task in columns[0]]
    print_table(f"Processor time and peak memory, medians of {ROUNDS} rounds", ["", *names], rows)
