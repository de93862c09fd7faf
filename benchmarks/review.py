"""Saving a decision on a large result, and the summary of a large study."""

import json
import statistics
import tempfile
import threading
import time
from pathlib import Path
from urllib.request import urlopen

import numpy as np

import eegkit
from benchmarks.common import print_table
from benchmarks.presets import repeated
from eegkit_viewer.view.server import Server
from eegkit_viewer.view.sources import aligned_sources

_DECISIONS, _RECORDINGS = 500, 1000


def saving(folder):
    """The seconds of each save, from the request to its answer."""
    noise = np.random.default_rng(0).normal(0, 10, (257, 5000))
    recording = repeated(noise, 1000, [f"E{n}" for n in range(257)], 775)
    eegkit.write(eegkit.apply(recording, "lowpass"), folder / "clean.parquet")
    with Server(aligned_sources([("clean", eegkit.read(folder / "clean.parquet"))])) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for number in range(_DECISIONS):
            change = json.dumps({"add": [["mark", {"start_s": number, "stop_s": number + 0.5}]]}).encode()
            began = time.perf_counter()
            urlopen(server.url.replace("/?", "/review?"), change).read()
            yield time.perf_counter() - began
        server.shutdown()


def summing_up(folder):
    """A rerun of one recording, which writes the page and the table of them all."""
    noise = np.random.default_rng(0).normal(0, 10, (4, 1000))
    for number in range(_RECORDINGS):
        eegkit.write(
            eegkit.from_array(noise, 100, ["C3", "C4", "O1", "O2"]), folder / f"study/sub-{number}/rest.parquet"
        )
    quiet = eegkit.Runtime(warn=lambda _: None)
    eegkit.run_batch("scalp", folder / "study", folder / "out", runtime=quiet)
    began = time.perf_counter()
    eegkit.run_batch("scalp", folder / "study/sub-1/rest.parquet", folder / "out", runtime=quiet)
    return time.perf_counter() - began


def main():
    with tempfile.TemporaryDirectory() as folder:
        saves, index = list(saving(Path(folder))), summing_up(Path(folder))
    rows = [
        ["saving a decision on 257 channels x 775 s: the first", f"{saves[0]:.3f} s"],
        ["the next 20, median", f"{statistics.median(saves[1:21]):.3f} s"],
        [f"with {_DECISIONS} in the file", f"{statistics.median(saves[-20:]):.3f} s"],
        [f"`index.html` and `summary.csv` of {_RECORDINGS} recordings, with the rerun of one", f"{index:.2f} s"],
    ]
    print_table("Reviews and studies", ["", "time"], rows)
