"""Between the time of a result and that of its original, through the steps that cut or resample.

Such a step notes `_time_map`: for each stretch that it keeps, its first second in the output and in the input.
"""

import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from eegkit._core.recording import Recording


class TimeMap:
    """Times are seconds of recorded samples, so gaps take none. The original is where the history starts."""

    def __init__(self, recording: Recording) -> None:
        self._seconds, self._maps = recording.n_samples / recording.rate, list(_maps_of(recording))

    def to_original(self, seconds: float, *, is_end: bool = False) -> float:
        for outputs, inputs in self._maps:
            index = max(0, bisect_right(outputs, seconds - 1e-9 * is_end) - 1)
            seconds += inputs[index] - outputs[index]
        return seconds

    def from_original(self, seconds: float) -> tuple[float, bool]:
        """The time here, and whether it is really here. One that was cut out gives the place of the cut."""
        is_kept = True
        for outputs, inputs in reversed(self._maps):
            index = max(0, bisect_right(inputs, seconds) - 1)
            moved, end = seconds + outputs[index] - inputs[index], [*outputs, np.inf][index + 1]
            seconds = min(max(0.0, moved), end)
            is_kept &= seconds == moved
        return min(seconds, self._seconds), is_kept and seconds <= self._seconds


def _maps_of(recording: Recording) -> Iterator[tuple[Sequence[float], Sequence[float]]]:
    """The last step's first."""
    rate = recording.rate
    for findings in (entry.findings for entry in reversed(recording.history)):
        if "_time_map" in findings:
            outputs, inputs = zip(*findings["_time_map"], strict=True)
            yield outputs, inputs
        elif {"first_sample", "samples"} <= findings.keys():
            yield [0], [findings["first_sample"] / rate]
        if {"from_hz", "to_hz"} <= findings.keys():
            rate = findings["from_hz"]


def fingerprint(recording: Recording) -> str:
    """Of the rate, the length and a few samples. It tells a recording from another of the same name."""
    middle = recording.n_samples // 2
    samples = recording.get(middle, min(middle + 64, recording.n_samples), range(min(4, len(recording.channels))))
    # Without the last bits, which may differ between machines.
    rounded = np.nan_to_num(samples).astype("<f4").view("<u4") >> 8
    return f"{zlib.crc32(f'{recording.rate:g} {recording.n_samples}'.encode() + rounded.tobytes()):08x}"
