"""Subtraction of an artifact that is estimated from the spectra of long, overlapping windows."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np
import scipy

from eegkit import Recording
from eegkit.dsp.arrays import Doubles, Floats, Indices, Spectra, as_float32, bridge_missing, even_sample
from eegkit.dsp.spectra import rfft_frequencies
from eegkit.plugin import BadStretches, Context, Samples, Scratch

_Found = TypeVar("_Found")
SHORTEST_SECONDS = 4.0
# Each window is tapered beyond what it cleans, for longer than any of the filters rings.
_MARGIN_SECONDS = 2.0
_MOST_VALUES = 1 << 23
_BYTES_A_VALUE = 20
_ROWS_AT_ONCE = 8


class Transform(Protocol):
    def __call__(self, rows: list[int], /, *, for_fit: bool = True) -> Spectra:
        """The rows' spectra in one window. For a fit, bad stretches are scaled down to the size of the rest."""


@dataclass(frozen=True)
class _Window:
    start: int
    stop: int
    fades: tuple[int, int]
    """The samples that it shares with the window before, and with the next."""
    segment: tuple[int, int]


def subtract_in_windows(
    recording: Recording,
    rows: list[int],
    estimate: Callable[[Transform, Doubles], tuple[Spectra | None, _Found]],
    seconds: float,
    overlap: float,
    context: Context,
) -> tuple[Recording, list[_Found]]:
    """`estimate` takes a window's transform and its frequencies.

    It returns the artifact's spectra in the `rows`, or None, and what it found. A part between gaps that is shorter
    than SHORTEST_SECONDS is left as it is.
    """
    rate, margin = recording.rate, round(_MARGIN_SECONDS * recording.rate)
    length = max(2 * SHORTEST_SECONDS * rate, min(seconds * rate, _MOST_VALUES / len(recording.channels)))
    windows = _lay_out(recording, length, overlap)
    samples = context.spool(recording)
    bad = BadStretches(recording).for_fit(rows, context).spans(rows)

    def work(window: _Window) -> tuple[Floats | None, _Found]:
        size = scipy.fft.next_fast_len(window.stop - window.start + 2 * margin, real=True)
        hertz = rfft_frequencies(size, rate)

        gains = _damping(samples, rows, window, margin, bad)

        def transform(chosen: list[int], /, *, for_fit: bool = True) -> Spectra:
            spectra = np.empty((len(chosen), len(hertz)), np.complex64)
            for first in range(0, len(chosen), _ROWS_AT_ONCE):
                some = slice(first, first + _ROWS_AT_ONCE)
                lines = _tapered(samples, chosen[some], window, margin)
                spectra[some] = scipy.fft.rfft(lines * gains if for_fit and gains is not None else lines, size)
            return spectra

        artifact, found = estimate(transform, hertz)
        if artifact is None:
            return None, found
        share = np.ones(window.stop - window.start, np.float32)
        share[: window.fades[0]] *= _rise(window.fades[0])
        share[len(share) - window.fades[1] :] *= 1 - _rise(window.fades[1])
        return scipy.fft.irfft(artifact, size)[:, margin : margin + len(share)] * share, found

    total: Scratch | None = None
    findings = []
    results = context.map(
        work, windows, "cleaning", bytes_each=round(_BYTES_A_VALUE * length * len(recording.channels))
    )
    for window, (artifact, found) in zip(windows, results, strict=True):
        findings.append(found)
        if artifact is not None:
            total = total or context.scratch(len(recording.channels), recording.n_samples)
            total.write(window.start, rows, total.read(window.start, window.stop, rows) + artifact)

    def read(start: int, stop: int, asked: list[int]) -> Samples:
        cleaned = samples.read(start, stop, asked)
        if total:
            cleaned -= total.read(start, stop, asked)
        return cleaned

    return recording.replace(read=read), findings


def _lay_out(recording: Recording, length: float, overlap: float) -> list[_Window]:
    windows = []
    for segment in recording.segments:
        size = segment.stop - segment.start
        if size < SHORTEST_SECONDS * recording.rate:
            continue
        count = max(1, round((size - overlap * length) / (length - overlap * length)))
        fade = int(overlap * size / (count - overlap * (count - 1))) // 2 * 2
        seams = np.linspace(segment.start + fade // 2, segment.stop - fade // 2, count + 1).round().astype(int).tolist()
        for number, (low, high) in enumerate(pairwise(seams)):
            fades = (fade * (number > 0), fade * (number < count - 1))
            windows.append(_Window(low - fade // 2, high + fade // 2, fades, (segment.start, segment.stop)))
    return windows


def _tapered(samples: Scratch, rows: list[int], window: _Window, margin: int) -> Floats:
    """The window and its margins, which are mirrored beyond the segment, without the line between its ends."""
    low, high = max(window.segment[0], window.start - margin), min(window.segment[1], window.stop + margin)
    lines = np.array([bridge_missing(line) for line in samples.read(low, high, rows)])
    beyond = low - window.start + margin, window.stop + margin - high
    lines = np.pad(as_float32(lines - lines[:, :1]), ((0, 0), beyond), "reflect")
    ends, ramp = (
        np.column_stack([lines[:, :margin].mean(axis=1), lines[:, -margin:].mean(axis=1)]),
        np.linspace(0, 1, lines.shape[1], dtype=np.float32),
    )
    lines -= ends @ np.array([1 - ramp, ramp])
    lines[:, :margin] *= (rise := _rise(margin))
    lines[:, -margin:] *= rise[::-1]
    return lines


def _damping(samples: Scratch, rows: list[int], window: _Window, margin: int, bad: Indices) -> Floats | None:
    """A gain for each sample, where some are bad. Zeros would cut a steady line into pieces, and smear its spectrum."""
    spans = (bad - window.start + margin).clip(0, window.stop - window.start + 2 * margin)
    if not (spans := spans[spans[:, 1] > spans[:, 0]]).size:
        return None
    power = np.mean(_tapered(samples, even_sample(np.array(rows), 32).tolist(), window, margin) ** 2, axis=0)
    gains, usual, ramp = np.ones(len(power), np.float32), 2 * np.median(power) + 1e-20, margin // 8 + 1
    for low, high in spans.tolist():
        gains[low:high] = usual / max(usual, power[low:high].mean())
    return scipy.ndimage.uniform_filter1d(scipy.ndimage.minimum_filter1d(gains, ramp), ramp)


def _rise(length: int) -> Floats:
    return np.sin(np.pi / 2 * (np.arange(length, dtype=np.float32) + 0.5) / max(1, length)) ** 2
