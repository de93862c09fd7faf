"""The three estimates of one recording's reference side by side: their sizes, correlations, traces and spectra."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

import eegkit
from eegkit import Channel, EegkitError, Recording
from eegkit.dsp.spectra import hann, rfft_frequencies, summed_periodograms
from eegkit.plugin import Context, Samples, abridge, read_pieces, suggest
from eegkit_reference.independent_component import ReferenceFind, largest_correlation, sampled
from eegkit_reference.layout import Layout
from eegkit_reference.regression import ReferenceWeights, calc_fit, judged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = ("avg", "find", "calc")

_COLOURS = {"avg": "#7f7f7f", "find": "#d55e00", "calc": "#0072b2"}
_WINDOW_SECONDS = 2.0
_MOST_WINDOWS = 64
_MOST_DRAWN = 1_000_000


@dataclass(frozen=True)
class Comparison:
    """What `compare` found. The mappings' keys are "avg", "find" and "calc", or pairs of them."""

    channels: tuple[str, ...]
    """Those that the estimates rest on."""
    estimates: Recording
    """Lazy, with the channels avg, find and calc."""
    rms: dict[str, float]
    bipolar_correlation: dict[str, float]
    """The largest absolute correlation with an independent component of the bipolar channels."""
    correlations: dict[tuple[str, str], float]

    def figure(self, start: float = 0.0, seconds: float = 5.0) -> Figure:
        """The estimates' traces over that stretch, and their spectra over the whole recording."""
        return _draw(self, start, seconds)


def compare(
    recording: Recording, *, shaft: str | None = None, runtime: eegkit.Runtime | None = None, **parameters: Any
) -> Comparison:
    """Estimate the reference in all three ways, over all contacts or over one `shaft`.

    The other keywords are those of reference-find: channels, exclude, recorded_reference, shafts, iterations, p, seed.
    """
    if unfit := [key for key in parameters if key.casefold() in ("per_shaft", "keep_estimate")]:
        raise EegkitError(f"{_Compare.name}: there is no parameter '{unfit[0]}'. For one shaft, name it in `shaft`.")
    registry = eegkit.Registry(installed=False)
    registry.register(SimpleNamespace(eegkit_referencing_methods=eegkit.hookimpl(lambda: [_Compare])))
    result = eegkit.apply(recording, _Compare.name, registry=registry, runtime=runtime, shaft=shaft, **parameters)
    found = result.history[-1].findings
    correlations = dict(zip(combinations(_METHODS, 2), found["correlations"], strict=True))
    return Comparison(tuple(found["channels"]), result, found["rms"], found["bipolar_correlation"], correlations)


class _Compare(ReferenceFind):
    """A step, so that the host lends it blocks, threads and progress."""

    name: ClassVar[str] = "compare-references"

    shaft: str | None = Field(default=None)

    def run(self, recording: Recording, context: Context) -> Recording:
        group, *more = self._groups(recording, context)
        if more:
            raise EegkitError("scalp and intracranial channels have a reference each. Choose one kind in `channels`.")
        ((sample, moments),) = sampled(recording, [group], self.seed, context)
        judged(recording, group, moments, context)
        found, size = self._find(group, sample, moments, context), len(group.sources)
        fits = [
            ReferenceWeights(np.full(size, 1 / size), moments.mean, float(moments.mean.mean())),
            found.fit,
            calc_fit(moments),
        ]
        weights = {method: fit.weights for method, fit in zip(_METHODS, fits, strict=True)}
        context.note(
            channels=[recording.channels[row].name for row in group.sources],
            rms={method: moments.rms(w) for method, w in weights.items()},
            bipolar_correlation={
                method: largest_correlation(w, found.bipolar, moments) for method, w in weights.items()
            },
            correlations=[
                a @ moments.covariance @ b / (moments.rms(a) * moments.rms(b) or np.inf)
                for a, b in combinations(weights.values(), 2)
            ],
        )

        def read(start: int, stop: int, rows: list[int]) -> np.ndarray:
            parts = (samples for _, samples in read_pieces(recording, start, stop, group.sources))
            return np.hstack([[fits[row].estimate(part, moments.covariance) for row in rows] for part in parts])

        events = [event for event in recording.events if not event.channels]
        return recording.replace(channels=[Channel(method, "misc") for method in _METHODS], events=events, read=read)

    def _parts(self, recording: Recording, layout: Layout, context: Context) -> dict[str, list[int]]:
        if self.shaft is None:
            whole = {"scalp": layout.scalp, "intracranial": layout.intracranial}
            return {"intracranial": layout.intracranial} if layout.intracranial and self.channels is None else whole
        shafts = {shaft.name: sorted(set(shaft.rows).intersection(layout.rows)) for shaft in layout.shafts}
        alike = [name for name in shafts if name.casefold() == self.shaft.casefold()]
        if self.shaft not in shafts and len(alike) != 1:
            raise EegkitError(f"there is no shaft '{self.shaft}'. {suggest(self.shaft, shafts)}")
        return {self.shaft: shafts[self.shaft if self.shaft in shafts else alike[0]]}


