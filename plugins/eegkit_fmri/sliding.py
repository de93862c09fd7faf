"""Subtraction of an artifact that is estimated from the spectra of long, overlapping windows."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy import fft

from eegkit import Recording
from eegkit.dsp.arrays import Doubles, Floats, Spectra, as_float32, bridge_missing
from eegkit.dsp.spectra import rfft_frequencies
from eegkit.plugin import Context, Samples, Scratch

_Found = TypeVar("_Found")
SHORTEST_SECONDS = 4.0
# Each window is tapered beyond what it cleans, for longer than any of the filters rings.
_MARGIN_SECONDS = 2.0
_MOST_VALUES = 1 << 23
_BYTES_A_VALUE = 20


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
    references: list[int],
    estimate: Callable[[Spectra, Doubles], tuple[Spectra | None, _Found]],
    seconds: float,
    overlap: float,
    context: Context,
) -> tuple[Recording, list[_Found]]:
    """`estimate` takes the spectra of the `rows`, then the `references`, and their frequencies.

    It returns the artifact's spectra in the `rows`, or None, and what it found. A part between pauses that is shorter
    than SHORTEST_SECONDS is left as it is.
    """
    rate, wanted, margin = recording.rate, rows + references, round(_MARGIN_SECONDS * recording.rate)
    length = max(2 * SHORTEST_SECONDS * rate, min(seconds * rate, _MOST_VALUES / len(wanted)))
    windows = _lay_out(recording, length, overlap)
    samples = context.spool(recording)

    def work(window: _Window) -> tuple[Floats | None, _Found]:
        size = fft.next_fast_len(window.stop - window.start + 2 * margin, real=True)
        spectra = np.empty((len(wanted), size // 2 + 1), np.complex64)
        for spectrum, row in zip(spectra, wanted, strict=True):
            spectrum[:] = fft.rfft(_tapered(samples, row, window, margin), size)
        artifact, found = estimate(spectra, rfft_frequencies(size, rate))
        if artifact is None:
            return None, found
        share = np.ones(window.stop - window.start, np.float32)
        share[: window.fades[0]] *= _rise(window.fades[0])
        share[len(share) - window.fades[1] :] *= 1 - _rise(window.fades[1])
        return fft.irfft(artifact, size)[:, margin : margin + len(share)] * share, found

    total: Scratch | None = None
    findings = []
    results = context.map(work, windows, "cleaning", bytes_each=round(_BYTES_A_VALUE * length * len(wanted)))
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


def _tapered(samples: Scratch, row: int, window: _Window, margin: int) -> Floats:
    """The window and its margins, which are mirrored beyond the segment, without the line between its ends."""
    low, high = max(window.segment[0], window.start - margin), min(window.segment[1], window.stop + margin)
    line = bridge_missing(samples.read(low, high, [row])[0])
    line = np.pad(as_float32(line - line[0]), (low - window.start + margin, window.stop + margin - high), "reflect")
    first, last = line[:margin].mean(), line[-margin:].mean()
    line -= first + (last - first) / len(line) * np.arange(len(line), dtype=np.float32)
    line[:margin] *= (rise := _rise(margin))
    line[-margin:] *= rise[::-1]
    return line


def _rise(length: int) -> Floats:
    return np.sin(np.pi / 2 * (np.arange(length, dtype=np.float32) + 0.5) / max(1, length)) ** 2
