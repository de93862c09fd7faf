"""Subtraction of an artifact that is estimated from the spectra of long, overlapping windows."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import fft

from eegkit import Recording
from eegkit.dsp.arrays import Doubles, Floats, Spectra, as_float32, bridge_missing
from eegkit.dsp.spectra import rfft_frequencies
from eegkit.plugin import Context, Samples, Scratch

_Found = TypeVar("_Found")
Transform: TypeAlias = Callable[[list[int]], Spectra]
"""From rows of the recording to their spectra in one window."""
SHORTEST_SECONDS = 4.0
# Each window is tapered beyond what it cleans, for longer than any of the filters rings.
_MARGIN_SECONDS = 2.0
_MOST_VALUES = 1 << 23
_BYTES_A_VALUE = 20
_ROWS_AT_ONCE = 8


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

    It returns the artifact's spectra in the `rows`, or None, and what it found. A part between pauses that is shorter
    than SHORTEST_SECONDS is left as it is.
    """
    rate, margin = recording.rate, round(_MARGIN_SECONDS * recording.rate)
    length = max(2 * SHORTEST_SECONDS * rate, min(seconds * rate, _MOST_VALUES / len(recording.channels)))
    windows = _lay_out(recording, length, overlap)
    samples = context.spool(recording)

    def work(window: _Window) -> tuple[Floats | None, _Found]:
        size = fft.next_fast_len(window.stop - window.start + 2 * margin, real=True)
        hertz = rfft_frequencies(size, rate)

        def transform(chosen: list[int]) -> Spectra:
            spectra = np.empty((len(chosen), len(hertz)), np.complex64)
            for first in range(0, len(chosen), _ROWS_AT_ONCE):
                some = slice(first, first + _ROWS_AT_ONCE)
                spectra[some] = fft.rfft(_tapered(samples, chosen[some], window, margin), size)
            return spectra

        artifact, found = estimate(transform, hertz)
        if artifact is None:
            return None, found
        share = np.ones(window.stop - window.start, np.float32)
        share[: window.fades[0]] *= _rise(window.fades[0])
        share[len(share) - window.fades[1] :] *= 1 - _rise(window.fades[1])
        return fft.irfft(artifact, size)[:, margin : margin + len(share)] * share, found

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


def _rise(length: int) -> Floats:
    return np.sin(np.pi / 2 * (np.arange(length, dtype=np.float32) + 0.5) / max(1, length)) ** 2
