"""`reference-calc`: R2, the channels' mean less its least-squares fit by their differences.

Hu, Stead and Worrell (2007) regress on the independent components of the bipolar channels. Any uncorrelated basis B of
those gives the same, so the weights have a closed form in the covariance C: w = m - (B C m) B, where m is the plain
mean. That needs one pass and no ICA. Beyond the paper, the fit may be repeated in overlapping windows, and a missing
channel is left out of it.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from operator import add
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import FLAT_MICROVOLTS
from eegkit.dsp.covariance import Moments, weighted_sum, whitening
from eegkit.dsp.medians import finite_median
from eegkit.dsp.spectra import hann, tapered_transform
from eegkit.plugin import Context, Samples, abridge
from eegkit_reference.citations import CITATIONS
from eegkit_reference.subtraction import CommonReference, Estimator, ReferenceGroup, map_groups, rounded

SAMPLES_A_CHANNEL = 10
"""With fewer, chance alone lets the differences explain over a tenth of the reference."""
# Limits for warnings, as shares of the median channel's RMS: of the mean, of the estimate, and of one channel.
# They were fitted to no data. The mean of even 1000 independent channels has 0.03.
_AVERAGE_REFERENCED, _NOTHING_SHARED, _NEARLY_FLAT = 1e-2, 1e-4, 0.05
# A weight is large from so many times 1 / channels, and from that size on. And the growth of the fast power.
_LARGE_WEIGHT, _NOTABLE_WEIGHT, _NOISIER = 10.0, 0.1, 1.3
_GLIMPSES = 5


@dataclass(frozen=True)
class ReferenceWeights:
    """An estimate that is a weighted sum: weights . (channels - centre) + level."""

    weights: Samples
    centre: Samples
    level: float

    def estimate(self, samples: Samples, covariance: Samples) -> Samples:
        """Where channels are missing, the others' `covariance` gives the weights for R2 without them."""
        out = weighted_sum(samples, self.weights)
        out += self.level - self.weights @ self.centre
        if not np.isfinite(out).all():
            gaps = np.flatnonzero(~np.isfinite(out))
            patterns, kinds = np.unique(np.isfinite(samples[:, gaps]), axis=1, return_inverse=True)
            for kind, present in enumerate(patterns.T):
                at = gaps[kinds.ravel() == kind]
                out[at] = self.level
                # A channel on its own would be its own reference.
                if present.sum() > 1:
                    weights = calc_weights(covariance[np.ix_(present, present)])
                    out[at] += weights @ (samples[np.ix_(present, at)] - self.centre[present, None])
        return out


def bipolar_basis(covariance: Samples) -> Samples:
    """Rows of weights whose sums are uncorrelated, of unit variance, and span the differences between channels."""
    size = len(covariance)
    differences = np.linalg.qr(np.diff(np.eye(size), axis=1))[0]
    # What lies within the covariance's rounding errors comes from channels that repeat others.
    rounding = 16 * np.finfo(np.float64).eps * np.trace(covariance)
    white = whitening(differences.T @ covariance @ differences, np.ones(size - 1), least_variance=rounding)
    basis: Samples = white @ differences.T
    return basis


def calc_weights(covariance: Samples) -> Samples:
    """They sum to one. A flat channel gets none, or it would pass for proof that the channels share nothing."""
    live = np.diag(covariance) > FLAT_MICROVOLTS**2
    weights = np.zeros(len(covariance))
    if live.sum() > 1:
        covariance = covariance[np.ix_(live, live)]
        mean, basis = np.full(live.sum(), 1 / live.sum()), bipolar_basis(covariance)
        weights[live] = mean - (basis @ covariance @ mean) @ basis
    return weights


def calc_fit(moments: Moments) -> ReferenceWeights:
    return ReferenceWeights(calc_weights(moments.covariance), moments.mean, float(moments.mean.mean()))


def shares_nothing(moments: Moments) -> bool:
    size, typical = len(moments.mean), np.median(moments.channel_rms)
    average, fitted = moments.rms(np.full(size, 1 / size)), moments.rms(calc_weights(moments.covariance))
    return bool(average <= _AVERAGE_REFERENCED * typical or fitted <= _NOTHING_SHARED * typical)


