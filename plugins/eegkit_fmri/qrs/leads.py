"""The ECG channels of a recording: which they are, their beats, and which is the best.

They are searched in overlapping pieces, whose grid depends on the recording alone, and so does the result. The best
lead has the least doubtful time; the others fill in there, moved by the median distance between their R apexes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from eegkit import Recording
from eegkit.dsp.arrays import Floats, Indices
from eegkit.dsp.medians import upper_median
from eegkit.plugin import Context, read_pieces
from eegkit_fmri.qrs.ecg import LEAST_SHARPNESS, Detection, detect
from eegkit_fmri.qrs.peaks import Settings, make_trace
from eegkit_fmri.qrs.rhythm import SHORTEST_INTERVAL, Beats, doubtful, filled, joined, nearest

_PIECE_SAMPLES = 1 << 20
_PIECE_SECONDS = 2400
_BYTES_A_SAMPLE = 32
_LEADS_AT_ONCE = 4
_PROBE_SECONDS = 20
_PROBES = 3
_PLAIN = 100
_PROBE_ROWS = 16
_Result = TypeVar("_Result")
_OVERLAP_SECONDS = 10


@dataclass(frozen=True)
class Lead:
    row: int
    beats: Beats
    prominence: float
    sharpness: float


@dataclass(frozen=True)
class SearchWindow:
    """Samples `first` to `last` are read, for the beats from `start` to `stop`. No pause lies within."""

    first: int
    start: int
    stop: int
    last: int


def read_leads(recording: Recording, rows: list[int], settings: Settings, context: Context) -> list[Lead]:
    """Those of the channels that hold an ECG."""
    rate = recording.rate
    grid = split(recording, min(_PIECE_SAMPLES, _PIECE_SECONDS * rate))

    def work(piece: SearchWindow) -> list[Detection | None]:
        signals = _signals(recording, piece.first, piece.last, rows, _LEADS_AT_ONCE)
        return [detect(ecg, rate, settings) for ecg in signals]

    size = _BYTES_A_SAMPLE * _PIECE_SAMPLES * min(len(rows), _LEADS_AT_ONCE)
    found = zip(*each(context, work, grid, "finding beats", size), strict=True)
    leads = [_lead(row, grid, parts, rate) for row, parts in zip(rows, found, strict=True) if any(parts)]
    return [lead for lead in leads if len(lead.beats)]


def _lead(row: int, grid: list[SearchWindow], found: tuple[Detection | None, ...], rate: float) -> Lead:
    votes = [part.apexes.vote for part in found if part]
    upward = (sum(votes) or votes[0]) > 0
    parts = [
        Beats(piece.first + (part.apexes.upward if upward else part.apexes.downward), part.sure)
        if part
        else Beats.none()
        for piece, part in zip(grid, found, strict=True)
    ]
    prominence, sharp = map(upper_median, np.array([(part.prominence, part.sharpness) for part in found if part]).T)
    return Lead(row, stitched(grid, parts, rate), prominence, sharp)


def doubtful_spans(recording: Recording, beats: Beats) -> Indices:
    return np.vstack([doubtful(beats, segment.start, segment.stop, recording.rate) for segment in recording.segments])


def ranked(recording: Recording, leads: list[Lead]) -> list[Lead]:
    """The least doubtful first, to a hundredth of the time; then the one whose beats stand out most."""

    def rank(lead: Lead) -> tuple[int, float]:
        return int(100 * np.diff(doubtful_spans(recording, lead.beats)).sum() / recording.n_samples), -lead.prominence

    return sorted(leads, key=rank) if len(leads) > 1 else leads


def combined(recording: Recording, leads: list[Lead], context: Context) -> Beats:
    """The beats of the first lead, and those of the others where it is doubtful."""
    beats, borrowed = leads[0].beats, {}
    for lead in leads[1:]:
        others = _in_step(lead.beats, beats, recording.rate)
        beats, count = filled(beats, doubtful_spans(recording, beats), others, recording.rate)
        if count:
            borrowed[recording.channels[lead.row].name] = count
    if borrowed:
        context.note(beats_from_other_channels=borrowed)
    return beats


def _in_step(beats: Beats, model: Beats, rate: float) -> Beats:
    """Another lead's beats, moved by the usual distance between its R apex and the model's."""
    distances = nearest(model.samples, beats.samples) - beats.samples
    distances = distances[abs(distances) < 0.1 * rate]
    return Beats(beats.samples + (int(np.median(distances)) if len(distances) else 0), beats.sure)


def is_sharp(lead: Lead) -> bool:
    """Whether the beats are QRS complexes, rather than the pulse artifact of an EEG channel."""
    return lead.sharpness > LEAST_SHARPNESS


def lookalikes(recording: Recording, rows: list[int], settings: Settings, context: Context) -> list[int]:
    """Those of the channels that are plainly an ECG in some excerpt, whatever their type."""
    grid = split(recording, _PROBE_SECONDS * recording.rate)
    probes = list(dict.fromkeys(grid[len(grid) * (2 * number + 1) // (2 * _PROBES)] for number in range(_PROBES)))

    def work(piece: SearchWindow) -> list[bool]:
        signals = _signals(recording, piece.start, piece.stop, rows, _PROBE_ROWS)
        return [_is_plain(signal, recording.rate, settings) for signal in signals]

    size = round(24 * _PROBE_ROWS * _PROBE_SECONDS * recording.rate)
    votes = np.sum(list(each(context, work, probes, "looking for an ECG", size)), axis=0)
    return [row for row, count in zip(rows, votes, strict=True) if 2 * count > len(probes)]


def _is_plain(signal: Floats, rate: float, settings: Settings) -> bool:
    trace = make_trace(signal, rate, 12, settings)
    if upper_median(trace.tops) <= _PLAIN * upper_median(trace.energy) / 3:
        return False  # This rules out most EEG at little cost.
    found = detect(signal, rate, settings)
    if found is None or len(found.sure) < 5 or found.prominence < _PLAIN or found.sharpness < 0.004:
        return False
    marks = found.apexes.upward if found.apexes.vote > 0 else found.apexes.downward
    unsure = np.diff(doubtful(Beats(marks, found.sure), 0, len(signal), rate)).sum()
    # Triggers and stimulators keep exact time, and a heart does not.
    swings = np.ptp(np.diff(marks)[1:-1]) > max(2, 0.003 * rate)
    return bool(swings and unsure < 0.2 * len(signal))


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


def _signals(recording: Recording, start: int, stop: int, rows: list[int], at_once: int) -> Iterator[Floats]:
    for at in range(0, len(rows), at_once):
        yield from read(recording, start, stop, rows[at : at + at_once])


def read(recording: Recording, start: int, stop: int, rows: list[int]) -> Floats:
    """In single precision, where a value that is too large for it becomes infinite."""
    samples = np.empty((len(rows), stop - start), np.float32)
    for part, piece in read_pieces(recording, start, stop, rows):
        with np.errstate(over="ignore"):
            samples[:, part] = piece
        del piece  # So that the next one takes its memory, which is in the cache.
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
