"""The correction pass: delete what is no beat, and add a missed one where there is evidence of it."""

import numpy as np

from eegkit.dsp.arrays import Floats, Mask
from eegkit_fmri.heart import _kernels
from eegkit_fmri.heart.candidates import ABOVE_NOISE, ALIKE, DISTINCT, Candidates, examine
from eegkit_fmri.heart.evidence import Norms
from eegkit_fmri.heart.trace import Trace

_LATEST_T_WAVE = 0.5
_EARLIEST_P_WAVE = 0.3
_MISSED_BEAT = 1.5
_ROUNDS = 4


def correct(trace: Trace, beats: Candidates, template: Floats, norms: Norms, dead: int) -> Candidates:
    beats = beats.only(~_faint(beats, norms))
    for _ in range(_ROUNDS):
        extra = _extra(beats, norms)
        if not extra.any():
            break
        beats = beats.only(~extra)
    for _ in range(_ROUNDS):
        missed = _missed(trace, beats, template, norms, dead)
        if not len(missed):
            break
        beats = beats.plus(missed)
    return beats


def side_waves(trace: Trace, beats: Candidates) -> Mask:
    """T and P waves: blunter than a beat close by, and found at the same distance from other such beats."""
    peaks, hertz, size = beats.peaks, beats.hertz, beats.size
    waves, gaps = np.zeros(len(beats), bool), np.diff(peaks)
    for side, reach in ((1, _LATEST_T_WAVE), (-1, _EARLIEST_P_WAVE)):
        owners = np.flatnonzero(gaps < reach * trace.rate) + (side < 0)
        lesser = owners + side
        suspect = (hertz[lesser] < 0.72 * hertz[owners]) | (size[lesser] < 0.55 * size[owners])
        # The two ends of a very wide complex may lie more than the dead time apart.
        apart, beyond = abs(peaks[lesser] - peaks[owners]), abs(peaks.take(lesser + side, mode="clip") - peaks[lesser])
        differs = size[lesser] < size[owners] * np.where(beats.likeness[lesser] < ALIKE, 1, 0.85)
        suspect |= (apart < np.minimum(_EARLIEST_P_WAVE * trace.rate, beyond / 2)) & differs
        owners, lesser = owners[suspect], lesser[suspect]
        if not len(owners):
            continue
        # A wave follows nearly every beat, whereas an early beat follows only some.
        others = np.clip(owners[:, None] + np.arange(-8, 9), 0, len(peaks) - 1)
        there = trace.energy[peaks[others] + (peaks[lesser] - peaks[owners])[:, None]]
        peers = (hertz[others] > 0.85 * hertz[owners, None]) & (size[others] > 0.7 * size[owners, None])
        echoed = (peers & (there > 0.2 * size[lesser, None] ** 2)).sum(axis=1)
        waves[lesser[echoed > 0.7 * peers.sum(axis=1)]] = True
    return waves


def _faint(beats: Candidates, norms: Norms) -> Mask:
    """Small peaks, as in a pause, are beats only if they have a beat's shape and stand out."""
    local, overall = beats.size / norms.size(beats.peaks), beats.size / norms.overall_size
    shaped = (beats.likeness > ALIKE) & (beats.hertz > 0.85 * norms.hertz) & (beats.prominence > ABOVE_NOISE)
    # Where conduction changes, the beats take another shape and size, and stay sharp.
    shaped |= (beats.hertz > norms.hertz) & (beats.prominence > DISTINCT)
    small = (np.minimum(local, overall) < 0.25) | ((local < 0.5) & (beats.prominence < ABOVE_NOISE))
    return np.asarray((small & ~shaped) | (local < 0.1) | (overall < 0.01))


def _extra(beats: Candidates, norms: Norms) -> Mask:
    """Peaks that the rhythm has no room for, and that fit worse than their neighbours."""
    peaks, fit = beats.peaks, norms.fit(beats)
    extra = np.zeros(len(beats), bool)
    if len(beats) > 2:
        room = norms.interval(peaks[1:-1])
        gaps = np.diff(peaks)
        crowded = (gaps[1:] + gaps[:-1] < 1.4 * room) | (np.minimum(gaps[1:], gaps[:-1]) < 0.4 * room)
        # A ventricular beat may come between two others, and is large and distinct.
        weak = beats.prominence < (DISTINCT if norms.steady else ABOVE_NOISE / 2)
        weak |= norms.steady & (beats.size < 0.5 * norms.size(peaks))
        weak &= (beats.likeness < ALIKE) | (beats.prominence < ABOVE_NOISE)
        extra[1:-1] = crowded & (weak & (fit < ALIKE))[1:-1]
        ranks = np.where(extra, fit, np.inf)
        extra[1:-1] &= (ranks[1:-1] < ranks[2:]) & (ranks[1:-1] <= ranks[:-2])
    return extra


def _missed(trace: Trace, beats: Candidates, template: Floats, norms: Norms, dead: int) -> Candidates:
    """The highest peak of each long interval, if it has a beat's shape or stands far above its surroundings."""
    peaks = beats.peaks
    usual = norms.interval(peaks[:-1])
    long = np.flatnonzero(np.diff(peaks) > _MISSED_BEAT * usual)
    after = np.maximum(dead, np.minimum(0.6 * usual[long], _LATEST_T_WAVE * trace.rate)).astype(np.int64)
    before = np.maximum(dead, np.minimum(0.6 * usual[long], _EARLIEST_P_WAVE * trace.rate)).astype(np.int64)
    starts, stops = peaks[long] + after, peaks[long + 1] - before
    starts, stops = starts[starts < stops], stops[starts < stops]
    tops = _kernels.summits(trace.energy, starts, stops)
    found = examine(trace, tops[(tops > starts) & (tops < stops - 1)], template)
    size = found.size / norms.size(found.peaks)
    shaped = (found.likeness > ALIKE) & (found.hertz > 0.85 * norms.hertz)
    seen = ((size > 0.15) & (found.prominence > ABOVE_NOISE)) | ((size > 0.5) & (size < 2))
    return found.only((shaped & seen) | ((size > 0.3) & (found.prominence > DISTINCT)))
