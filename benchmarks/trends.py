"""`eegkit trends` beside the preset `neonatal`, on 8 channels at 256 Hz."""

import tempfile
from pathlib import Path

import eegkit
from benchmarks.common import measure_eegkit, print_table
from benchmarks.presets import neonatal


def main():
    rows = []
    for hours in (2.4, 24):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "source.vhdr")
            eegkit.write(neonatal(round(3600 * hours)), source)
            jobs = (
                ("trends", source, "-o", Path(folder, "a.csv")),
                ("run", "neonatal", source, "-o", Path(folder, "out")),
            )
            costs = [measure_eegkit(*job, "--quiet") for job in jobs]
        rows.append([hours, *(f"{took:.1f} s, {peak:.0f} MB" for took, peak in costs)])
    print_table("From BrainVision", ["hours", "`eegkit trends`", "`eegkit run neonatal`"], rows)
