"""Beats from the pulse artifact in the EEG, for where the ECG gives none."""

import numpy as np

from eegkit import Recording
from eegkit.dsp.arrays import Floats, Indices, bridge_missing, even_sample
from eegkit.dsp.convolution import correlate
from eegkit.dsp.medians import upper_median
from eegkit.plugin import Context
from eegkit_fmri.heart import artifact, pieces
from eegkit_fmri.heart.rhythm import Beats, nearest
from eegkit_fmri.heart.trace import LARGEST_VALUE, bandpass_taps, thin, thinning

_BAND = (2.5, 24.0)
_MOST_CHANNELS = 40
_PIECE_SECONDS = 100
_MOST_TRIALS = 6
_MOST_SURPRISE = 0.3
_BYTES_A_PIECE = 128_000_000
_FULL_RATE_SAMPLES = 1 << 16


def eeg_rows(recording: Recording) -> list[int]:
    rows = [row for row, channel in enumerate(recording.channels) if channel.type == "eeg" and not channel.bad]
    return sorted(set(even_sample(np.array(rows, np.int64), _MOST_CHANNELS).tolist()))


def pulse_beats(recording: Recording, rows: list[int], known: Beats, wanted: Indices, context: Context) -> Beats:
    """Marks in the pieces that touch the wanted spans: in step with the known ones, or else DELAY before the centre."""
    factor = thinning(recording.rate)
    rate, r_peaks = recording.rate / factor, known.samples[known.sure]
    grid = pieces.split(recording, _PIECE_SECONDS * recording.rate)

    def within(piece: pieces.SearchWindow) -> Indices:
        return r_peaks[slice(*np.searchsorted(r_peaks, [piece.first, piece.last]))] - piece.first

    def centres(piece: pieces.SearchWindow, matcher: artifact.Matcher) -> Floats:
        return artifact.find(_load(recording, rows, piece, factor), matcher) * factor

    # The piece with the most ECG comes first, as it shows where to look; then long ones from all over.
    guided = max(grid, key=lambda piece: len(within(piece)))
    longest = max(piece.stop - piece.start for piece in grid)
    long = [piece for piece in grid if 2 * (piece.stop - piece.start) >= longest]
    trials = [guided] * bool(len(r_peaks)) + [long[at] for at in even_sample(np.arange(len(long)), _MOST_TRIALS)]
    for piece in dict.fromkeys(trials):
        if matcher := artifact.learn(_load(recording, rows, piece, factor), rate, within(piece) // factor):
            break
    else:
        return Beats.none()
    delay = artifact.DELAY * recording.rate
    if len(r_peaks) and len(found := np.rint(centres(guided, matcher)).astype(np.int64)):
        lags = nearest(found, within(guided) + round(delay)) - within(guided)
        lags = lags[abs(lags - delay) < _MOST_SURPRISE * recording.rate]
        delay = float(np.median(lags)) if len(lags) else delay

    def work(piece: pieces.SearchWindow) -> Beats:
        marks = np.rint(piece.first + centres(piece, matcher) - delay).astype(np.int64)
        return Beats(marks, np.ones(len(marks), bool))

    needed = [piece for piece in grid if np.any((wanted[:, 0] < piece.stop) & (wanted[:, 1] > piece.start))]
    parts = list(pieces.each(context, work, needed, "finding beats in the EEG", _BYTES_A_PIECE))
    return pieces.stitched(needed, parts, recording.rate)


def _load(recording: Recording, rows: list[int], piece: pieces.SearchWindow, factor: int) -> Floats:
    """The band of the artifact, at about 125 Hz. Only a block is ever held at the full rate."""
    taps = bandpass_taps(*_BAND, recording.rate / factor)
    reach = len(taps) // 2
    step, margin = max(4 * reach, _FULL_RATE_SAMPLES // factor) * factor, (reach + 3) * factor
    blocks = []
    for start in range(piece.first, piece.last, step):
        first, stop = max(piece.first, start - margin), min(start + step, piece.last)
        raw = pieces.read(recording, first, min(stop + margin, piece.last), rows)
        raw[~(abs(raw) < LARGEST_VALUE)] = np.nan
        block = np.array([correlate(thin(bridge_missing(signal), factor, reach), taps) for signal in raw])
        blocks.append(block[:, (start - first) // factor : (stop - first - 1) // factor + 1])
    eeg: Floats = np.hstack(blocks)
    # A loose electrode must not outweigh the rest.
    sizes = np.median(abs(eeg[:, ::4]), axis=1)
    if sizes.any():
        limit = 3 * upper_median(sizes[sizes > 0])
        eeg *= (limit / np.maximum(sizes, limit))[:, None]
    return eeg
