"""What a filter step does to each frequency: the transform of its answer to an impulse."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eegkit import EegkitError, Registry, Runtime, apply, from_array
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.fir import frequency_response
from eegkit.dsp.spectra import rfft_frequencies
from eegkit_analysis.selection import positive

_FIRST_SECONDS = 32
_LONGEST = 1 << 23
_FINER = 4
_NOTHING = 1e-12


@dataclass(frozen=True, eq=False)
class FilterResponse:
    """At each of `frequencies` (Hz), the `magnitude` in dB and the `phase` in degrees."""

    frequencies: Doubles
    magnitude: Doubles
    phase: Doubles


def filter_response(
    method: str, sampling_rate: float, /, *, registry: Registry | None = None, **parameters: Any
) -> FilterResponse:
    """The response of a filter step, with these parameters, to an impulse; so it is that of the filter as applied."""
    rate = positive("sampling_rate", sampling_rate)
    length = min(_LONGEST, max(256, 2 * round(_FIRST_SECONDS * rate / 2)))
    quiet = Runtime(warn=lambda _: None)  # Warnings are about the probe, which grows until it fits.
    while True:
        impulse = np.zeros(length)
        impulse[length // 2] = 1
        result = apply(from_array(impulse, rate, ["Cz"]), method, registry=registry, runtime=quiet, **parameters)
        if (result.rate, result.n_samples) != (rate, length):
            raise EegkitError(f"{method}: it changes the rate or length, so it has no response. Name a filter.")
        answer = result.get(channels=0)[0].astype(np.float64)
        if np.allclose(answer, impulse, rtol=0, atol=_NOTHING):
            raise EegkitError(
                f"{method}: it leaves an impulse as it is. Name a filter, and give the frequency that it would "
                "otherwise find in a recording."
            )
        if max(abs(answer[: length // 8]).max(), abs(answer[-length // 8 :]).max()) <= 1e-9 * abs(answer).max():
            break
        if (length := 2 * length) > _LONGEST:
            raise EegkitError(f"{method}: its response does not die away. Name a filter with a higher cut-off.")
    length *= _FINER if length < _LONGEST // _FINER else 1
    return FilterResponse(rfft_frequencies(length, rate), *frequency_response(answer, length))
