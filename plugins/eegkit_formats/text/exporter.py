"""The CSV exporter."""

import csv
import io
from pathlib import Path

import numpy as np

from eegkit import Channel, Recording
from eegkit.plugin import Context, Exporter, spreadsheet_text
from eegkit_formats._export import by_segment, report_losses
from eegkit_formats.bids import EVENTS_SUFFIX
from eegkit_formats.text.layout import is_plain_name


class CsvExporter(Exporter):
    """CSV: the time in seconds, then a column a channel. The events go into a table beside it."""

    name = "csv"
    suffixes = (".csv",)
    companions = (EVENTS_SUFFIX,)

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        import pyarrow as pa
        import pyarrow.csv

        heading = io.StringIO()
        csv.writer(heading, lineterminator="\n").writerow(["time", *map(_heading, recording.channels)])
        text = heading.getvalue()
        # Only a low rate needs the unit to be told from milliseconds.
        text = text if recording.rate > 50 else text.replace("time", "time [s]", 1)
        keys = [str(index) for index in range(len(recording.channels) + 1)]
        done = [0] * len(recording.segments)
        with path.open("wb") as file:
            # Excel needs the byte-order mark to see UTF-8, and other programs may trip over it.
            file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace"))
            for index, samples in by_segment(recording, context):
                onset = recording.segments[index].onset
                times = np.round(onset + (done[index] + np.arange(samples.shape[1])) / recording.rate, 9)
                done[index] += samples.shape[1]
                # From buffers, since pyarrow.array() imports pandas.
                columns = [
                    pa.Array.from_buffers(pa.from_numpy_dtype(line.dtype), len(line), [None, pa.py_buffer(line)])
                    for line in (times, *samples)
                ]
                table = pa.Table.from_arrays(columns, keys)
                pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
        with path.with_suffix(EVENTS_SUFFIX).open("w", encoding="utf-8", errors="replace", newline="") as events:
            writer = csv.writer(events, delimiter="\t", lineterminator="\n")
            writer.writerow(["onset", "duration", "sample", "trial_type"])
            for event in recording.events:
                seconds = (f"{value / recording.rate:.9f}" for value in (event.sample, event.duration))
                writer.writerow([*seconds, event.sample, spreadsheet_text(event.label)])
        report_losses(recording, context, "CSV", "ties", "scores", "bad", "types")


def _heading(channel: Channel) -> str:
    """Microvolts go without saying, unless the name would pass for a unit, a time or a count."""
    plain = channel.unit == "uV" and is_plain_name(channel.name)
    return spreadsheet_text(channel.name if plain else f"{channel.name} [{channel.unit or 'n/a'}]")
