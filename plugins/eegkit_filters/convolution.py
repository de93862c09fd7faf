"""Applies a symmetric impulse response to a recording, lazily."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegkit import Recording
from eegkit.plugin import Context, Samples, with_margin


def convolved(recording: Recording, taps: Samples, rows: list[int], context: Context) -> Recording:
    half = len(taps) // 2
    _warn_of_short_segments(recording, taps, context)
    offset_gain = round(taps.sum(), 9)

    @lru_cache(maxsize=4)
    def spectrum(size: int) -> NDArray[Any]:
        return np.fft.rfft(np.roll(np.pad(taps, (0, size - len(taps))), -half))

    def compute(samples: Samples) -> Samples:
        # The wrap-around of one circular convolution spoils only the margins.
        count = samples.shape[1]
        size = _fast_size(count)
        # Taking the offset past the transform leaves a flat channel exactly flat.
        offset = samples[:, half, None]
        padded = np.empty((len(samples), size))
        np.subtract(samples, offset, out=padded[:, :count])
        padded[:, count:] = 0
        transform = np.fft.rfft(padded)
        transform *= spectrum(size)
        np.fft.irfft(transform, size, out=padded)
        if offset_gain:
            padded += offset_gain * offset
        return padded[:, :count]

    # An odd mirror would turn the end sample's noise into a step, which a high-pass draws out into a slow wave.
    return with_margin(recording, compute, half, rows=rows, mirror="odd" if offset_gain else "even")


def _fast_size(count: int) -> int:
    """The least size from `count` on that is a power of two times a few small factors."""
    return min(odd << max(0, math.ceil(math.log2(count / odd))) for odd in (1, 3, 5, 9, 15, 25, 45, 75))


def _warn_of_short_segments(recording: Recording, taps: Samples, context: Context) -> None:
    # An IIR response has a long tail of no weight, which says nothing about how much data the filter needs.
    length = len(taps) - 2 * np.count_nonzero(np.cumsum(np.abs(taps)) < 1e-4)
    context.note(length_seconds=round(length / recording.rate, 3))
    if short := sum(segment.stop - segment.start < length for segment in recording.segments):
        total = len(recording.segments)
        subject = "the recording is" if total == 1 else f"{short} of the {total} stretches between pauses are"
        context.warn(
            f"{subject} shorter than the filter ({length / recording.rate:.3g} s), so the result rests on mirrored "
            "data there. Check it, and filter before any cropping."
        )
