"""Signals of several rates, all at the highest."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

from eegkit import Channel, Recording, Segment
from eegkit.plugin import Samples, with_margin
from eegkit_formats._files import DataFile
from eegkit_formats.edf.header import Header
from eegkit_formats.edf.records import read_signals

# The interpolating sinc: its reach in slow samples, and the shape of its Kaiser window.
_REACH, _BETA = 24, 9.0


def at_one_rate(
    data: DataFile, header: Header, channels: Sequence[Channel], segments: Sequence[Segment]
) -> Callable[[int, int, list[int]], Samples]:
    """The range read of all signals. `segments` are counted at the highest rate."""
    fastest = max(signal.length for signal in header.signals)

    def source(length: int) -> Recording:
        """Valid only for the rows that have `length` samples a record."""
        native = Recording(
            rate=float(length / header.record_seconds),
            n_samples=length * header.n_records,
            channels=channels,
            read=lambda start, stop, rows: read_signals(data, header, [header.signals[r] for r in rows], start, stop),
            segments=[Segment(s.start // fastest * length, s.stop // fastest * length) for s in segments],
        )
        return native if length == fastest else _raised(native, Fraction(fastest, length))

    sources = {length: source(length) for length in {signal.length for signal in header.signals}}

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        by_length = defaultdict(list)
        for index, row in enumerate(rows):
            by_length[header.signals[row].length].append(index)
        if len(by_length) == 1:
            return sources[header.signals[rows[0]].length].read(start, stop, rows)
        out = np.empty((len(rows), stop - start), np.float32)
        for length, indices in by_length.items():
            out[indices] = sources[length].read(start, stop, [rows[index] for index in indices])
        return out

    return read


def _raised(slow: Recording, ratio: Fraction) -> Recording:
    up, down = ratio.numerator, ratio.denominator

    @cache
    def taps() -> NDArray[np.float64]:
        # One column a phase. Each sums to one, or a DC offset would come out as a tone at the slow rate.
        table = np.sinc(np.arange(-_REACH * up, _REACH * up) / up) * np.kaiser(2 * _REACH * up + 1, _BETA)[:-1]
        table = table.reshape(-1, up)
        return np.append(table / table.sum(axis=0), 0.0)

    def interpolate(samples: Samples, first: Fraction, count: int) -> Samples:
        from scipy.signal import upfirdn

        # Leading zeros delay the filter until one of its outputs falls on `first`.
        centre = int((first + _REACH) * up)
        delay = -centre % down
        skip = (centre + delay) // down
        filtered = upfirdn(np.pad(taps(), (delay, 0)), samples.astype(np.float64, copy=False), up, down, axis=1)
        return np.asarray(filtered[:, skip : skip + count])

    # Codes and readings such as SpO2 or body position would ring; they hold their value.
    smooth = [
        row
        for row, channel in enumerate(slow.channels)
        if channel.type != "stim" and (channel.type != "misc" or channel.unit == "uV")
    ]
    return with_margin(slow, interpolate, _REACH, rows=smooth, ratio=ratio)
