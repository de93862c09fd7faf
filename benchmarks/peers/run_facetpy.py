"""run_facetpy.py SCAN.vhdr ONSETS.npy OUT.npz: FACETpy's pipeline, given the slice triggers that it needs."""

import sys
import time

import facet
import mne
import numpy as np

scan, onsets, out = sys.argv[1:]
raw = mne.io.read_raw(scan, preload=True, verbose="error")
raw.set_annotations(mne.Annotations(np.load(onsets) / raw.info["sfreq"], 0, "1"))
steps = [
    facet.TriggerDetector(regex=r"\b1\b"),
    facet.UpSample(factor=10),
    facet.SliceAligner(),
    facet.SubsampleAligner(),
    facet.AASCorrection(window_size=30),
    facet.DownSample(factor=10),
]
context = facet.ProcessingContext(raw)
began = time.perf_counter()
result = facet.Pipeline(steps).run(context, show_progress=False)
seconds = time.perf_counter() - began
np.savez(out, cleaned=(result.get_raw().get_data() * 1e6).astype(np.float32), seconds=seconds)
