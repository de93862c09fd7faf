"""The report of two cleaned scans against the floor, which is converting the scan to Parquet; and the tables."""

import tempfile
from pathlib import Path

from benchmarks.common import eegkit_cost, median_cost, median_ratio, print_table
from benchmarks.scale import SCANS, write_scan

ROUNDS = 3


def measure(session, folder):
    scan, clean = folder / "scan.vhdr", folder / "clean.parquet"
    size = write_scan(folder, session)
    eegkit_cost("run", "fmri", scan, "-o", clean)
    jobs = (["convert", scan, folder / "floor.parquet"], ["report", clean, scan], ["report", clean, scan, "--no-audit"])
    floor, report, plain = zip(*([eegkit_cost(*job) for job in jobs] for _ in range(ROUNDS)), strict=True)
    column = {
        "the floor: `eegkit convert`": median_cost(floor, "processor"),
        "`eegkit report`": median_cost(report, "processor"),
        "the report over the floor": median_ratio(report, floor, "processor"),
        "`eegkit report --no-audit`": median_cost(plain, "processor"),
        "that over the floor": median_ratio(plain, floor, "processor"),
    }
    for command in ("bands", "features"):
        column[f"`eegkit {command}`, one run"] = median_cost(
            [eegkit_cost(command, scan, "-o", folder / "table.csv")], "processor"
        )
    return size, column


def main():
    with tempfile.TemporaryDirectory() as folder:
        names, columns = zip(*(measure(session, Path(folder)) for session in SCANS), strict=True)
    rows = [[task, *(column[task] for column in columns)] for task in columns[0]]
    print_table(f"Processor time and peak memory, medians of {ROUNDS} rounds", ["", *names], rows)
