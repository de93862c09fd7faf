"""`reference-adaptive`: R2 in frequency bands, with bounded weights. The method is eegkit's own.

R2 (Hu, Stead and Worrell 2007) is the weighted sum of the contacts with the least variance whose weights add up to one.
Slow waves have nearly all the variance, so one set of weights serves them alone. Its large weights then copy a
contact's noise and ripples into all the others. Here each band has weights w of its own, which minimise

    w' (C + l I) w,  with sum(w) = 1 and |w| <= limit / contacts,

by the alternating direction method of multipliers (Boyd et al. 2011). So no contact reaches the others more than
`limit` times as much as through an average reference. The weights tend to the plain mean as the loading l grows (Cox,
Zeskind and Owen 1987). It is the largest that gives about the least variance on data left out of the fit.

C comes from short-time spectra of a sample of each window, in which loud moments count less.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import Doubles, Floats, as_float32, even_sample
from eegkit.dsp.convolution import Convolution
from eegkit.dsp.fir import short_lowpass
from eegkit.dsp.spectra import hann, rfft_frequencies, tapered_transform
from eegkit.plugin import BadStretches, Context, Samples, abridge, counted
from eegkit_reference.citations import CITATIONS
from eegkit_reference.subtraction import CommonReference, ReferenceGroup, rounded

# Between the bands, each a little over an octave wide. Their filters reach so many cycles of an edge to either side.
_EDGES_HZ = (4.0, 12.0, 30.0, 70.0, 150.0, 300.0, 600.0)
_FILTER_CYCLES = 2.0
_FRAME_SECONDS, _FEWEST_FRAMES = 0.5, 3
# A window is sampled in a few long reads, since the filters before this step need margins for each.
_READS, _READ_SECONDS = 4, 10.0
_ENOUGH_VALUES = 1 << 21
# In units of the contacts' median variance; the last gives the plain mean.
_LOADINGS = np.append(np.geomspace(1e-2, 1e3, 11), 1e12)
_FOLDS, _AS_GOOD = 3, 1.01
_ITERATIONS = 40
# However few the contacts are, unless the mean itself has more. And fewer than so many get a warning.
_LARGEST_WEIGHT, _FEWEST_CONTACTS = 0.25, 6
# A contact with less than this share of the median one's power is dead, and holds no reference.
_DEAD = 1e-4


class ReferenceAdaptive(CommonReference):
    """Subtract the reference that the contacts share, estimated in each frequency band with bounded weights.

    It removes less brain activity than the average reference does. A contact's own activity spreads to the others at
    most `limit` times as much as with the average. Remove line noise first. Activity that is the same on all contacts
    is removed with the reference.
    """

    name: ClassVar[str] = "reference-adaptive"
    methods_citations = CITATIONS

    window: float = Field(
        default=300,
        ge=5,
        description="The length of each fit, in seconds. The weights change smoothly from one fit to the next.",
    )
    limit: float = Field(
        default=3, ge=1, description="The largest weight of a contact, as a multiple of its weight in the mean."
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        groups = self._groups(recording, context)
        tracks = self.fit(recording, groups, context)
        for rows in (group.sources for group in groups if len(group.sources) < _FEWEST_CONTACTS):
            context.warn(
                f"the {len(rows)} channels {abridge([recording.channels[row].name for row in rows], 3)} are too few to "
                f"separate the reference from their own signals: each loses about 1/{len(rows)} of its own signal, "
                "and receives as much of every other channel. Use more contacts, or `bipolar`."
            )
        return self._subtract(recording, groups, tracks, tracks[0].margin, self._local_marks(recording, groups))

    def fit(self, recording: Recording, groups: list[ReferenceGroup], context: Context) -> list["_Track"]:
        rate, sources = recording.rate, [row for group in groups for row in group.sources]
        bad = BadStretches(recording)
        usable = bad.for_fit(sources, context).as_missing()
        edges = [edge for edge in _EDGES_HZ if edge < 0.35 * rate]
        count = max(1, round(recording.n_samples / rate / self.window))
        windows = list(pairwise(k * recording.n_samples // count for k in range(count + 1)))

        def fit(window: tuple[int, int]) -> list[_Fit | None]:
            reads = _reads(recording, bad, *window)
            return [_fit([usable.get(*span, g.sources) for span in reads], edges, rate, self.limit) for g in groups]

        size = 8 * round(_READS * _READ_SECONDS * rate) * 4 * len(sources)
        by_group = zip(*context.map(fit, windows, "fitting", bytes_each=size), strict=True)
        tracks, findings = [], []
        for group, fits in zip(groups, by_group, strict=True):
            fitted = {(low + high) // 2: fit for (low, high), fit in zip(windows, fits, strict=True) if fit}
            findings.append(_judged(recording, group, list(fitted.values()), context))
            tracks.append(_Track(list(fitted), list(fitted.values()), edges, rate))
        context.note(estimates=findings, bands=len(edges) + 1, windows=count)
        return tracks

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return (
            f"The reference signal{' of each shaft' * self.per_shaft} was estimated and subtracted by eegkit's own "
            "method, which applies a regression (after Hu et al., 2007) in "
            f"{counted(findings['bands'], 'frequency band')} and "
            f"windows of {self.window:g} s, with no weight above {self.limit:g} times that of the average."
        )


@dataclass(frozen=True)
class _Fit:
    weights: Floats
    """(bands, contacts)"""
    centre: Floats
    channel_power: float
    mean_power: float
    estimate_power: float


def _reads(recording: Recording, bad: BadStretches, start: int, stop: int) -> list[tuple[int, int]]:
    """Some stretches of the window, none across a gap, and if possible none that is mostly bad."""
    length, spans = _READ_SECONDS * recording.rate, list[tuple[int, int]]()
    for segment in recording.segments:
        low, high = max(start, segment.start), min(stop, segment.stop)
        if high - low >= _FRAME_SECONDS * recording.rate:
            spans += pairwise(np.linspace(low, high, max(1, round((high - low) / length)) + 1).astype(int).tolist())
    spoilt = bad.spans([])
    spans = [span for span in spans if 2 * np.diff(spoilt.clip(*span)).sum() < span[1] - span[0]] or spans
    count = min(len(spans), round(_READS * length * len(spans) / max(1, sum(high - low for low, high in spans))))
    return [spans[(2 * k + 1) * len(spans) // (2 * count)] for k in range(count)]


def _fit(blocks: list[Samples], edges: list[float], rate: float, limit: float) -> _Fit | None:
    """None if too little is left to fit."""
    length = max(4, round(_FRAME_SECONDS * rate))
    blocks = [block for block in blocks if block.shape[1] >= length]
    frames = [sliding_window_view(block, length, axis=1)[:, :: length // 2] for block in blocks]
    if not frames:
        return None
    spectra = np.hstack([tapered_transform(part, as_float32(hann(length))) for part in frames])
    power = np.einsum("ijk,ijk->ij", spectra.view(np.float32), spectra.view(np.float32))
    whole = power > _DEAD * np.median(np.nan_to_num(power, posinf=0), axis=0)
    whole &= np.isfinite(power)
    # A contact that alone misses much gives way, so that the others are still fitted.
    live = whole.any(axis=1) & (whole.sum(axis=1) >= 0.7 * np.median(whole.sum(axis=1)))
    kept = whole[live].all(axis=0)
    if live.sum() < 2 or kept.sum() < _FEWEST_FRAMES:
        return None
    spectra = spectra[np.ix_(live, kept)]
    bounds = [1, *np.searchsorted(rfft_frequencies(length, rate), edges), spectra.shape[2]]
    weights, powers = np.zeros((len(edges) + 1, len(live)), np.float32), np.zeros(3)
    for band, (low, high) in zip(weights, pairwise(bounds), strict=True):
        band[live], own = _band_weights(spectra[..., low:high], limit * min(1, live.sum() / len(live) + 0.1))
        powers += own
    some = np.hstack([block[:, :: max(1, length // 8)] for block in blocks]).astype(np.float64)
    present = np.isfinite(some)
    centre = np.where(present, some, 0).sum(axis=1) / np.maximum(1, present.sum(axis=1))
    # Twice for the negative frequencies; a Hann taper leaves 3 / 8 of the power.
    return _Fit(weights, centre, *(powers * 2 * 8 / 3))


def _band_weights(spectra: np.ndarray, limit: float) -> tuple[Doubles, Doubles]:
    """From (contacts, frames, bins). Also the power of the median contact, of the mean, and of the estimate."""
    size, frames, bins = spectra.shape
    chosen = even_sample(np.arange(bins), max(8, _ENOUGH_VALUES // (2 * size * frames)))
    values = spectra.take(chosen, axis=2).view(np.float32).astype(np.float64)
    # The fit also cancels as much of the reference as the brain resembles by chance. So it learns most where the
    # reference is quiet, and least from a spike, a line or the band's low end.
    power = np.einsum("ijk,ijk->jk", values, values).reshape(frames, -1, 2).sum(axis=2) / size
    scaled = values / np.sqrt(np.repeat(power + np.quantile(power, 0.25) + 1e-30, 2, axis=1))
    folds = [part.reshape(size, -1) for part in np.array_split(scaled, min(_FOLDS, frames), axis=1)]
    products = [fold @ fold.T for fold in folds]
    total = np.sum(products, axis=0)
    *without, with_all = _bounded(np.array([*(total - part for part in products), total]), limit)
    left_out = sum(np.einsum("li,li->l", w @ part, w) for w, part in zip(without, products, strict=True))
    weights = with_all[np.flatnonzero(left_out <= _AS_GOOD * np.min(left_out) + 1e-30)[-1]]
    flat = values.reshape(size, -1)
    energies = [np.median(np.vecdot(flat, flat)), np.sum(flat.mean(axis=0) ** 2), np.sum((weights @ flat) ** 2)]
    return weights, np.array(energies) * bins / len(chosen) / frames


def _bounded(covariances: Doubles, limit: float) -> Doubles:
    """(covariances, loadings, contacts)"""
    size = covariances.shape[1]
    bound = max(1 / size, min(limit / size, _LARGEST_WEIGHT))
    typical = np.median(covariances.diagonal(axis1=1, axis2=2), axis=1) + 1e-30
    variances, axes = np.linalg.eigh(covariances / typical[:, None, None])
    loaded = np.maximum(variances, 0)[:, None] + _LOADINGS[:, None]
    penalty = 3 * np.median(loaded, axis=2, keepdims=True)
    ones, inverse = axes.sum(axis=1, keepdims=True), 1 / (loaded + penalty)
    along = inverse * ones / (inverse @ ones.mT**2)
    gains, back = penalty * inverse, np.ascontiguousarray(axes.mT)
    weights, excess = np.full(loaded.shape, 1 / size), np.zeros(loaded.shape)
    for _ in range(_ITERATIONS):
        free = (weights - excess) @ axes * gains
        excess += (free + along * (1 - free @ ones.mT)) @ back
        weights = excess.clip(-bound, bound)
        excess -= weights
    # The sum must be exact, or some reference would stay. What it lacks goes to the weights that have room.
    lack = 1 - weights.sum(axis=2, keepdims=True)
    room = bound - np.sign(lack) * weights + 1e-30
    return np.asarray(weights + lack * room / room.sum(axis=2, keepdims=True))


def _judged(recording: Recording, group: ReferenceGroup, fits: list[_Fit], context: Context) -> dict[str, object]:
    subject = abridge([recording.channels[row].name for row in group.sources], 3)
    if not fits:
        raise EegkitError(
            f"the channels {subject} have no stretch of {(_FEWEST_FRAMES + 1) * _FRAME_SECONDS / 2:g} s without a "
            "gap, flat signal or missing samples. Give a longer recording, or use reference-avg."
        )
    channel, mean, estimate = np.sqrt(
        np.mean([[f.channel_power, f.mean_power, f.estimate_power] for f in fits], axis=0)
    )
    if mean < 0.01 * channel:
        context.warn(
            f"the channels {subject} share almost no signal, so the estimate is close to zero. "
            "They are probably re-referenced already, for example to their average, and do not need this step."
        )
    largest = max(float(abs(fit.weights).max()) for fit in fits) * len(group.sources)
    sizes = {"channel_rms": rounded(channel), "estimate_rms": rounded(estimate), "largest_weight": rounded(largest)}
    return {"of": group.name, "channels": len(group.sources)} | sizes


class _Track:
    """The estimate. Each band's weighted sum fades from the fit of one window's middle to that of the next."""

    def __init__(self, middles: Sequence[int], fits: Sequence[_Fit], edges: list[float], rate: float) -> None:
        self._middles, self._fits = np.array(middles), fits
        taps = [short_lowpass(edge, rate, _FILTER_CYCLES).astype(np.float64) for edge in edges]
        self._lowpasses = [Convolution(own / own.sum()) for own in taps]
        self.margin = len(taps[0]) // 2 if taps else 0

    def __call__(self, start: int, samples: Samples) -> Samples:
        n = samples.shape[1]
        sums = np.zeros((len(self._lowpasses) + 1, n))
        first, last = np.searchsorted(self._middles, [start, start + n])
        for index in range(max(0, first - 1), min(len(self._fits), last + 1)):
            near = self._middles[max(0, index - 1) : index + 2]
            low = max(0, near[0] - start) if index else 0
            high = min(n, near[-1] - start) if index + 1 < len(self._fits) else n
            if low < high:
                share = np.interp(np.arange(start + low, start + high), near, near == self._middles[index])
                sums[:, low:high] += share * _weighted(self._fits[index], samples[:, low:high])
        # The bands' filters are differences of low-passes, so they add up to exactly one.
        steps = np.pad(sums[:-1] - sums[1:], ((0, 0), (self.margin, self.margin)), "reflect")
        for lowpass, step in zip(self._lowpasses, steps, strict=True):
            filtered = lowpass(step[None])[0]
            sums[-1] += filtered[(len(filtered) - n) // 2 :][:n]
        return np.asarray(sums[-1])


def _weighted(fit: _Fit, samples: Samples) -> Doubles:
    """(bands, samples). The mean of the others stands in for a contact that is missing."""
    centred = samples - fit.centre.astype(samples.dtype)[:, None]
    with np.errstate(invalid="ignore", over="ignore"):
        sums = fit.weights @ centred
    if len(gaps := np.flatnonzero(~np.isfinite(sums[0]))):
        present = np.isfinite(values := centred[:, gaps])
        counts = present.sum(axis=0)
        values = np.where(present & (counts > 1), values, 0)
        sums[:, gaps] = fit.weights @ np.where(present, values, values.sum(axis=0) / np.maximum(1, counts))
    return np.asarray(sums + fit.centre.mean())
