"""The eyes' sources: their scalp patterns, their time courses, and the waves in these that are removed.

A pattern a is the mean map of the waves that have both the shape and the field of the eyes. The time courses are
s = (A' C^-1 A)^-1 A' C^-1 x, where C is the covariance of the EEG between those waves. This beamformer passes the
eyes whole, and as little as it can of whatever else this recording holds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

import numpy as np
import scipy

from eegkit import Recording
from eegkit.dsp import fir
from eegkit.dsp.arrays import Doubles, Floats, Mask, bridge_missing, even_sample
from eegkit.dsp.convolution import Resampler
from eegkit.dsp.medians import running_median
from eegkit.plugin import Context, with_margin
from eegkit_transients.blinks.fields import HORIZONTAL, VERTICAL, EyeFields
from eegkit_transients.blinks.waves import Wave, pulses, steps

_Result = TypeVar("_Result")

_SLOW_RATE, _CUTOFF_HZ = 100.0, 32.0
_CHUNK_SECONDS, _MARGIN_SECONDS, _BASELINE_SECONDS = 60, 8, 8
_SAMPLED_CHUNKS = 20
_MAD_TO_SD = 1.4826
# For the vertical and the horizontal source: the least size of a wave, and the greatest misfit of a clear one.
_MIN_MICROVOLTS, _CLEAR_MISFIT = (50.0, 25.0), (0.35, 0.4)
# Once a pattern is known, a wave of its usual size may fit less well.
_MAX_PULSE_MISFIT, _MAX_STEP_MISFIT = 0.6, 0.45
_MIN_Z = 4.0
# Frequent blinks raise the noise level themselves, so a wave of this size is looked at in any case.
_LARGE_MICROVOLTS = 100.0
_MAX_BROAD_SHARE = 0.3
# Added to the covariance's diagonal, as a share of the median variance: a pattern is never exact, and must still pass.
_RIDGE = 0.45
_LONGEST_TAIL_SECONDS = 1.5


@dataclass(frozen=True)
class Chunk:
    """`samples` begin at `first`, and have no offsets. They are 0 where they are not `usable`."""

    first: int
    own: slice
    samples: Floats
    usable: Mask


class SlowCopy:
    """The channels below 32 Hz at a low rate, in chunks that depend on the recording alone."""

    def __init__(self, recording: Recording, rows: list[int], context: Context) -> None:
        self.factor = factor = max(1, int(recording.rate / _SLOW_RATE))
        cutoff = min(_CUTOFF_HZ / recording.rate, 0.45)
        half = round(3 / cutoff)
        lowpass = Resampler(
            Fraction(1, factor), half, lambda lags: fir.windowed_sinc(lags, cutoff, fir.kaiser(lags, half, 60))
        )
        chosen = recording.replace(
            channels=[recording.channels[row] for row in rows],
            events=(),
            read=lambda start, stop, some: recording.get(start, stop, [rows[line] for line in some]),
        )
        slow = with_margin(chosen, lowpass, half, ratio=Fraction(1, factor), mirror="even")
        self._recording = slow.replace(read=context.spool(slow).read)
        self.rate, self.n_samples, self.segments, self._context = slow.rate, slow.n_samples, slow.segments, context
        length, margin = round(_CHUNK_SECONDS * self.rate), round(_MARGIN_SECONDS * self.rate)
        self._chunks = [
            (max(s.start, start - margin), start, min(s.stop, start + length), min(s.stop, start + length + margin))
            for s in slow.segments
            for start in range(s.start, s.stop, length)
            if s.stop - s.start >= self.rate
        ]

    def __bool__(self) -> bool:
        return bool(self._chunks)

    def map(self, work: Callable[[Chunk], _Result], task: str, *, sample: bool = False) -> Iterator[_Result]:
        every = np.arange(len(self._chunks))
        chosen = even_sample(every, _SAMPLED_CHUNKS) if sample else every
        return self._context.map(lambda index: work(self._chunk(*self._chunks[index])), chosen.tolist(), task)

    def _chunk(self, first: int, start: int, stop: int, last: int) -> Chunk:
        samples = self._recording.get(first, last).astype(np.float64)
        usable = np.isfinite(samples)
        for line in np.flatnonzero(~usable.all(1)):
            samples[line] = bridge_missing(samples[line])
        samples -= scipy.ndimage.uniform_filter1d(samples, round(_BASELINE_SECONDS * self.rate) | 1)
        return Chunk(first, slice(start - first, stop - first), samples * usable, usable)

    def levelled(self, courses: Floats) -> Floats:
        """Less their running median, which blinks do not move."""
        reach = round(_BASELINE_SECONDS * self.rate / 2)
        return np.array([line - running_median(line, reach) for line in courses])

    def without_drift(self, samples: Floats) -> Floats:
        """Above about 0.5 Hz."""
        return samples - scipy.ndimage.uniform_filter1d(samples, round(self.rate) | 1)

    def channel_rms(self) -> Floats:
        """Each channel's usual size, against the median channel."""

        def measure(chunk: Chunk) -> Floats:
            samples = self.without_drift(chunk.samples)[:, chunk.own][:, ::4]
            return _spread(samples - np.median(samples, axis=0))

        return np.asarray(np.median(list(self.map(measure, "measuring", sample=True)), axis=0))


