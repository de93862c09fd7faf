"""The estimates of one recording's reference side by side, and a contact after each."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from operator import add
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

import eegkit
from eegkit import Channel, EegkitError, Recording
from eegkit.dsp.covariance import Moments
from eegkit.dsp.spectra import hann, rfft_frequencies, summed_periodograms
from eegkit.plugin import BadStretches, Context, Samples, abridge, read_pieces, suggest
from eegkit_reference.adaptive import ReferenceAdaptive
from eegkit_reference.independent_component import ReferenceFind, largest_correlation, sampled
from eegkit_reference.layout import Layout, row_of
from eegkit_reference.regression import ReferenceWeights, calc_fit, judged
from eegkit_reference.subtraction import subtracted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = ("avg", "find", "calc")

_COLOURS = {"avg": "#7f7f7f", "find": "#d55e00", "calc": "#0072b2", "adaptive": "#009e73"}
_WINDOW_SECONDS = 2.0
_MOST_WINDOWS = 64
_MOST_DRAWN = 1_000_000
_GLIMPSE = 10_000


@dataclass(frozen=True)
class Comparison:
    """What `compare` found. The mappings' keys are "avg", "find", "calc" and "adaptive", or pairs of them."""

    channels: tuple[str, ...]
    """Those that the estimates rest on."""
    estimates: Recording
    """Lazy, with the channels avg, find and calc."""
    rms: dict[str, float]
    bipolar_correlation: dict[str, float]
    """The largest absolute correlation with an independent component of the bipolar channels."""
    correlations: dict[tuple[str, str], float]
    signals: Recording | None = None
    """Lazy: the estimates of all four methods, and then the `channels` as they were recorded."""

    def figure(self, start: float = 0.0, seconds: float = 5.0, contact: str | None = None) -> Figure:
        """The traces over that stretch and the spectra over the whole recording: of the estimates, and of a contact.

        By default it is the one with the median amplitude.
        """
        return _draw(self, start, seconds, contact)


def compare(
    recording: Recording, *, shaft: str | None = None, runtime: eegkit.Runtime | None = None, **parameters: Any
) -> Comparison:
    """Estimate the reference in all four ways, over all contacts or over one `shaft`.

    The other keywords are those of reference-find: channels, exclude, recorded_reference, shafts, iterations, p, seed.
    """
    if unfit := [key for key in parameters if key.casefold() in ("per_shaft", "keep_estimate")]:
        raise EegkitError(f"{_Compare.name}: there is no parameter '{unfit[0]}'. For one shaft, name it in `shaft`.")
    registry = eegkit.Registry(installed=False)
    registry.register(SimpleNamespace(eegkit_referencing_methods=eegkit.hookimpl(lambda: [_Compare])))
    result = eegkit.apply(recording, _Compare.name, registry=registry, runtime=runtime, shaft=shaft, **parameters)
    found = result.history[-1].findings
    correlations = dict(zip(combinations(found["rms"], 2), found["correlations"], strict=True))
    names, estimates = tuple(found["channels"]), result.replace(channels=result.channels[: len(_METHODS)])
    return Comparison(names, estimates, found["rms"], found["bipolar_correlation"], correlations, result)


