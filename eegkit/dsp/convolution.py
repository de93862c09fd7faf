"""FIR filtering and changes of the sampling rate: y[n] = the sum of h[k] x[n + k], in the quickest way for each size.

Long symmetric filters go by overlap-save, in float64. Short ones inside methods are summed directly, in float32.
Resampling is band-limited interpolation (Smith and Gossett 1984): the filter is tabulated at the positions between two
samples. Unlike theirs, the sums for a tile of outputs are one product with a banded matrix, so that BLAS does them.
Where every n-th sample of float32 is kept, a kernel is three times as fast.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegkit.dsp import kernels
from eegkit.dsp.arrays import Floats, as_float32

# These set the speed, and change a result by rounding at most.
_LONGEST_DIRECT = 1024
_TILE_OUTPUTS, _MOST_TILE_VALUES = 16, 1 << 20
# Positions within a sample of the lower rate. Straight lines between so many are right to 1e-6.
_MOST_PHASES = 1024


class Convolution:
    """Filters (channels, n) samples, all but half the taps' length at either end."""

    def __init__(self, taps: Floats) -> None:
        self._taps, self._half = taps, len(taps) // 2
        self.offset_gain = round(float(taps.sum()), 9)
        self._tables = lru_cache(maxsize=2)(self._make_tables)

    def __call__(self, samples: Floats) -> Floats:
        gains, turns = self._tables(self._cheapest_size(samples.shape[1] - 2 * self._half))
        return kernels.convolve(np.ascontiguousarray(samples), self._half, gains, turns, self.offset_gain)

    def _cheapest_size(self, outputs: int) -> int:
        """A power of 2. Each transform gives two stretches of outputs, and a larger one fits the cache less well."""
        least = max(6, len(self._taps).bit_length())
        sizes = [1 << power for power in range(least, least + 5)]
        return min(sizes, key=lambda size: math.ceil(outputs / (2 * (size - 2 * self._half))) * (size + 64) ** 1.2)

    def _make_tables(self, size: int) -> tuple[Floats, Floats]:
        """The gains in the order in which the kernel leaves the frequencies, and the turns of each of its stages."""
        spectrum = np.fft.rfft(np.roll(np.pad(self._taps, (0, size - len(self._taps))), -self._half)).real / size
        order, turns = np.arange(4), []
        while 4 * (quarter := len(order)) <= size:
            angles = np.arange(quarter).reshape(-1, 1, 4) * np.array([[1], [2], [3]]) * (-np.pi / 2 / quarter)
            turns.append(np.stack([np.cos(angles), np.sin(angles)], axis=2).ravel())
            order = (4 * order + np.arange(4)[:, None]).ravel()
        if len(order) < size:
            angles = np.arange(len(order)) * (-2 * np.pi / size)
            turns += [np.cos(angles), np.sin(angles)]
            order = np.concatenate([2 * order, 2 * order + 1])
        return _aligned(spectrum[np.minimum(order, size - order)]), _aligned(np.concatenate(turns))


