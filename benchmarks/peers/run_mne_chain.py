"""run_mne_chain.py SCAN.vhdr BEATS.npy: MNE reads, subtracts templates and applies PCA-OBS. It writes nothing."""

import sys

import mne
import numpy as np

from benchmarks.gradient import mne_gradient
from benchmarks.pulse import mne_pulse

scan, beats = sys.argv[1:]
raw = mne.io.read_raw(scan, preload=True, verbose="error").set_channel_types({"ECG": "ecg"})
volumes = mne.events_from_annotations(raw, regexp=".*R128", verbose="error")[0][:, 0]
mne_pulse(mne_gradient(raw, volumes), np.load(beats))