class _Compare(ReferenceFind):
    """A step, so that the host lends it blocks, threads and progress."""

    name: ClassVar[str] = "compare-references"

    shaft: str | None = Field(default=None)

    def run(self, recording: Recording, context: Context) -> Recording:
        group, *more = self._groups(recording, context)
        if more:
            raise EegkitError(
                "scalp and intracranial channels have separate references. Choose one kind in `channels`."
            )
        ((sample, moments),) = sampled(recording, [group], self.seed, context)
        judged(recording, group, moments, context)
        found, size = self._find(group, sample, moments, context), len(group.sources)
        fits = [
            ReferenceWeights(np.full(size, 1 / size), moments.mean, float(moments.mean.mean())),
            found.fit,
            calc_fit(moments),
        ]
        tracks = ReferenceAdaptive().fit(recording, [group], context) if _can_adapt(recording) else []
        adapted = subtracted(recording, [group], tracks, ["adaptive"], tracks[0].margin) if tracks else None
        methods = list(_COLOURS)[: len(fits) + len(tracks)]

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            out = np.empty((len(rows), stop - start), recording.dtype)
            for part, samples in read_pieces(recording, start, stop, group.sources):
                for line, row in zip(out, rows, strict=True):
                    if row < len(fits):
                        line[part] = fits[row].estimate(samples, moments.covariance)
                    elif row >= len(methods):
                        line[part] = samples[row - len(methods)]
                    elif adapted:
                        line[part] = adapted.get(start + part.start, start + part.stop, len(recording.channels))[0]
            return out

        contacts = [Channel(f"contact {recording.channels[row].name}", "misc") for row in group.sources]
        events = [event for event in recording.events if not event.channels]
        result = recording.replace(
            channels=[*(Channel(m, "misc") for m in methods), *contacts], events=events, read=read
        )
        # The adaptive estimate is no weighted sum of the contacts, and so joins them as one more.
        extra, joint = len(tracks), moments
        if extra:
            rows = [*range(len(methods), len(result.channels)), len(fits)]
            usable = BadStretches(recording).for_fit(group.sources, context)

            def measure(first: int, block: Samples, own: slice) -> Moments:
                return Moments.of(block[:, ~usable.mask(first, first + own.stop, group.sources).any(axis=0)])

            joint = reduce(add, context.map_pieces(result, measure, "comparing", rows))
        sums = [*(np.pad(fit.weights, (0, extra)) for fit in fits), *np.eye(size + extra)[size:]]
        weights, bipolar = dict(zip(methods, sums, strict=True)), np.pad(found.bipolar, ((0, 0), (0, extra)))
        context.note(
            channels=[recording.channels[row].name for row in group.sources],
            rms={method: joint.rms(w) for method, w in weights.items()},
            bipolar_correlation={method: largest_correlation(w, bipolar, joint) for method, w in weights.items()},
            correlations=[
                a @ joint.covariance @ b / (joint.rms(a) * joint.rms(b) or np.inf) for a, b in combinations(sums, 2)
            ],
        )
        return result

    def _parts(self, recording: Recording, layout: Layout, context: Context) -> dict[str, list[int]]:
        if self.shaft is None:
            whole = {"scalp": layout.scalp, "intracranial": layout.intracranial}
            return {"intracranial": layout.intracranial} if layout.intracranial and self.channels is None else whole
        shafts = {shaft.name: sorted(set(shaft.rows).intersection(layout.rows)) for shaft in layout.shafts}
        alike = [name for name in shafts if name.casefold() == self.shaft.casefold()]
        if self.shaft not in shafts and len(alike) != 1:
            raise EegkitError(f"there is no shaft '{self.shaft}'. {suggest(self.shaft, shafts)}")
        return {self.shaft: shafts[self.shaft if self.shaft in shafts else alike[0]]}


def _can_adapt(recording: Recording) -> bool:
    return max(segment.stop - segment.start for segment in recording.segments) >= _WINDOW_SECONDS * recording.rate