def check(moments: Moments, names: Sequence[str], warn: Callable[[str], None]) -> None:
    """Refuse channels from which no reference can be told, and warn of those that make it doubtful."""
    size, subject = len(names), abridge(names, 3)
    if moments.count < 2 * size:
        raise EegkitError(
            f"the {size} channels {subject} have only {moments.count} samples at which none is missing. "
            "Give a longer recording, or leave out the channels with many missing samples."
        )
    if not len(bipolar_basis(moments.covariance)):
        raise EegkitError(
            f"the channels {subject} are copies of one signal, so all of it would be removed as the reference. "
            "Choose channels that differ."
        )
    if moments.count < SAMPLES_A_CHANNEL * size:
        warn(
            f"{moments.count} samples are too few for the {size} channels {subject}, so part of the reference is "
            "missed. Give a longer recording, or fewer channels at a time."
        )
    rms = moments.channel_rms
    if faint := [names[row] for row in np.flatnonzero(rms < _NEARLY_FLAT * np.median(rms)).tolist()]:
        warn(
            f"nearly flat channels force the estimate towards zero: {abridge(faint)}. "
            "If they are dead, exclude them from the estimate."
        )
    elif shares_nothing(moments):
        warn(
            f"the channels {subject} share almost no signal, so the estimate is close to zero. "
            "They are probably re-referenced already, for example to their average, and do not need this step."
        )