@dataclass(frozen=True)
class Pattern:
    """`scalp_map` is scaled so that a wave's size is in microvolts next to the eyes, and a blink is positive."""

    source: int
    scalp_map: Doubles
    sizes: list[float]
    """Of the waves that it was learnt from."""


def learn_patterns(slow: SlowCopy, fields: EyeFields, fewest: int) -> list[Pattern]:
    """Those that `fewest` clear waves show. Negative blinks, as in inverted files, and saccades need 3 or more."""

    def clear_waves(chunk: Chunk) -> dict[tuple[int, int], tuple[Doubles, Doubles, list[float]]]:
        found: dict[tuple[int, int], tuple[Doubles, Doubles, list[float]]] = {}
        for source, course in enumerate(slow.levelled(fields.probes @ chunk.samples)):
            threshold = _threshold(source, float(_spread(slow.without_drift(course))))
            for sign in (1, -1) if source == VERTICAL else (1,):
                products, weights = np.zeros((2, len(chunk.samples)))
                sizes = []
                for wave in (pulses if source == VERTICAL else steps)(sign * course, slow.rate, threshold):
                    if wave.misfit < _CLEAR_MISFIT[source] and chunk.own.start <= wave.at < chunk.own.stop:
                        scalp_map = _map_of(chunk, sign * course, wave)
                        if wave.stop - wave.start < slow.rate and fields.is_ocular(scalp_map, source):
                            products += np.nan_to_num(scalp_map) * abs(wave.size)
                            weights += np.isfinite(scalp_map) * abs(wave.size)
                            sizes.append(wave.size)
                found[source, sign] = products, weights, sizes
        return found

    totals: dict[tuple[int, int], tuple[Doubles, Doubles, list[float]]] = {}
    for found in slow.map(clear_waves, "learning the eyes' patterns"):
        for key, (products, weights, sizes) in found.items():
            before = totals.get(key, (0 * products, 0 * weights, []))
            before[2].extend(sizes)
            totals[key] = before[0] + products, before[1] + weights, before[2]
    patterns: dict[int, Pattern] = {}
    for (source, sign), (products, weights, sizes) in sorted(totals.items(), key=lambda item: sum(item[1][2])):
        # Eyes that turn one way also turn back, whereas discharges repeat themselves.
        both_ways = source == VERTICAL or abs(np.sign(sizes).sum()) < 0.7 * len(sizes)
        if both_ways and len(sizes) >= (fewest if (source, sign) == (VERTICAL, 1) else max(3, fewest)):
            scalp_map = products / np.where(weights, weights, np.inf)
            patterns[source] = Pattern(source, scalp_map, np.abs(sizes).tolist())
    return [patterns[source] for source in sorted(patterns)]