def _draw(comparison: Comparison, start: float, seconds: float) -> Figure:
    from matplotlib.figure import Figure

    estimates = comparison.estimates
    first, stop = stretch(estimates, start, seconds)
    figure = Figure(figsize=(12, 6), dpi=110, layout="constrained")
    axes = figure.subplot_mosaic([[method, "spectra"] for method in _COLOURS], width_ratios=[3, 2])
    times = np.arange(first, stop) / estimates.rate
    frequencies, densities = _spectra(estimates)
    for (method, colour), trace, density in zip(_COLOURS.items(), estimates.get(first, stop), densities, strict=True):
        axis = axes[method]
        axis.plot(times, trace - trace.mean(), color=colour, linewidth=0.6)
        facts = f"RMS {comparison.rms[method]:.3g} µV, largest bipolar |r| {comparison.bipolar_correlation[method]:.2f}"
        axis.set_title(f"{method}: {facts}", loc="left", fontsize=10)
        axis.set_ylabel("µV")
        axis.margins(x=0)
        axis.tick_params(labelbottom=method == "calc")
        if density.any():
            axes["spectra"].loglog(frequencies, density, color=colour, linewidth=0.9, label=method)
    for method in ("find", "calc"):
        axes[method].sharex(axes["avg"])
        axes[method].sharey(axes["avg"])
    axes["avg"].autoscale(axis="y")
    axes["calc"].set_xlabel("seconds")
    between = ",  ".join(f"{a} and {b} {r:.2f}" for (a, b), r in comparison.correlations.items())
    axes["spectra"].set_title(f"r: {between}", loc="left", fontsize=10)
    axes["spectra"].set(xlabel="Hz", ylabel="µV²/Hz")
    axes["spectra"].grid(alpha=0.3)
    if densities.any():
        axes["spectra"].legend()
    title = f"The reference of {len(comparison.channels)} channels: {abridge(comparison.channels, 4)}"
    figure.suptitle(title, parse_math=False)
    return figure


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
    """Welch's, from a bounded number of windows spread over the recording, none across a pause."""
    longest = max(segment.stop - segment.start for segment in estimates.segments)
    length = min(longest, max(8, round(_WINDOW_SECONDS * estimates.rate)))
    starts = np.concatenate([np.arange(s.start, s.stop - length + 1, (length + 1) // 2) for s in estimates.segments])
    starts = starts[:: math.ceil(len(starts) / _MOST_WINDOWS)]
    windows = np.stack([estimates.get(at, at + length) for at in starts], axis=1)
    power, count = summed_periodograms(windows, hann(length), estimates.rate)
    return rfft_frequencies(length, estimates.rate)[1:], power[:, 1:] / np.maximum(1, count[:, None])