def _draw(comparison: Comparison, start: float, seconds: float, contact: str | None) -> Figure:
    from matplotlib.figure import Figure

    signals, methods = comparison.signals or comparison.estimates, list(comparison.rms)
    first, stop = stretch(signals, start, seconds)
    line = _line_of(comparison, contact, first, stop) if comparison.signals else 0

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        samples = signals.get(start, stop, [*range(len(methods)), line])
        return np.vstack([samples[:-1], samples[-1] - samples[:-1], samples[-1:]])[rows]

    shown = signals.replace(channels=[Channel(str(n), "misc") for n in range(2 * len(methods) + 1)], read=read)
    traces, (frequencies, densities) = shown.get(first, stop), _spectra(shown)
    figure = Figure(figsize=(13, 9), dpi=110, layout="constrained")
    grid = figure.subplots(len(methods) + 1, 2, height_ratios=[*[1] * len(methods), 2.2])
    name = signals.channels[line].name
    for column, (*axes, spectra) in enumerate(grid.T):
        if column and densities[-1].any():
            spectra.loglog(frequencies, densities[-1], color="black", linewidth=1.4, label="as recorded")
        for row, (axis, method) in enumerate(zip(axes, methods, strict=True), column * len(methods)):
            axis.set_label(f"after {method}" if column else method)
            trace = traces[row] - (np.mean(known) if len(known := traces[row][np.isfinite(traces[row])]) else 0)
            axis.plot(np.arange(first, stop) / signals.rate, trace, color=_COLOURS[method], linewidth=0.6)
            facts = (
                f"RMS {comparison.rms[method]:.3g} µV, largest bipolar |r| {comparison.bipolar_correlation[method]:.2f}"
            )
            axis.set_title(
                f"{name} after {method}" if column else f"{method}: {facts}", loc="left", fontsize=10, parse_math=False
            )
            axis.set_ylabel("µV")
            axis.margins(x=0)
            if axis is not axes[0]:
                axis.sharey(axes[0])
            axis.tick_params(labelbottom=axis is axes[-1])
            if densities[row].any():
                spectra.loglog(frequencies, densities[row], color=_COLOURS[method], linewidth=0.9, label=method)
        axes[0].autoscale(axis="y")
        axes[-1].set_xlabel("seconds")
        spectra.set(label="contact's spectra" if column else "spectra", xlabel="Hz", ylabel="µV²/Hz")
        spectra.grid(alpha=0.3)
        if spectra.lines:
            spectra.legend()
    title = f"The reference of {len(comparison.channels)} channels: {abridge(comparison.channels, 4)}"
    figure.suptitle(title, parse_math=False)
    return figure


def _line_of(comparison: Comparison, contact: str | None, start: int, stop: int) -> int:
    """The contact's row in the `signals`."""
    first, names = len(comparison.rms), comparison.channels
    if contact is None and comparison.signals:
        samples = comparison.signals.get(start, min(stop, start + _GLIMPSE), list(range(first, first + len(names))))
        return first + int(np.argsort(np.nan_to_num(samples, posinf=0, neginf=0).std(axis=1))[len(names) // 2])
    return first + row_of([Channel(name) for name in names], contact or "")


def stretch(recording: Recording, start: float, seconds: float) -> tuple[int, int]:
    duration = recording.n_samples / recording.rate
    if not (0 <= start < duration and seconds > 0):
        raise EegkitError(
            f"{seconds:g} s from {start:g} s on cannot be drawn, as the recording lasts {duration:g} s. "
            "Give a start within it and a positive length."
        )
    first = math.floor(start * recording.rate)
    stop = min(recording.n_samples, first + math.ceil(min(seconds, duration) * recording.rate))
    if stop - first > _MOST_DRAWN:
        raise EegkitError(f"{seconds:g} s are too many to draw. Give at most {_MOST_DRAWN // recording.rate:g}.")
    return first, stop


def _spectra(estimates: Recording) -> tuple[Samples, Samples]:
    """Welch's, from a bounded number of windows spread over the recording, none across a gap."""
    longest = max(segment.stop - segment.start for segment in estimates.segments)
    length = min(longest, max(8, round(_WINDOW_SECONDS * estimates.rate)))
    starts = np.concatenate([np.arange(s.start, s.stop - length + 1, (length + 1) // 2) for s in estimates.segments])
    starts = starts[:: math.ceil(len(starts) / _MOST_WINDOWS)]
    windows = np.stack([estimates.get(at, at + length) for at in starts], axis=1)
    power, count = summed_periodograms(windows, hann(length), estimates.rate)
    return rfft_frequencies(length, estimates.rate)[1:], power[:, 1:] / np.maximum(1, count[:, None])
