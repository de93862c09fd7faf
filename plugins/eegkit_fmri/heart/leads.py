"""Which channel is the ECG, and which is the best."""

import numpy as np

from eegkit import Recording
from eegkit.plugin import Context
from eegkit_fmri.arrays import Indices
from eegkit_fmri.heart import pieces
from eegkit_fmri.heart.ecg import LEAST_SHARPNESS, Detection, Lead, detect
from eegkit_fmri.heart.rhythm import Beats, doubtful, nearest
from eegkit_fmri.heart.trace import Settings

_PROBE_SECONDS = 20
_PROBES = 3
_PROBE_ROWS = 16


def doubtful_spans(recording: Recording, beats: Beats) -> Indices:
    return np.vstack([doubtful(beats, segment.start, segment.stop, recording.rate) for segment in recording.segments])


def ranked(recording: Recording, leads: list[Lead]) -> list[Lead]:
    """The least doubtful first, to a hundredth of the time; then the one whose beats stand out most."""

    def rank(lead: Lead) -> tuple[int, float]:
        return int(100 * np.diff(doubtful_spans(recording, lead.beats)).sum() / recording.n_samples), -lead.prominence

    return sorted(leads, key=rank) if len(leads) > 1 else leads


def in_step(beats: Beats, model: Beats, rate: float) -> Beats:
    """Another lead's beats, moved by the usual distance between its R apex and the model's."""
    distances = nearest(model.samples, beats.samples) - beats.samples
    distances = distances[abs(distances) < 0.1 * rate]
    return Beats(beats.samples + (int(np.median(distances)) if len(distances) else 0), beats.sure)


def is_sharp(lead: Lead) -> bool:
    """Whether the beats are QRS complexes, rather than the pulse artifact of an EEG channel."""
    return lead.sharpness > LEAST_SHARPNESS


def lookalikes(recording: Recording, rows: list[int], settings: Settings, context: Context) -> list[int]:
    """Those of the channels that are plainly an ECG in some excerpt, whatever their type."""
    grid = pieces.split(recording, _PROBE_SECONDS * recording.rate)
    probes = list(dict.fromkeys(grid[len(grid) * (2 * number + 1) // (2 * _PROBES)] for number in range(_PROBES)))

    def work(piece: pieces.Piece) -> list[bool]:
        groups = (rows[at : at + _PROBE_ROWS] for at in range(0, len(rows), _PROBE_ROWS))
        signals = (signal for group in groups for signal in pieces.read(recording, piece.start, piece.stop, group))
        return [_is_plain(detect(signal, recording.rate, settings), piece, recording.rate) for signal in signals]

    size = round(24 * _PROBE_ROWS * _PROBE_SECONDS * recording.rate)
    votes = np.sum(list(pieces.each(context, work, probes, "looking for an ECG", size)), axis=0)
    return [row for row, count in zip(rows, votes, strict=True) if 2 * count > len(probes)]


def _is_plain(found: Detection | None, piece: pieces.Piece, rate: float) -> bool:
    if found is None or len(found.sure) < 5 or found.prominence < 100 or found.sharpness < 0.004:
        return False
    marks = found.apexes.upward if found.apexes.vote > 0 else found.apexes.downward
    unsure = np.diff(doubtful(Beats(marks, found.sure), 0, piece.stop - piece.start, rate)).sum()
    # Triggers and stimulators keep exact time, and a heart does not.
    swings = np.ptp(np.diff(marks)[1:-1]) > max(2, 0.003 * rate)
    return bool(swings and unsure < 0.2 * (piece.stop - piece.start))
