"""The BrainVision exporter."""

from pathlib import Path

import numpy as np

from eegkit import EegkitError, Recording
from eegkit.plugin import Context, Exporter, Samples
from eegkit_formats._fields import some
from eegkit_formats.brainvision.channels import channel_lines
from eegkit_formats.brainvision.markers import marker_lines

# A tile stays in the processor's cache while it is transposed.
_TILE_VALUES = 1 << 16


class BrainVisionExporter(Exporter):
    """BrainVision: multiplexed float32, with events, pauses, positions and the start time."""

    name = "brainvision"
    suffixes = (".vhdr",)
    companions = (".eeg", ".vmrk")

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        if path.suffix.lower() in self.companions:
            raise EegkitError("that is the name of one of the header's companions. End the name in .vhdr.")
        data, markers = map(path.with_suffix, self.companions)
        with data.open("wb") as file:
            for _, samples in context.blocks(recording, "writing"):
                length = max(64, _TILE_VALUES // len(samples))
                for start in range(0, samples.shape[1], length):
                    file.write(_multiplexed(samples[:, start : start + length]))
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
        _report_losses(recording, context)


def _multiplexed(tile: Samples) -> memoryview:
    # Packed first: a block's rows lie too far apart for the cache.
    try:
        with np.errstate(over="raise"):
            packed = np.ascontiguousarray(tile, "<f4")
    except FloatingPointError:
        raise EegkitError("some samples are too large for float32. Check their unit, or write Parquet.") from None
    return np.ascontiguousarray(packed.T).data


def _write_lines(path: Path, lines: list[str]) -> None:
    path.write_text("\n".join([*lines, ""]), encoding="utf-8", errors="replace", newline="\r\n")


def _report_losses(recording: Recording, context: Context) -> None:
    losses = []
    if recording.dtype != np.float32:
        losses.append("the precision beyond float32")
    if recording.history:
        losses.append("the history of steps")
    if recording.history and recording.warnings:
        losses.append("their warnings")
    names = {channel.name for channel in recording.channels}
    if absent := [name for event in recording.events for name in event.channels if name not in names]:
        losses.append(f"the events' ties to absent channels ({some(absent)})")
    if losses:
        context.warn(f"BrainVision does not keep {' or '.join(losses)}. A .parquet file keeps everything.")
