"""Beats from the pulse artifact in the EEG, for where the ECG gives none. The method is eegkit's own.

A matched filter (Turin 1960) is learnt from the EEG itself. With W the filter that whitens the background in space and
time and T the mean artifact, the response is (W x) . (W T) / |W T|^2: about 1 at a beat. Template and beats alternate.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegkit import Recording
from eegkit.dsp.arrays import Floats, Indices, as_float32, bridge_missing, even_sample
from eegkit.dsp.convolution import correlate
from eegkit.dsp.medians import running_median, upper_median
from eegkit.plugin import Context
from eegkit_fmri.qrs import leads
from eegkit_fmri.qrs.peaks import LARGEST_VALUE, bandpass_taps, thin, thinning
from eegkit_fmri.qrs.rhythm import LONGEST_INTERVAL, SHORTEST_INTERVAL, Beats, is_heartlike, is_steady, nearest

_BAND = (2.5, 24.0)
_MOST_CHANNELS = 40
_PIECE_SECONDS = 100
_MOST_TRIALS = 6
_MOST_SURPRISE = 0.3
_BYTES_A_PIECE = 128_000_000
_FULL_RATE_SAMPLES = 1 << 16
DELAY = 0.21
"""Seconds from the R apex to the artifact's centre."""
FEWEST_BEATS = 8
_COMPONENTS = 12
_ORDER = 4
_LONGEST_TEMPLATE = 0.6
_SEEDS = 6
_ROUNDS = 5
# A template made of EEG alone has a contrast of about 3. Bursts reach 5, but without a steady rhythm.
_LEAST_CONTRAST = 4.2
_AMPLE_CONTRAST = 7.0
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Matcher:
    unmixing: Floats
    """From channels to components."""
    whitening: Floats
    """(components, components x lags): it flattens the spectrum of what does not come with the beats."""
    template: Floats
    """Whitened, and centred on the artifact."""
    contrast: float
    """A beat's response over the spread of the response to the background."""
    rate: float


def eeg_rows(recording: Recording) -> list[int]:
    rows = [row for row, channel in enumerate(recording.channels) if channel.type == "eeg" and not channel.bad]
    return sorted(set(even_sample(np.array(rows, np.int64), _MOST_CHANNELS).tolist()))


