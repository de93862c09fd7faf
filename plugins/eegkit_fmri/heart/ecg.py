"""The beats of an ECG channel."""

from dataclasses import dataclass

import numpy as np

from eegkit import Recording
from eegkit.plugin import Context
from eegkit_fmri.arrays import Floats, Indices, Mask, bridged, middle, stretches
from eegkit_fmri.heart import pieces
from eegkit_fmri.heart.apex import Apexes, find_apexes
from eegkit_fmri.heart.candidates import ALIKE, examine, sharpness, usual_beat
from eegkit_fmri.heart.correction import DISTINCT, correct, judge
from eegkit_fmri.heart.rhythm import Beats, is_heartlike
from eegkit_fmri.heart.trace import Settings, Trace, make_trace, threshold_crossings

_PIECE_SAMPLES = 1 << 20
_PIECE_SECONDS = 2400
_BYTES_A_SAMPLE = 32
_LEAST_SHARE_ALIKE = 0.25


@dataclass(frozen=True)
class Detection:
    """What one piece of one channel holds."""

    apexes: Apexes
    sure: Mask
    prominence: float
    sharpness: float


@dataclass(frozen=True)
class Lead:
    row: int
    beats: Beats
    prominence: float
    sharpness: float


def detect(ecg: Floats, rate: float, settings: Settings) -> Detection | None:
    """None if there is no ECG in the signal."""
    with np.errstate(all="ignore"):
        trace = make_trace(ecg, rate, settings)
        whole = np.isfinite(trace.wave @ trace.wave)
    breaks = np.array([0, len(ecg)])
    if not whole:
        # Values whose square overflows are no more a signal than NaN is.
        missing = ~(abs(ecg) < 1e12)
        breaks = np.unique(np.append(breaks, stretches(missing)))
        ecg = bridged(np.where(missing, np.nan, ecg))
        trace = make_trace(ecg, rate, settings)
    return _detect(ecg, rate, trace, breaks // trace.factor + trace.margin, settings)


def _detect(ecg: Floats, rate: float, trace: Trace, breaks: Indices, settings: Settings) -> Detection | None:
    peaks = threshold_crossings(trace, settings)
    if not len(peaks):
        return None
    template = usual_beat(trace, peaks)
    beats = examine(trace, peaks, template)
    if settings.correct:
        beats = correct(trace, beats, template, breaks, trace.samples(settings.dead_time))
    keep, sure = judge(trace, beats)
    clear = beats.only(keep & sure)
    if len(clear) < 2 or np.mean(clear.likeness > ALIKE - 0.05) < _LEAST_SHARE_ALIKE:
        return None
    prominence = middle(clear.prominence)
    if prominence < DISTINCT and len(clear) < len(beats) / 4:
        return None  # In a long noise, a few peaks in a row stand out by chance.
    if settings.correct:
        if not is_heartlike(clear.peaks, trace.rate):
            return None
        beats, sure = beats.only(keep), sure[keep]
    apexes = find_apexes(ecg, rate, trace, beats)
    return Detection(apexes, sure, prominence, sharpness(template, trace.rate))


def read_leads(recording: Recording, rows: list[int], settings: Settings, context: Context) -> list[Lead]:
    """Those of the channels that hold an ECG."""
    rate = recording.rate
    grid = pieces.split(recording, min(_PIECE_SAMPLES, _PIECE_SECONDS * rate))

    def work(piece: pieces.Piece) -> list[Detection | None]:
        groups = (rows[at : at + 4] for at in range(0, len(rows), 4))
        signals = (ecg for group in groups for ecg in pieces.read(recording, piece.first, piece.last, group))
        return [detect(ecg, rate, settings) for ecg in signals]

    size = _BYTES_A_SAMPLE * _PIECE_SAMPLES * min(len(rows), 4)
    found = zip(*pieces.each(context, work, grid, "finding beats", size), strict=True)
    leads = [_lead(row, grid, parts, rate) for row, parts in zip(rows, found, strict=True) if any(parts)]
    return [lead for lead in leads if len(lead.beats)]


def _lead(row: int, grid: list[pieces.Piece], found: tuple[Detection | None, ...], rate: float) -> Lead:
    votes = [part.apexes.vote for part in found if part]
    upward = (sum(votes) or votes[0]) > 0
    parts = [
        Beats(piece.first + (part.apexes.upward if upward else part.apexes.downward), part.sure)
        if part
        else Beats.none()
        for piece, part in zip(grid, found, strict=True)
    ]
    prominence, sharp = map(middle, np.array([(part.prominence, part.sharpness) for part in found if part]).T)
    return Lead(row, pieces.stitched(grid, parts, rate), prominence, sharp)
