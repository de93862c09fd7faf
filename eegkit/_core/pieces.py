"""The one way to read a long range in bounded memory. Pieces depend on the recording alone, and so do results."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from eegkit._core.recording import Recording, Samples
from eegkit._core.timeline import Segment

_PIECE_VALUES = 1 << 23
_LONGEST_PIECE = 1 << 18


def piece_length(recording: Recording) -> int:
    """All channels count, since a lazy step may need every one to give one."""
    return min(_LONGEST_PIECE, max(1, _PIECE_VALUES // len(recording.channels)))


def read_pieces(recording: Recording, start: int, stop: int, rows: list[int]) -> Iterator[tuple[slice, Samples]]:
    """Yield each piece of a range with its place in that range, on the calling thread. A piece may span a gap."""
    # In equal parts, so that one of the host's blocks stays whole, also with a filter's margins.
    size = stop - start
    length = max(1, math.ceil(size / max(1, size // piece_length(recording))))
    for at in range(0, size, length):
        yield slice(at, min(at + length, size)), recording.get(start + at, min(start + at + length, stop), rows)


def pieces_within(
    segments: Sequence[Segment], start: int, stop: int, length: int, unit: int, margins: tuple[int, int]
) -> list[tuple[int, int, slice]]:
    """What to read for each piece, and where it lies between its margins. See `Context.map_pieces`."""
    length, pieces = max(1, max(length, sum(margins)) // unit) * unit, []
    for segment in segments:
        low, high = max(start, segment.start), min(stop, segment.stop)
        for begin, end in pairwise([low, *range(low + length, high - unit + 1, length), high]) if low < high else ():
            first, last = max(segment.start, begin - margins[0]), min(segment.stop, end + margins[1])
            pieces.append((first, last, slice(begin - first, end - first)))
    return pieces
