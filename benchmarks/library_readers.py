"""The readers that go through a library, beside that library's own read."""

import logging
import sys
import tempfile
import time
from pathlib import Path

import mef3io
import numpy as np
import pynwb
import pyxdf
from neo.rawio import MicromedRawIO

import eegkit
from benchmarks.common import measure_process, print_table
from tests.formats.library_builders import MEF_BEGAN, nwb, trc, xdf, xdf_stream

RATE, CHANNELS, SAMPLES = 1000, 64, 600_000
_IN_BLOCKS = """
import sys, eegkit
recording = eegkit.read(sys.argv[1])
for start in range(0, recording.n_samples, 10_000):
    recording.get(start, start + 10_000)
"""


def write_xdf(path, counts):
    xdf(path, xdf_stream(1, "Amp", "EEG", counts.astype(np.float32), np.arange(counts.shape[1]) / RATE, RATE))


def write_compressed_nwb(path, counts):
    storage = {"chunks": (10_000, CHANNELS), "compression": "gzip", "compression_opts": 1}
    nwb(path, counts, timestamps=np.arange(counts.shape[1]) / RATE, storage=storage)


def write_mef(path, counts):
    with mef3io.Writer(str(path), units="uV") as writer:
        for row, line in enumerate(counts):
            writer.write_int32(f"A{row + 1}", line.astype(np.int32), 1.0, MEF_BEGAN, RATE)


def read_xdf(path):
    return pyxdf.load_xdf(path)[0][0]["time_series"].T


def read_nwb(path):
    with pynwb.NWBHDF5IO(path) as io:
        return io.read().acquisition["raw"].get_data_in_units().T


def read_mef(path):
    with mef3io.Reader(str(path), n_threads=1) as session:
        return session.read([f"A{row + 1}" for row in range(CHANNELS)], dtype="float32")


def read_trc(path):
    file = MicromedRawIO(str(path))
    file.parse_header()
    return file.rescale_signal_raw_to_float(file.get_analogsignal_chunk(), "float32").T


# The suffix, the writer, the library's read, and the microvolts in a unit of that.
FORMATS = {
    "NWB": (".nwb", nwb, read_nwb, 1e6),
    "NWB, gzip and time stamps": (".nwb", write_compressed_nwb, read_nwb, 1e6),
    "MEF 3": (".mefd", write_mef, read_mef, 1),
    "TRC": (".trc", trc, read_trc, 1),
    "XDF (not lazy)": (".xdf", write_xdf, read_xdf, 1),
}


def processor_time(read, path):
    """Other work on the machine changes it less than the time on the clock."""
    began = time.process_time()
    read(path)
    return time.process_time() - began


def measure(name, counts, folder):
    suffix, write, peer, microvolts = FORMATS[name]
    short, long = folder / f"short{suffix}", folder / f"long{suffix}"
    write(short, counts[:, : SAMPLES // 10])
    write(long, counts)
    np.testing.assert_allclose(eegkit.read(short).get(), peer(short) * microvolts, atol=1e-3)
    turns = [[processor_time(read, long) for read in (lambda path: eegkit.read(path).get(), peer)] for _ in range(5)]
    ours, theirs = np.min(turns, axis=0)
    peaks = [measure_process(sys.executable, "-c", _IN_BLOCKS, path)[1] for path in (short, long)]
    return [name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}", *(f"{peak:.0f} MB" for peak in peaks)]


def main():
    logging.getLogger("pyxdf").setLevel(logging.ERROR)
    counts = np.random.default_rng(0).integers(-100, 100, (CHANNELS, SAMPLES), np.int16)
    rows = []
    for name in FORMATS:
        with tempfile.TemporaryDirectory() as folder:
            rows.append(measure(name, counts, Path(folder)))
    header = ["format", "whole", "whole, library", "ratio", "peak, a tenth of the length", "peak"]
    print_table(f"Reading {CHANNELS} channels of {SAMPLES:,} samples, in processor time", header, rows)
