"""What every separation does first: check the input, and reduce it to its numerical rank by whitening.

The published algorithms assume full rank, and give huge or complex weights on average-referenced data.
"""

from collections.abc import Callable
from numbers import Integral
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from eegkit import EegkitError
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.covariance import whitener
from eegkit_transients.separation import _kernels

_Separation = TypeVar("_Separation", bound=Callable[..., Doubles])

# Beyond this power or its inverse, products of covariances would overflow.
_SAFE_POWER = 1e60
# If the channels before it leave each one this share of the greatest power, the rank is plainly full.
_CLEAR_SHARE = 1e-7


def require_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise EegkitError(f"{name} is {value!r}. Give a whole number, {least} or more.")


def at_full_rank(
    separate: Callable[[Doubles], Doubles], data: ArrayLike, *, least_samples: int = 2, centre: bool = True
) -> Doubles:
    """The (rank, channels) unmixing matrix of `data`. `separate` sees two or more independent rows."""
    x = _checked(data, least_samples)
    power, own_share = _kernels.independence(x)
    gain = 1.0
    if not _SAFE_POWER**-1 < power < _SAFE_POWER:
        if not np.isfinite(x).all():
            raise EegkitError("the data contains NaN or infinity. Leave those samples or channels out.")
        # A power of two changes no digit, and brings the squares into range.
        gain = np.ldexp(1.0, min(1000, -int(np.frexp(abs(x).max())[1])))
        x = x * gain
    if centre:
        x = x - x[:, :1]  # A constant becomes exactly 0, which subtracting its mean does not ensure.
        x -= x.mean(1, keepdims=True)
    if centre or gain != 1:
        _, own_share = _kernels.independence(x)
    # The usual case: each channel has a fair share that the ones before it do not explain.
    if len(x) > 1 and own_share > _CLEAR_SHARE:
        unmixing = separate(x)
    else:
        white = whitener(x @ x.T / x.shape[1])
        unmixing = white if len(white) < 2 else separate(white @ x) @ white
    return unmixing if gain == 1 else unmixing * gain


def _checked(data: ArrayLike, least_samples: int) -> Doubles:
    try:
        x = np.asarray(data)
    except ValueError as error:
        raise EegkitError("the rows of the data differ in length. Give (channels, samples).") from error
    if x.dtype.kind not in "fiu" or x.ndim != 2 or not len(x):
        raise EegkitError(f"the data is {x.dtype} of the shape {x.shape}. Give real numbers as (channels, samples).")
    if x.shape[1] <= len(x):
        raise EegkitError(
            f"{len(x)} channels of {x.shape[1]} samples cannot be separated. "
            "Give (channels, samples), with many more samples than channels."
        )
    if x.shape[1] < least_samples:
        raise EegkitError(
            f"{x.shape[1]} samples are too few for these `blocks` and `order`, which need {least_samples}. "
            "Lower them, or give more samples."
        )
    return np.ascontiguousarray(x, np.float64)


def checked_unmixing(name: str, returned: object, channels: int) -> Doubles:
    """What a plugin's separation gave."""
    unmixing = np.asarray(returned)
    fits = unmixing.shape[1:] == (channels,) and len(unmixing) > 0
    if not (fits and unmixing.dtype.kind in "fiu" and np.isfinite(unmixing).all()):
        raise EegkitError(
            f"the separation '{name}' did not return a matrix of finite real numbers with a column for each "
            "channel. Choose another, and report this to its author."
        )
    return np.asarray(unmixing, np.float64)


def reduces_rank(separation: _Separation) -> _Separation:
    """Tells `transients` that the function needs no reduction and no copy of its data. See docs/separation.md."""
    vars(separation)["reduces_rank"] = True
    return separation
