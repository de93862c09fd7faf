"""One decomposition of a recording, in the form that its history keeps.

The sample is reduced to its strongest principal components, at most its rank, and these are separated. Components are
ordered by the variance that they explain, have unit variance, and have their map's largest value positive.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, Self

import numpy as np

from eegkit import EegkitError
from eegkit.dsp.arrays import Doubles, Floats
from eegkit.dsp.covariance import Moments, whitener, whitening
from eegkit.dsp.spectra import hann, periodograms, rfft_frequencies

MOST_COMPONENTS = 64
# With fewer samples for each weight of the unmixing matrix, components mix by chance.
_SAMPLES_PER_WEIGHT, FEW_SAMPLES_PER_WEIGHT = 10, 5
# A direction this weak is what rounding leaves of an average reference or an interpolated channel.
_EMPTY_SHARE = 1e-7
_SHOWN_HZ, _SHOWN_RATE, _SHOWN_STEPS = 70.0, 125.0, 99


@dataclass(frozen=True)
class Fit:
    channels: list[str]
    unmixing: Doubles
    """(components, channels)"""
    maps: Doubles
    """(components, channels), in microvolts RMS."""
    channel_rms: Doubles
    """Of the sample, by which the same data is known again."""

    @classmethod
    def from_findings(cls, findings: Mapping[str, Any]) -> Self:
        kept = findings["_fit"]
        return cls(list(kept["channels"]), *(np.array(kept[key], float) for key in ("unmixing", "maps", "channel_rms")))

    def as_finding(self) -> dict[str, Any]:
        return dict(vars(self))


def moments_of(windows: list[Floats]) -> Moments:
    return reduce(add, map(Moments.of, windows))


def fit_components(
    names: list[str], windows: list[Floats], moments: Moments, count: int | None, separate: Callable[[Doubles], Doubles]
) -> Fit:
    covariance = moments.covariance
    live = moments.channel_rms > 1e-6 * np.median(moments.channel_rms)
    rank = len(whitening(covariance, live / np.maximum(moments.channel_rms, 1e-30), least_share=_EMPTY_SHARE))
    count = min(rank, count or min(MOST_COMPONENTS, math.isqrt(moments.count // _SAMPLES_PER_WEIGHT)))
    white = whitening(covariance, live * 1.0, least_share=1e-14)[::-1][:count]
    if len(white) < 2 or moments.count < 2 * len(white) ** 2:
        raise EegkitError(
            f"{moments.count} good samples with {rank} independent channels are too few to separate. "
            "Apply this step before cropping, choose more channels, or lower `components`."
        )
    reduced = np.hstack([white @ (own[:, np.isfinite(own).all(0)] - moments.mean[:, None]) for own in windows])
    unmixing = separate(reduced) @ white
    unmixing /= np.sqrt(np.vecdot(unmixing @ covariance, unmixing))[:, None]
    # Least squares, so that it also serves a separation that returns fewer components than it was given.
    decorrelating = whitener(unmixing @ covariance @ unmixing.T)
    maps = decorrelating.T @ decorrelating @ unmixing @ covariance
    order = np.argsort(-np.square(maps).sum(1), kind="stable")
    signs = np.sign(np.take_along_axis(maps, abs(maps).argmax(1)[:, None], 1))
    unmixing, maps = (signs * unmixing)[order], (signs * maps)[order]
    return Fit(names, _short(unmixing), _short(maps), _short(moments.channel_rms))


def _short(values: Floats) -> Doubles:
    """To the nine digits that the history keeps, so that a kept fit gives the very same result."""
    return np.array([float(f"{value:.9g}") for value in values.ravel().tolist()]).reshape(values.shape)


def portraits(courses: list[Floats], rate: float, starts_s: Floats) -> dict[str, Any]:
    """What a report draws of each component: its spectrum, its RMS in each window, and its largest window."""
    length = min(round(rate), *(own.shape[1] for own in courses))
    densities = np.concatenate(
        [
            periodograms(own[:, : own.shape[1] // length * length].reshape(len(own), -1, length), hann(length), rate)
            for own in courses
        ],
        axis=1,
    )
    whole = np.isfinite(densities).all(axis=(0, 2))
    hertz = rfft_frequencies(length, rate)
    shown = (hertz > 0) & (hertz <= min(_SHOWN_HZ, 0.49 * rate))
    power = densities[:, whole][..., shown].sum(1) / max(1, whole.sum())
    levels = np.column_stack([np.sqrt(np.mean(np.square(np.nan_to_num(own)), axis=1)) for own in courses])
    loudest, stride = levels.argmax(1), max(1, round(rate / _SHOWN_RATE))
    traces = [np.nan_to_num(courses[window][line, ::stride]) for line, window in enumerate(loudest)]
    return {
        "hertz": hertz[shown].round(2),
        "decibels": (10 * np.log10(power + 1e-20)).round(1),
        "window_starts": starts_s.round(1),
        "levels": levels.astype(np.float64).round(1),
        "trace_rate": rate / stride,
        "trace_starts": starts_s[loudest].round(1),
        "traces": [np.rint(own * _SHOWN_STEPS / (abs(own).max() + 1e-20)).astype(int) for own in traces],
    }