def _aligned(values: Floats) -> Floats:
    """A copy that starts on a cache line's boundary, so that no vector straddles two."""
    room = np.empty(len(values) + 8)
    copy = room[-room.ctypes.data % 64 // 8 :][: len(values)]
    copy[:] = values
    return copy


def correlate(signal: Floats, taps: Floats) -> Floats:
    """out[i] = taps . signal[i:], wherever the taps fit."""
    if len(taps) <= _LONGEST_DIRECT:
        return kernels.correlate(as_float32(signal), as_float32(taps))
    size = 1 << (len(signal) - 1).bit_length()
    spectrum = np.fft.rfft(signal, size) * np.fft.rfft(taps, size).conj()
    return as_float32(np.fft.irfft(spectrum, size)[: len(signal) - len(taps) + 1])


def filter_centred(signal: Floats, taps: Floats) -> Floats:
    """Filter without delay, mirroring the signal at its ends."""
    return correlate(np.pad(signal, len(taps) // 2, "reflect", reflect_type="odd"), taps)


def polyphase(taps: Floats, factor: int) -> Floats:
    """(factor, n) as the kernels `decimate` and `subtract_interpolated` take them: row p holds taps[p::factor]."""
    return as_float32(np.pad(taps, (0, -len(taps) % factor)).reshape(-1, factor).T)


class Resampler:
    """`ratio` is the new rate over the old. `lowpass` gives the taps at any lags, and reaches `half` samples."""

    def __init__(self, ratio: Fraction, half: int, lowpass: Callable[[Floats], Floats]) -> None:
        self._up, self._down = ratio.as_integer_ratio()
        self.half = half
        # The taps for each position between two samples: all that occur, or else a grid to interpolate on.
        self._phases = min(self._up, math.ceil(min(1.0, float(ratio)) * _MOST_PHASES))
        self._taps = lowpass(np.arange(-half, half + 1) - np.arange(self._phases + 1)[:, None] / self._phases)
        # Tiles of whole cycles all share one matrix.
        self._shared = self._up * (self._down + 2 * self.half) <= _MOST_TILE_VALUES
        self._tile = self._up * math.ceil(_TILE_OUTPUTS / self._up) if self._shared else 4 * _TILE_OUTPUTS
        self._matrix = lru_cache(maxsize=2)(self._make_matrix)
        self.takes_float32 = self._up == 1
        if self.takes_float32:
            # The same filter, summed by parts: what each step between two samples adds to the middle sample.
            self._by_steps = polyphase((np.arange(2 * half) >= half) - np.cumsum(self._taps[0])[:-1], self._down)

    def __call__(self, samples: Floats, first: Fraction, count: int) -> Floats:
        if samples.dtype == np.float32:
            return kernels.decimate_by_steps(samples[:, int(first) - self.half :], self._by_steps, self.half, count)
        out = np.empty((len(samples), count))
        position = int(first * self._up)
        done = count // self._tile * self._tile if self._shared else 0
        if done:
            start, phase = divmod(position, self._up)
            matrix = self._matrix(phase)
            stretches = sliding_window_view(samples[:, start - self.half :], len(matrix), axis=1)
            stretches = stretches[:, :: self._tile * self._down // self._up][:, : done // self._tile]
            tiles = out[:, :done].reshape(len(samples), -1, self._tile)
            np.matmul(stretches.swapaxes(0, 1), matrix, out=tiles.swapaxes(0, 1))
        for at in range(done, count, self._tile):
            start, phase = divmod(position + at * self._down, self._up)
            matrix = self._matrix(phase)
            stretch = samples[:, start - self.half :][:, : len(matrix)]
            out[:, at : at + self._tile] = stretch @ matrix[: stretch.shape[1], : count - at]
        return out

    def _make_matrix(self, phase: int) -> Floats:
        """For a tile whose first output lies `phase / up` of a sample after an input."""
        starts, phases = np.divmod(phase + self._down * np.arange(self._tile), self._up)
        below, share = np.divmod(phases * self._phases, self._up)
        taps = self._taps[below]
        taps += (self._taps[below + 1] - taps) * (share / self._up)[:, None]
        matrix = np.zeros((self._tile, starts[-1] + taps.shape[1]))
        sliding_window_view(matrix, taps.shape[1], axis=1, writeable=True)[np.arange(self._tile), starts] = taps
        return np.ascontiguousarray(matrix.T) if self._shared else matrix.T


class InTwoStages:
    """Keeps every n-th sample with far fewer sums: a short filter that guards only the final band, then a sharp one."""

    takes_float32 = True

    def __init__(self, short: Resampler, sharp: Resampler) -> None:
        self._short, self._sharp = short, sharp
        self.half = short.half + short._down * sharp.half

    def __call__(self, samples: Floats, first: Fraction, count: int) -> Floats:
        reach = self._sharp.half
        between = self._short(
            samples, first - self._short._down * reach, (count - 1) * self._sharp._down + 2 * reach + 1
        )
        return self._sharp(between, Fraction(reach), count)