def pulse_beats(recording: Recording, rows: list[int], known: Beats, wanted: Indices, context: Context) -> Beats:
    """Marks in the pieces that touch the wanted spans: in step with the known ones, or else DELAY before the centre."""
    factor = thinning(recording.rate)
    rate, r_peaks = recording.rate / factor, known.samples[known.sure]
    grid = leads.split(recording, _PIECE_SECONDS * recording.rate)

    def within(piece: leads.SearchWindow) -> Indices:
        return r_peaks[slice(*np.searchsorted(r_peaks, [piece.first, piece.last]))] - piece.first

    def centres(piece: leads.SearchWindow, matcher: Matcher) -> Floats:
        return find(_load(recording, rows, piece, factor), matcher) * factor

    # The piece with the most ECG comes first, as it shows where to look; then long ones from all over.
    guided = max(grid, key=lambda piece: len(within(piece)))
    longest = max(piece.stop - piece.start for piece in grid)
    long = [piece for piece in grid if 2 * (piece.stop - piece.start) >= longest]
    trials = [guided] * bool(len(r_peaks)) + [long[at] for at in even_sample(np.arange(len(long)), _MOST_TRIALS)]
    for piece in dict.fromkeys(trials):
        if matcher := learn(_load(recording, rows, piece, factor), rate, within(piece) // factor):
            break
    else:
        return Beats.none()
    delay = DELAY * recording.rate
    if len(r_peaks) and len(found := np.rint(centres(guided, matcher)).astype(np.int64)):
        lags = nearest(found, within(guided) + round(delay)) - within(guided)
        lags = lags[abs(lags - delay) < _MOST_SURPRISE * recording.rate]
        delay = float(np.median(lags)) if len(lags) else delay

    def work(piece: leads.SearchWindow) -> Beats:
        marks = np.rint(piece.first + centres(piece, matcher) - delay).astype(np.int64)
        return Beats(marks, np.ones(len(marks), bool))

    needed = [piece for piece in grid if np.any((wanted[:, 0] < piece.stop) & (wanted[:, 1] > piece.start))]
    parts = list(leads.each(context, work, needed, "finding beats in the EEG", _BYTES_A_PIECE))
    return leads.stitched(needed, parts, recording.rate)


def _load(recording: Recording, rows: list[int], piece: leads.SearchWindow, factor: int) -> Floats:
    """The band of the artifact, at about 125 Hz. Only a block is ever held at the full rate."""
    taps = bandpass_taps(*_BAND, recording.rate / factor)
    reach = len(taps) // 2
    step, margin = max(4 * reach, _FULL_RATE_SAMPLES // factor) * factor, (reach + 3) * factor
    blocks = []
    for start in range(piece.first, piece.last, step):
        first, stop = max(piece.first, start - margin), min(start + step, piece.last)
        raw = leads.read(recording, first, min(stop + margin, piece.last), rows)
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


def learn(eeg: Floats, rate: float, r_peaks: Indices) -> Matcher | None:
    """None if the EEG holds no pulse artifact. The search starts from the R peaks, if enough are known."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(_tamed(eeg, rate))))
    kept = np.flatnonzero(variances > 1e-6 * variances[-1])[-_COMPONENTS:]
    if not len(kept) or eeg.shape[1] < FEWEST_BEATS * rate / 2:
        return None
    unmixing = as_float32(axes[:, kept].T / np.sqrt(variances[-1]))
    sources = _tamed(unmixing @ eeg, rate)
    for beats in [r_peaks + round(DELAY * rate)] if len(r_peaks) >= FEWEST_BEATS else _guesses(sources, rate):
        matcher = None
        for _ in range(_ROUNDS):
            if (matcher := _fit(sources, _centred(sources, beats, rate), unmixing, rate)) is None:
                break
            beats = np.rint(_find(sources, matcher)).astype(np.int64)
        if matcher and _stands_out(matcher, beats) and _is_pulse(sources, beats, rate):
            return matcher
    return None


def find(eeg: Floats, matcher: Matcher) -> Floats:
    """The centres of the artifacts, in fractional samples; none if they do not stand out."""
    sources = _tamed(matcher.unmixing @ eeg, matcher.rate)
    first = _find(sources, matcher, least=0.3)
    # The artifact changes as the head sinks or turns, so its template is made anew from this stretch.
    enough = len(first) >= 4 * FEWEST_BEATS
    own = _fit(sources, np.rint(first).astype(np.int64), matcher.unmixing, matcher.rate) if enough else matcher
    for tried in (own, matcher):
        if tried and _stands_out(tried, np.rint(centres := _find(sources, tried)).astype(np.int64)):
            return centres
    return first[:0]


def _stands_out(matcher: Matcher, beats: Indices) -> bool:
    if matcher.contrast > _AMPLE_CONTRAST:
        return is_heartlike(beats, matcher.rate)
    return matcher.contrast > _LEAST_CONTRAST and is_steady(beats, matcher.rate)


def _tamed(signals: Floats, rate: float) -> Floats:
    """With bursts, as of a movement, turned down to thrice the usual size of a second."""
    step = max(1, round(rate / 4))
    starts = np.arange(0, signals.shape[1], step)
    power = np.add.reduceat(np.einsum("ij,ij->j", signals, signals, dtype=float), starts)
    highest = sliding_window_view(np.pad(power, 2), 5).max(axis=1)
    if not highest.any():
        return signals
    limit = 9 * upper_median(highest[highest > 1e-6 * highest.mean()])
    gains = np.sqrt(limit / np.maximum(highest, limit))
    return as_float32(signals * as_float32(np.interp(np.arange(signals.shape[1]), starts + step / 2, gains)))


def _windows(signals: Floats, centres: Indices, reach: int) -> Floats:
    """(signals, centres, samples), of the windows that fit."""
    whole = centres[(centres >= reach) & (centres < signals.shape[1] - reach)]
    return signals[:, whole[:, None] + np.arange(-reach, reach + 1)]


def _response(signals: Floats, template: Floats) -> Floats:
    """The least-squares gain of the centred template at each sample."""
    padded = np.pad(signals, ((0, 0), (template.shape[1] // 2,) * 2))
    total = np.sum([correlate(signal, taps) for signal, taps in zip(padded, template, strict=True)], axis=0)
    return as_float32(total / max(float(np.vdot(template, template)), 1e-30))


def _peaks(values: Floats, least: float, rate: float) -> Indices:
    reach = round(SHORTEST_INTERVAL * rate)
    tops = 1 + np.flatnonzero((values[1:-1] > np.maximum(values[2:], least)) & (values[1:-1] >= values[:-2]))
    peaks: Indices = tops[sliding_window_view(np.pad(values, reach), 2 * reach + 1)[tops].argmax(axis=1) == reach]
    return peaks


def _guesses(sources: Floats, rate: float) -> list[Indices]:
    """For some of the strong moments, the moments that are most like each."""
    reach, seconds = round(0.2 * rate), sources.shape[1] / rate
    balanced = as_float32(sources / np.sqrt(sources.std(axis=1, keepdims=True) + 1e-9))
    power = np.convolve((balanced**2).sum(axis=0), np.hanning(2 * reach + 1), "same")
    strong = _peaks(power, upper_median(power), rate)
    guesses = []
    for seed in _windows(balanced, even_sample(strong, _SEEDS), reach).swapaxes(0, 1):
        correlation = _response(balanced, seed * np.hanning(2 * reach + 1)) / np.sqrt(
            power + upper_median(power) / 10 + 1e-30
        )
        peaks = _peaks(correlation, 0, rate)
        guesses.append(np.sort(peaks[np.argsort(-correlation[peaks])[: max(FEWEST_BEATS, round(seconds * 0.4))]]))
    return guesses


def _reach(beats: Indices, rate: float) -> int:
    return round(min(max(upper_median(np.diff(beats)), SHORTEST_INTERVAL * rate), _LONGEST_TEMPLATE * rate) / 2)


def _centred(sources: Floats, beats: Indices, rate: float) -> Indices:
    """The beats, all moved to the centre of the mean artifact's energy."""
    if len(beats) < FEWEST_BEATS or not (windows := _windows(sources, beats, _reach(beats, rate))).size:
        return beats
    energy = (windows.mean(axis=1) ** 2).sum(axis=0) + 1e-30
    return beats + round(float(np.average(np.arange(len(energy)) - len(energy) // 2, weights=energy)))


def _lagged(sources: Floats) -> Floats:
    padded = np.pad(sources, ((0, 0), (_ORDER, 0)))
    return np.vstack([padded[:, _ORDER - lag : padded.shape[1] - lag] for lag in range(_ORDER + 1)])


def _fit(sources: Floats, beats: Indices, unmixing: Floats, rate: float) -> Matcher | None:
    if len(beats) < FEWEST_BEATS:
        return None
    reach, count = _reach(beats, rate), len(sources)
    lagged = _lagged(sources)
    windows = _windows(lagged, even_sample(beats, 100), reach)
    if (n_beats := windows.shape[1]) < FEWEST_BEATS:
        return None
    mean = windows.mean(axis=1)
    rest = windows - mean[:, None]
    flat = rest.reshape(len(rest), -1)
    covariance = (flat @ flat.T).astype(float) / flat.shape[1]
    # The ridge keeps the filter from raising what the band-pass has removed.
    covariance += np.diag(0.02 * covariance.diagonal() + 1e-6 * float(np.mean(mean**2)) + 1e-30)
    inverse = np.linalg.inv(covariance)
    whitening = as_float32(np.linalg.solve(np.linalg.cholesky(inverse[:count, :count]), inverse[:count]))
    template = whitening @ mean
    # Each beat is tried on the mean of the others, since a mean that holds it would match it in any signal.
    white = (whitening @ flat).reshape(count, n_beats, -1) + template[:, None]
    gains = np.einsum("ibt,it->b", white, template) - np.einsum("ibt,ibt->b", white, white) / n_beats
    # The beats were chosen for their response, so its spread is taken from all the signal that they leave.
    left = np.pad(whitening @ lagged, ((0, 0), (2 * reach, 2 * reach)))
    for start in (beats[(beats >= -reach) & (beats < sources.shape[1] + reach)] + reach).tolist():
        left[:, start : start + 2 * reach + 1] -= template
    background = _response(left, template)[np.pad(sources.any(axis=0), 2 * reach)] * np.vdot(template, template)
    return Matcher(unmixing, whitening, template, upper_median(gains) / max(float(background.std()), 1e-30), rate)


def _find(sources: Floats, matcher: Matcher, least: float = 0.5) -> Floats:
    response = _response(matcher.whitening @ _lagged(sources), matcher.template)
    peaks = _peaks(response, least, matcher.rate)
    for _ in range(_ROUNDS if len(peaks) > 4 else 0):
        # A weak peak between two beats, where the rhythm has no room, is the artifact's own ringing.
        gains, strong = response[peaks], peaks[response[peaks] > min(0.75, upper_median(response[peaks]) * 0.99)]
        room = np.interp(peaks[1:-1], strong[1:], running_median(np.diff(strong), 5))
        weak = gains[1:-1] < 0.75 * np.maximum(gains[2:], gains[:-2])
        weakest = (gains[1:-1] < gains[2:]) | (gains[1:-1] < gains[:-2])
        extra = weak & weakest & (np.minimum(peaks[2:] - peaks[1:-1], peaks[1:-1] - peaks[:-2]) < 0.6 * room)
        if not extra.any() or len(peaks) - extra.sum() < 5:
            break
        peaks = np.delete(peaks, 1 + np.flatnonzero(extra))
    before, top, after = response[peaks - 1], response[peaks], response[peaks + 1]
    centres: Floats = peaks + 0.5 * (after - before) / (2 * top - before - after)
    return centres


def _is_pulse(sources: Floats, beats: Indices, rate: float) -> bool:
    """Other things recur too: blinks with long gaps, the heart's own field as a small brief spike, and sine waves."""
    if len(beats) < FEWEST_BEATS:
        return False
    intervals, windows = np.diff(beats), _windows(sources, beats, _reach(beats, rate))
    covered = intervals[intervals < min(LONGEST_INTERVAL * rate, 1.8 * upper_median(intervals))].sum()
    mean = windows.mean(axis=1)
    energy = (mean**2).sum(axis=0)
    brief = np.convolve(energy, np.ones(round(0.1 * rate))).max() > 0.6 * energy.sum()
    sharp = np.sum(np.diff(mean) ** 2) > energy.sum() * (2 * np.pi * 10 / rate) ** 2
    large = energy.sum() > _LEAST_SHARE * np.mean((windows**2).sum(axis=(0, 2)))
    cycles = _windows(sources, beats, round(upper_median(intervals) / 2))[..., 1:].mean(axis=1)
    harmonics = (abs(np.fft.rfft(cycles)) ** 2).sum(axis=0)
    sine = harmonics[1:3].max() > 0.95 * harmonics.sum()
    return bool(covered > 0.6 * (beats[-1] - beats[0]) and large and not (brief and sharp) and not sine)
