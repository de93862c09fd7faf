"""The FIF exporter."""

from pathlib import Path

import numpy as np

from eegkit import EegkitError, Recording
from eegkit.plugin import Context, Exporter
from eegkit_formats._export import as_float32, ascii_names, report_losses
from eegkit_formats.through_mne.calls import calling_mne, import_mne

# FIF points into the file with 32 bits, and MNE needs some room for the header and events.
_LARGEST_FIF = 2**31 - 2**26
_LONGEST_NAME = 256


class FifExporter(Exporter):
    """MNE-Python's FIF. Needs the extra `mne`, and holds the whole recording in memory."""

    name = "fif"
    suffixes = (".fif",)

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        import_mne()
        if (size := 4 * recording.n_samples * len(recording.channels)) > _LARGEST_FIF:
            raise EegkitError(
                f"its samples take {size / 1e9:.1f} GB, but a FIF file holds 2 GB. "
                "Write BrainVision (.vhdr), which MNE reads too, or crop the recording."
            )
        # In blocks, so that the lazy steps work in little memory, report progress, and can be stopped.
        samples = np.empty((len(recording.channels), recording.n_samples))
        for start, block in context.blocks(recording, "writing"):
            if recording.dtype == np.float64:
                as_float32(block)  # It refuses what MNE would store as infinite.
            samples[:, start : start + block.shape[1]] = block
        labels = ascii_names(recording.channels, context, _LONGEST_NAME)
        # MNE insists on the suffix, in lower case.
        written = path.with_name("eegkit_raw.fif")
        with calling_mne("Write BrainVision (.vhdr), which MNE reads too."):
            raw = recording.replace(read=lambda start, stop, rows: samples, dtype=np.float64).to_mne()
            names = zip(raw.ch_names, labels, strict=True)
            raw.rename_channels({old: new for old, new in names if old != new}, verbose="error")
            raw.save(written, fmt="single", verbose="error")
        written.replace(path)
        report_losses(recording, context, "FIF", "float64", "absent", "scores")
