"""The three estimates for a (channels, samples) array, called as in `refsig.getref`.

Each returns the reference as float64, one value for each sample; `unipol - estimate` is the cleaned data.
"""

import warnings
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from eegkit import EegkitError, EegkitWarning
from eegkit.dsp.arrays import is_flat
from eegkit.dsp.covariance import Moments
from eegkit.plugin import Samples, abridge
from eegkit_reference.independent_component import find_component, sample_instants
from eegkit_reference.regression import calc_fit, check
from eegkit_reference.subtraction import FIRST_LOOK_SAMPLES, may_be_flat

__all__ = ["avg", "calc", "find"]


def avg(unipol: ArrayLike) -> Samples:
    """The mean over the channels; where some are missing (NaN), over the others."""
    notes: list[str] = []
    samples, _ = _live_channels(unipol, notes)
    with np.errstate(invalid="ignore"):
        mean: Samples = samples.mean(0, dtype=np.float64)
    if not np.isfinite(mean).all():
        present = np.isfinite(samples)
        mean = samples.sum(0, dtype=np.float64, where=present) / np.maximum(1, present.sum(0))
    _emit("avg", notes)
    return mean


def calc(unipol: ArrayLike) -> Samples:
    """R2: the part of the channels' mean that their differences do not explain.

    It includes any brain activity that is common to all channels. Its mean is that of all samples.
    """
    notes: list[str] = []
    samples, names = _live_channels(unipol, notes)
    moments = Moments.of(samples)
    check(moments, names, notes.append)
    _emit("calc", notes)
    return calc_fit(moments).estimate(samples, moments.covariance)


def find(unipol: ArrayLike, N_iterations: int = 20, p: float = 0.25, *, seed: int = 0) -> Samples:
    """R1: the independent component that is least like any bipolar one, at its size in the channels, with mean 0.

    ICA starts again until no bipolar component correlates with it by more than `p`. After `N_iterations` starts the
    best is returned, with a warning.
    """
    for name, value, least in (("N_iterations", N_iterations, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise EegkitError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    if not isinstance(p, Real) or not 0 <= p <= 1:
        raise EegkitError(f"p is {p!r}. Give a correlation, from 0 to 1.")
    notes: list[str] = []
    samples, names = _live_channels(unipol, notes)
    moments = Moments.of(samples)
    check(moments, names, notes.append)
    sample = samples[:, sample_instants(samples.shape[1], seed)]
    found = find_component(sample, moments, N_iterations, p, seed, notes.append)
    _emit("find", notes)
    return found.fit.estimate(samples, moments.covariance)


def _live_channels(unipol: ArrayLike, notes: list[str]) -> tuple[Samples, list[str]]:
    form = "Give real numbers as (channels, samples), with two or more channels and more samples than channels."
    try:
        samples = np.asarray(unipol)
    except ValueError as error:
        raise EegkitError(f"the rows of the data differ in length. {form}") from error
    if samples.dtype.kind not in "fiu" or samples.ndim != 2 or not 2 <= len(samples) < samples.shape[1]:
        raise EegkitError(f"the data is {samples.dtype} of the shape {samples.shape}. {form}")
    if isinstance(unipol, np.ma.MaskedArray):
        samples = np.where(np.ma.getmaskarray(unipol), np.nan, samples)
    samples = samples.astype(np.float32 if samples.dtype == np.float32 else np.float64, copy=False)
    flat = [row for row in may_be_flat(samples[:, :FIRST_LOOK_SAMPLES]) if is_flat(samples[row])]
    live = [row for row in range(len(samples)) if row not in flat]
    if len(live) < 2:
        raise EegkitError("fewer than two channels contain a signal. Give two or more that are not flat.")
    if flat:
        notes.append(
            f"flat rows were excluded from the estimate: {abridge(map(str, flat))}. Do not subtract it from them."
        )
    return samples[live] if flat else samples, [f"row {row}" for row in live]


def _emit(function: str, notes: list[str]) -> None:
    for note in notes:
        warnings.warn(f"{function}: {note}", EegkitWarning, stacklevel=3)