def _map_of(chunk: Chunk, course: Floats, wave: Wave) -> Doubles:
    shape = course[wave.start : wave.stop] - course[wave.start : wave.stop].mean()
    scalp_map = chunk.samples[:, wave.start : wave.stop] @ shape / (shape @ shape)
    return np.where(chunk.usable[:, wave.start : wave.stop].all(1), scalp_map, np.nan)


@dataclass(frozen=True)
class Removal:
    """In samples of the slow copy. The wave lies from start to stop, and its slow tails reach from first to last."""

    line: int
    first: int
    start: int
    stop: int
    last: int
    size: float
    is_blink: bool


@dataclass(frozen=True)
class Found:
    courses: Floats
    removals: list[Removal]
    spared: list[int]
    """For each pattern, the waves of its usual size that were not taken for the eyes'."""


class Beamformer:
    def __init__(self, slow: SlowCopy, fields: EyeFields, patterns: list[Pattern]) -> None:
        self._slow, self._fields, self._patterns = slow, fields, patterns
        self._maps = np.column_stack([pattern.scalp_map for pattern in patterns])
        self._centred = self._maps - self._maps.mean(0)
        self._projection = np.linalg.pinv(self._centred)
        parts = list(slow.map(self._background, "fitting", sample=True))
        covariance = sum(products for products, _ in parts) / np.sqrt(
            np.outer(counts := np.maximum(1, sum(count for _, count in parts)), counts)
        )
        # Against the average, so that the reference does not matter.
        variance = np.median(covariance.diagonal() - 2 * covariance.mean(0) + covariance.mean())
        self._covariance = covariance + (_RIDGE * variance + 1e-9) * np.eye(len(covariance))

    def _background(self, chunk: Chunk) -> tuple[Doubles, Floats]:
        """The products of the channels outside the eyes' waves, and each channel's number of samples."""
        rate, quiet = self._slow.rate, np.zeros(chunk.samples.shape[1], bool)
        quiet[chunk.own] = True
        for pattern, course in zip(self._patterns, self._slow.levelled(self._projection @ chunk.samples), strict=True):
            find = pulses if pattern.source == VERTICAL else steps
            for wave in find(course, rate, _MIN_MICROVOLTS[pattern.source]):
                scalp_map = np.nan_to_num(_map_of(chunk, course, wave))
                if _correlation(scalp_map, pattern.scalp_map) > 0.9 and wave.misfit < _MAX_PULSE_MISFIT:
                    quiet[max(0, wave.start - round(rate / 2)) : wave.stop + round(rate / 2)] = False
        samples = self._slow.without_drift(chunk.samples)[:, quiet]
        if quiet.any():
            # One large artifact must not decide it.
            power = np.square(samples).sum(0) + 1e-20
            samples = samples * np.sqrt(np.minimum(1, 25 * np.median(power) / power))
        return samples @ samples.T, chunk.usable[:, quiet].sum(1)

    def _filter(self, usable: Mask) -> Doubles:
        """(sources, channels), from those that are usable. It is 0 for a source that they see too little of."""
        weights = np.zeros(self._maps.T.shape)
        seen = np.square(self._centred[usable]).sum(0) > 0.3 * np.square(self._centred).sum(0)
        if seen.any():
            maps = self._maps[np.ix_(usable, seen)]
            gains = np.linalg.solve(self._covariance[np.ix_(usable, usable)], maps)
            weights[np.ix_(seen, usable)] = np.linalg.pinv(maps.T @ gains) @ gains.T
        return weights

    def find(self, chunk: Chunk) -> Found:
        slow = self._slow
        courses: Floats = np.empty((len(self._patterns), chunk.samples.shape[1]))
        changes = np.flatnonzero((chunk.usable[:, 1:] != chunk.usable[:, :-1]).any(0)) + 1
        for start, stop in zip([0, *changes], [*changes, courses.shape[1]], strict=True):
            courses[:, start:stop] = self._filter(chunk.usable[:, start]) @ chunk.samples[:, start:stop]
        # A wave of the brain's leaves much behind, under the frontal electrodes or elsewhere. Alpha does not count,
        # since it rises when the eyes close.
        rest = slow.without_drift(chunk.samples - (self._maps @ courses) * chunk.usable)
        rest = scipy.ndimage.uniform_filter1d(rest - rest.mean(0), round(0.08 * slow.rate))
        frontal_power, rest_power = np.square(self._projection @ rest), np.square(rest).sum(0)
        excess_power = rest_power - 2.5 * np.median(rest_power)
        courses, removals, spared = slow.levelled(courses), [], [0] * len(self._patterns)
        frontal = self._projection @ chunk.samples
        for line, (pattern, course) in enumerate(zip(self._patterns, courses, strict=True)):
            quick = slow.without_drift(course)
            left = np.stack(
                [frontal_power[line] / 0.5, excess_power / (0.25 * np.square(self._centred[:, line]).sum())]
            )
            noise, usual = float(_spread(quick)), np.median(pattern.sizes)
            settled = abs(scipy.ndimage.uniform_filter1d(course, round(slow.rate / 4) | 1)) < noise
            settled = scipy.ndimage.minimum_filter1d(settled, round(slow.rate / 4) | 1)
            for wave in self._waves(course, pattern.source, noise):
                if not chunk.own.start <= wave.at < chunk.own.stop:
                    continue
                span, is_large = slice(wave.start, wave.stop), abs(wave.size) > usual / 2
                share_left = left[:, span].sum(1).max() / np.square(quick[span]).sum()
                limit = _MAX_STEP_MISFIT if wave.is_step else _MAX_PULSE_MISFIT
                # A small wave is easily the brain's, and does little harm if it is not: it must be clearer.
                is_eyes = max(share_left, wave.misfit / limit) < (1 if is_large else 0.55)
                if is_eyes and not wave.is_step:
                    scalp_map = _map_of(chunk, frontal[line], wave)
                    is_eyes = self._fields.broad_share(scalp_map, pattern.scalp_map) < _MAX_BROAD_SHARE
                if is_eyes:
                    removals.append(self._removal(line, wave, settled, chunk.first))
                elif is_large and wave.is_step == (pattern.source == HORIZONTAL):
                    spared[line] += 1
        return Found(courses[:, chunk.own], removals, spared)

    def _waves(self, course: Floats, source: int, noise: float) -> list[Wave]:
        """A blink's flanks are no saccades."""
        rate, threshold = self._slow.rate, _threshold(source, noise)
        peaks = pulses(course, rate, threshold) if source == VERTICAL else []
        blinks = [range(wave.start, wave.stop) for wave in peaks if wave.misfit < _MAX_PULSE_MISFIT]
        return peaks + [wave for wave in steps(course, rate, threshold) if not any(wave.at in own for own in blinks)]

    def _removal(self, line: int, wave: Wave, settled: Mask, offset: int) -> Removal:
        """A high-pass filter gives a blink slow tails, and after a saccade the eyes stay turned."""
        reach = round(_LONGEST_TAIL_SECONDS * self._slow.rate)
        low, high = max(0, wave.start - reach), min(len(settled), wave.stop + reach)
        before, after = np.flatnonzero(settled[low : wave.start]), np.flatnonzero(settled[wave.stop : high])
        first, last = low + before.max(initial=0), wave.stop + after.min(initial=high - wave.stop)
        start, stop = offset + wave.start, offset + wave.stop
        return Removal(line, int(offset + first), start, stop, int(offset + last), abs(wave.size), not wave.is_step)


def _threshold(source: int, noise: float) -> float:
    return float(np.clip(_MIN_Z * noise, _MIN_MICROVOLTS[source], _LARGE_MICROVOLTS))


def large_waves(slow: SlowCopy, fields: EyeFields) -> int:
    """How many positive waves on the forehead are as large as blinks."""

    def count(chunk: Chunk) -> int:
        course = slow.levelled(fields.probes[:1] @ chunk.samples)[0]
        return len(pulses(course[chunk.own], slow.rate, _LARGE_MICROVOLTS))

    return sum(slow.map(count, "counting"))


def _spread(values: Floats) -> Floats:
    return np.asarray(_MAD_TO_SD * np.median(abs(values), axis=-1))


def _correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-20))