class ReferenceCalc(CommonReference):
    """Subtract the part of the contacts' mean that their differences do not explain (R2).

    This is the published method. Brain activity that is common to all contacts is removed with the reference, and one
    contact's fast activity can be copied into all others: reference-adaptive limits this effect.
    """

    name: ClassVar[str] = "reference-calc"
    methods_citations = CITATIONS

    window: float | None = Field(
        default=None, gt=0, description="Refit in overlapping windows of this many seconds; by default one fit for all."
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        groups = self._groups(recording, context)
        bounds = self._bounds(recording, max(len(group.sources) for group in groups))
        tracks = [_Track(bounds, len(group.sources), context) for group in groups]
        for cell in _cell_moments(recording, groups, bounds, context):
            for track, moments in zip(tracks, cell, strict=True):
                track.add(moments)
        context.note(
            estimates=[
                judged(recording, group, track.whole, context) | {"estimate_rms": rounded(track.finish())}
                for group, track in zip(groups, tracks, strict=True)
            ]
        )
        if self.window is not None:
            context.note(windows=len(bounds) - 2)
        for group, track in zip(groups, tracks, strict=True):
            warn_of_harm(recording, group, track, track.largest, context)
        return self._subtract(recording, groups, tracks)

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return (
            f"The reference signal{' of each shaft' * self.per_shaft} was estimated by regression (method R2 of "
            f"Hu et al., 2007){f', in windows of {self.window or 0:g} s,' * bool(self.window)} and subtracted."
        )

    def _bounds(self, recording: Recording, n_channels: int) -> list[int]:
        """Of the cells, each half a window long."""
        size, least = recording.n_samples, SAMPLES_A_CHANNEL * n_channels / recording.rate
        if self.window is not None and self.window < least:
            raise EegkitError(
                f"a window of {self.window:g} s is too short to fit {n_channels} channels. "
                f"Give at least {math.ceil(least * 100) / 100:g} s, and preferably a minute or more."
            )
        cells = 2 if self.window is None else max(2, math.floor(2 * size / recording.rate / self.window))
        return [cell * size // cells for cell in range(cells + 1)]


class _Track:
    """A fit for each two neighbouring cells. Within a cell, the estimate fades from one of its fits to the other.

    So no seam shows, and no fit is applied to samples that it has not seen.
    """

    def __init__(self, bounds: Sequence[int], n_channels: int, context: Context) -> None:
        self._bounds, self._count = bounds, len(bounds) - 2
        # A row for each fit: its weights, centre and level.
        self._width = 2 * n_channels + 1
        self._fits = context.scratch(self._count, self._width, np.float64)
        self.whole = self._last = Moments.of(np.empty((n_channels, 0)))
        self._added, self._power = 0, 0.0
        self._unfitted: list[int] = []
        self.largest = np.zeros(n_channels)
        """Each channel's largest weight in any fit."""

    def add(self, cell: Moments) -> None:
        if self._added:
            window = self._last + cell
            if window.count < SAMPLES_A_CHANNEL * len(cell.mean) / 2:
                self._unfitted.append(self._added - 1)
            else:
                self._store([self._added - 1], window)
        self.whole, self._last, self._added = self.whole + cell, cell, self._added + 1

    def finish(self) -> float:
        """Windows that are mostly gaps get the whole recording's fit. Returns the estimate's RMS."""
        if self._unfitted:
            self._store(self._unfitted, self.whole)
        return math.sqrt(self._power / self._count)

    def __call__(self, start: int, samples: Samples) -> Samples:
        out = np.empty(samples.shape[1])
        at, stop = start, start + len(out)
        while at < stop:
            cell = bisect_right(self._bounds, at) - 1
            low, high = self._bounds[cell : cell + 2]
            part = slice(at - start, min(high, stop) - start)
            out[part] = self._estimate(max(0, cell - 1), samples[:, part])
            if 0 < cell < self._count:
                share = (np.arange(at, min(high, stop)) - low) / (high - low)
                out[part] += share * (self._estimate(cell, samples[:, part]) - out[part])
            at = high
        return out

    def _store(self, indices: list[int], moments: Moments) -> None:
        fit = calc_fit(moments)
        self.largest = np.maximum(self.largest, abs(fit.weights))
        self._power += len(indices) * moments.rms(fit.weights) ** 2
        for index in indices:
            self._fits.write(0, [index], np.concatenate([fit.weights, fit.centre, [fit.level]])[None])

    def _estimate(self, index: int, samples: Samples) -> Samples:
        stored = self._fits.read(0, self._width, [index])[0]
        weights, centre = stored[:-1].reshape(2, -1)
        return ReferenceWeights(weights, centre, stored[-1]).estimate(samples, self.whole.covariance)


def _cell_moments(
    recording: Recording, groups: list[ReferenceGroup], bounds: Sequence[int], context: Context
) -> Iterator[list[Moments]]:
    """Each group's moments, for one stretch between `bounds` after another."""

    def measure(start: int, blocks: list[Samples]) -> list[tuple[int, list[Moments]]]:
        stop = start + blocks[0].shape[1]
        edges = [start, *bounds[bisect_right(bounds, start) : bisect_left(bounds, stop)], stop]
        return [
            (end, [Moments.of(block[:, at - start : end - start]) for block in blocks]) for at, end in pairwise(edges)
        ]

    ends = set(bounds)
    sums: list[Moments] = []
    for end, parts in chain.from_iterable(map_groups(recording, groups, measure, context)):
        sums = list(map(add, sums, parts)) if sums else parts
        if end in ends:
            yield sums
            sums = []


def warn_of_harm(
    recording: Recording, group: ReferenceGroup, estimator: Estimator, weights: Samples, context: Context
) -> None:
    """Weights that suit the slow waves can spread one contact's fast activity, and everyone's noise."""
    size, worst = len(group.sources), int(abs(weights).argmax())
    if (weight := abs(weights[worst])) > max(_LARGE_WEIGHT / size, _NOTABLE_WEIGHT):
        context.warn(
            f"{recording.channels[group.sources[worst]].name} has the weight {weight:.2g} in the estimate, "
            f"{weight * size:.0f} times that in a mean. Its own spikes and ripples are copied into every other "
            "contact with this weight. Use reference-adaptive, which limits the weights."
        )
    length, ratios = min(recording.n_samples, max(16, round(recording.rate))), []
    for start in np.unique(np.linspace(0, recording.n_samples - length, _GLIMPSES).astype(int)).tolist():
        end = next(segment.stop for segment in recording.segments if segment.stop > start)
        if (samples := recording.get(start, min(end, start + length), group.sources)).shape[1] < 16:
            continue
        with np.errstate(invalid="ignore"):
            results = np.array([samples, samples - estimator(start, samples)])
        powers = abs(tapered_transform(results, hann(samples.shape[1]))) ** 2
        # Medians over each of the three highest octaves, since lines are not the point.
        edges = [powers.shape[2] >> octave for octave in (3, 2, 1, 0)]
        before, after = np.transpose([np.median(powers[..., low:high], axis=(1, 2)) for low, high in pairwise(edges)])
        ratios.append(np.where(before > 0, after, np.nan) / (before + 1e-300))
    if (ratio := max(map(finite_median, np.transpose(ratios)), default=0)) > _NOISIER:
        context.warn(
            f"the result has {ratio:.1f} times the high-frequency power of the input, because the estimate contains "
            "the contacts' noise. Use reference-adaptive."
        )


def judged(recording: Recording, group: ReferenceGroup, moments: Moments, context: Context) -> dict[str, object]:
    """Checks a group's channels, and starts its findings."""
    check(moments, [recording.channels[row].name for row in group.sources], context.warn)
    return {"of": group.name, "channels": len(group.sources), "channel_rms": rounded(np.median(moments.channel_rms))}
