"""ANT Neuro's .cnt, through antio alone: MNE also asks for the birth date, which crashes antio if the file has none."""

import subprocess
import sys
import threading
from pathlib import Path

import numpy as np

from eegkit import EegkitError, Event, Recording
from eegkit.plugin import Samples, make_channels
from eegkit_formats._files import DataFile, read_head
from eegkit_formats._library import import_library
from eegkit_formats._options import unit_gains
from eegkit_formats.through_mne.calls import cut_off

# The C library keeps all open files in one table.
_CALLING = threading.Lock()
_TRIAL_SECONDS = 120
_TRIAL = """
import antio, antio.parser as parser
file = antio.read_cnt(sys.argv[1])
parser.read_info(file, encoding="latin-1"), parser.read_triggers(file), parser.read_meas_date(file)
for start in 0, file.get_sample_count() - 1:
    parser.read_data(file, start, start + 1)
"""


def is_ant(head: bytes) -> bool:
    return (head[:4], head[8:12]) == (b"RIFF", b"CNT ") or (head[:4], head[12:16]) == (b"RF64", b"CNT ")


def open_ant(path: Path) -> Recording:
    read_cnt, parser = import_library("antio").read_cnt, import_library("antio.parser")
    _check(data := DataFile(path))
    with _CALLING:
        file = read_cnt(path)
        names, units, *_ = parser.read_info(file, encoding="latin-1")
        onsets, durations, labels, _, breaks = parser.read_triggers(file)
        rate, n_samples, began = file.get_sample_frequency(), file.get_sample_count(), parser.read_meas_date(file)
        del file
    marks = list(zip(onsets, labels, durations, strict=True))
    for start in breaks["start"]:
        stop = min((stop for stop in breaks["stop"] if stop >= start), default=n_samples)
        marks.append((start, "BAD_disconnection", stop - start))
    gains = unit_gains(units)[:, None]

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        with data.open(), _CALLING:
            return np.asarray(parser.read_data(read_cnt(path), start, stop)[rows] * gains[rows])

    return Recording(
        rate=rate,
        n_samples=n_samples,
        channels=make_channels(names, units),
        read=read,
        dtype=np.float64,
        events=[Event(at, label, min(length, n_samples - at)) for at, label, length in marks if at <= n_samples],
        start_time=began if began and began.year > 1970 else None,
        files=[path],
    )


def _check(data: DataFile) -> None:
    """The C library crashes the process on a damaged file, so another process tries it first."""
    head = read_head(data.path, 12)
    if (stated := int.from_bytes(head[4 : 8 if head.startswith(b"RIFF") else 12], "little")) > data.size:
        raise cut_off("ANT Neuro", stated, data.size)
    if getattr(sys, "frozen", False) or not sys.executable:  # An application may have no interpreter to start.
        return
    command = [sys.executable, "-c", f"import sys; sys.path[:] = {list(map(str, sys.path))!r}{_TRIAL}", str(data.path)]
    try:
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=_TRIAL_SECONDS)
    except subprocess.SubprocessError:
        raise EegkitError(
            "this ANT Neuro file, or the event file beside it, is damaged or unfinished: antio fails on it. "
            "Copy or export it again."
        ) from None
