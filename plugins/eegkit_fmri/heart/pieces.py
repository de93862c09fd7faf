"""A recording in overlapping pieces. Their grid depends on the recording alone, and so does the result."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from eegkit import Recording
from eegkit.dsp.arrays import Floats
from eegkit.plugin import Context, read_pieces
from eegkit_fmri.heart.rhythm import SHORTEST_INTERVAL, Beats, joined

_Result = TypeVar("_Result")
_OVERLAP_SECONDS = 10


@dataclass(frozen=True)
class SearchWindow:
    """Samples `first` to `last` are read, for the beats from `start` to `stop`. No pause lies within."""

    first: int
    start: int
    stop: int
    last: int


def split(recording: Recording, longest: float) -> list[SearchWindow]:
    pieces, overlap = [], round(_OVERLAP_SECONDS * recording.rate)
    for segment in recording.segments:
        length = segment.stop - segment.start
        count = int(np.ceil(length / longest))
        for start, stop in pairwise(segment.start + length * number // count for number in range(count + 1)):
            pieces.append(
                SearchWindow(max(segment.start, start - overlap), start, stop, min(segment.stop, stop + overlap))
            )
    return pieces


def signals(recording: Recording, start: int, stop: int, rows: list[int], at_once: int) -> Iterator[Floats]:
    for at in range(0, len(rows), at_once):
        yield from read(recording, start, stop, rows[at : at + at_once])


def read(recording: Recording, start: int, stop: int, rows: list[int]) -> Floats:
    """In single precision, where a value that is too large for it becomes infinite."""
    samples = np.empty((len(rows), stop - start), np.float32)
    for part, piece in read_pieces(recording, start, stop, rows):
        with np.errstate(over="ignore"):
            samples[:, part] = piece
    return samples


def each(
    context: Context,
    work: Callable[[SearchWindow], _Result],
    pieces: Sequence[SearchWindow],
    task: str,
    bytes_each: int,
) -> Iterator[_Result]:
    """A single piece is done sooner than threads are started."""
    return map(work, pieces) if len(pieces) == 1 else context.map(work, pieces, task, bytes_each=bytes_each)


def stitched(pieces: Sequence[SearchWindow], parts: Sequence[Beats], rate: float) -> Beats:
    """The beats of all pieces. One on a seam counts once, even if its two pieces place it on different sides."""
    slack, kept = SHORTEST_INTERVAL * rate / 2, list[Beats]()
    for piece, part in zip(pieces, parts, strict=True):
        start = max(piece.first, piece.start - slack / 2)
        if piece.first < piece.start and kept and len(kept[-1]):
            start = max(start, kept[-1].samples[-1] + slack)
        kept.append(part.between(start, min(piece.last, piece.stop + slack / 2)))
    return joined(kept)
