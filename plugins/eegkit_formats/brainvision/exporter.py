"""The BrainVision exporter."""

from pathlib import Path

import numpy as np

from eegkit import EegkitError, Recording
from eegkit.plugin import Context, Exporter
from eegkit_formats._export import report_losses, write_multiplexed
from eegkit_formats.brainvision.header import channel_lines, marker_lines


class BrainVisionExporter(Exporter):
    """BrainVision: multiplexed float32, with events, gaps, positions and the start time."""

    name = "brainvision"
    suffixes = (".vhdr",)
    companions = (".eeg", ".vmrk")

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        if path.suffix.lower() in self.companions:
            raise EegkitError("that is the name of one of the header's companions. End the name in .vhdr.")
        data, markers = map(path.with_suffix, self.companions)
        write_multiplexed(recording, data, context)
        common = ["", "[Common Infos]", "Codepage=UTF-8", f"DataFile={data.name}"]
        _write_lines(
            markers, ["Brain Vision Data Exchange Marker File, Version 1.0", *common, *marker_lines(recording)]
        )
        header = [
            "Brain Vision Data Exchange Header File Version 1.0",
            *common,
            f"MarkerFile={markers.name}",
            "DataFormat=BINARY",
            "DataOrientation=MULTIPLEXED",
            f"NumberOfChannels={len(recording.channels)}",
            f"DataPoints={recording.n_samples}",
            f"SamplingInterval={np.format_float_positional(1e6 / recording.rate, trim='-')}",
            "",
            "[Binary Infos]",
            "BinaryFormat=IEEE_FLOAT_32",
            *channel_lines(recording.channels),
            "",
            "[Comment]",
        ]
        _write_lines(path, header)
        report_losses(recording, context, "BrainVision", "float64", "absent", "scores", path=path)


def _write_lines(path: Path, lines: list[str]) -> None:
    path.write_text("\n".join([*lines, ""]), encoding="utf-8", errors="replace", newline="\r\n")
