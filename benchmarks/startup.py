"""`eegkit info` on a small EDF, beside MNE and beside only importing the libraries that it needs.

If EEGKIT_OLDER names the `eegkit` program of another installed version, that is measured too.
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

import eegkit
from benchmarks.common import cost_of, median_ratio, print_table

ROUNDS = 15
LIBRARIES = "import importlib.metadata, numpy, pluggy, typer; from pydantic import BaseModel, Field"


def main():
    with tempfile.TemporaryDirectory() as folder:
        samples, file = np.random.default_rng(0).normal(0, 20, (19, 15_000)), Path(folder, "small.edf")
        eegkit.write(eegkit.from_array(samples, 250, [f"E{number}" for number in range(1, 20)]), file)
        commands = {
            "`eegkit info`": [Path(sys.executable).with_name("eegkit"), "info", file],
            "importing NumPy, pydantic, Typer and pluggy": [sys.executable, "-c", LIBRARIES],
            "MNE's `read_raw_edf`": [
                sys.executable,
                "-c",
                f"import mne; print(mne.io.read_raw_edf({str(file)!r}).info)",
            ],
        }
        if older := os.environ.get("EEGKIT_OLDER"):
            commands["`eegkit info` of the older version"] = [older, "info", file]
        costs = list(zip(*([cost_of(*command) for command in commands.values()] for _ in range(ROUNDS)), strict=True))
    rows = [
        [name, f"{statistics.median(cost.seconds for cost in own):.2f}", median_ratio(costs[0], own)]
        for name, own in zip(commands, costs, strict=True)
    ]
    print_table(f"Start-up, medians of {ROUNDS} rounds", ["command", "seconds", "`eegkit info` over it"], rows)
