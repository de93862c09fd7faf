"""Sets the three estimates of one recording's reference side by side."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

import eegkit
from eegkit import Channel, EegkitError, Recording
from eegkit.plugin import Context, suggest
from eegkit_reference.components import largest_correlation
from eegkit_reference.found import ReferenceFind
from eegkit_reference.members import Layout
from eegkit_reference.pieces import pieces
from eegkit_reference.regression import Fit, calc_fit
from eegkit_reference.survey import judged, sampled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = ("avg", "find", "calc")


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
        from eegkit_reference.figure import draw

        return draw(self, start, seconds)


def compare(
    recording: Recording, *, shaft: str | None = None, runtime: eegkit.Runtime | None = None, **parameters: Any
) -> Comparison:
    """Estimate the reference in all three ways, over all contacts or over one `shaft`.

    The other keywords are those of reference-find: channels, exclude, recorded_reference, shafts, iterations, p, seed.
    """
    if unfit := [key for key in parameters if key.casefold() in ("per_shaft", "keep_estimate")]:
        raise EegkitError(f"{_Compare.name}: there is no parameter '{unfit[0]}'. For one shaft, name it in `shaft`.")
    registry = eegkit.Registry(installed=False)
    registry.register(_Plugin())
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
        fits = [Fit(np.full(size, 1 / size), moments.mean, float(moments.mean.mean())), found.fit, calc_fit(moments)]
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
            parts = (samples for _, samples in pieces(recording, start, stop, group.sources))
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


class _Plugin:
    @eegkit.hookimpl
    def eegkit_referencing_methods(self) -> list[type]:
        return [_Compare]
