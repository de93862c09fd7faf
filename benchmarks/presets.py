"""The presets `scalp`, `ieeg` and `neonatal` from file to Parquet, beside no processing and beside their peers."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import eegkit
from benchmarks.common import eegkit_cost, measure_process, median_cost, median_ratio, print_table
from benchmarks.scenes import transients as scene

_ROUNDS = 5


def repeated(piece, rate, names, seconds):
    piece = piece.astype(np.float32)

    def read(start, stop, rows):
        return piece[rows].take(np.arange(start, stop), axis=1, mode="wrap")

    return eegkit.from_array(piece, rate, names).replace(n_samples=seconds * rate, segments=(), read=read)


def _amplified(samples, rate):
    """With each channel's own offset and share of mains."""
    random = np.random.default_rng(0)
    mains = np.sin(2 * np.pi * 50 * np.arange(samples.shape[1]) / rate)
    return samples + random.normal(0, 500, (len(samples), 1)) + random.uniform(5, 20, (len(samples), 1)) * mains


def scalp(seconds=3600):
    rows = ("AF", "F", "FC", "C", "CP", "P", "PO")
    names = [f"{row}{place}" for row in rows for place in "z1234"]
    names += [f"{row}{place}" for row in ("AF", "F", "FT", "T", "TP", "P", "PO") for place in "78"]
    names += [f"{row}{place}" for row in rows[1:-1] for place in "56"] + ["Fp1", "Fp2", "O1", "Oz", "O2"]
    samples = _amplified(scene.background(len(names), 120, 500), 500)
    samples[names.index("C3")] = 0
    return repeated(samples, 500, names, seconds)


def ieeg(seconds=1200):
    names = [f"{shaft}'{number}" for shaft in "ABCDEF" for number in range(1, 17)]
    samples = scene.background(len(names), 60, 1000) + 20 * np.random.default_rng(0).laplace(size=60_000)
    return repeated(_amplified(samples, 1000), 1000, names, seconds)


def neonatal(seconds=8 * 3600):
    """With an artifact every 20 s on average."""
    samples = scene.with_artifacts(scene.background(8, 1800), count=90, spread=True)
    return repeated(_amplified(samples, 256), 256, ["Fp1", "Fp2", "T3", "T4", "C3", "C4", "O1", "O2"], seconds)


def measure(make, peer_seconds=None):
    """A peer that would take many minutes gets only `peer_seconds` of the recording."""
    recording, preset = make(), make.__name__
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "source.vhdr"), Path(folder, "out.parquet")
        eegkit.write(recording, source)
        jobs = [("convert", source, out), *(("run", preset, source, "-o", out, "--threads", n) for n in (1, 2))]
        floor, one, two = zip(*([eegkit_cost(*job) for job in jobs] for _ in range(_ROUNDS)), strict=True)
        if peer_seconds:
            eegkit.write(make(peer_seconds), source, overwrite=True)
        took, peak = measure_process(sys.executable, "-m", "benchmarks.peers.run_preset_chain", preset, source, out)
    seconds = recording.n_samples / recording.rate
    if peer_seconds:
        peer = f"{took:.0f} s, {peak:.0f} MB for the first {peer_seconds} s alone"
    else:
        peer = f"{took:.0f} s ({took / np.median([cost.seconds for cost in two]):.1f} x), {peak:.0f} MB"
    size = f"{len(recording.channels)} channels, {recording.rate:g} Hz, {seconds:.0f} s"
    return [f"`{preset}`", size, *map(median_cost, (floor, one, two)), median_ratio(one, two), peer]


def main():
    header = ["preset", "recording", "floor", "one thread", "two threads", "gain of the second thread", "peer"]
    print_table(
        "From BrainVision to Parquet", header, (measure(*case) for case in [(scalp,), (ieeg, 10), (neonatal, 1800)])
    )
