"""Reader options for formats that do not say what their numbers are."""

from collections.abc import Sequence
from typing import Annotated, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from eegkit import EegkitError, Recording
from eegkit.plugin import Samples, counted, microvolts_per

MOST_CHANNELS = 10_000

Rate: TypeAlias = Annotated[
    float | None, Field(ge=1e-6, le=1e9, description="Samples a second, where the file does not say.")
]
Names: TypeAlias = Annotated[
    list[str] | None,
    BeforeValidator(lambda given: given.split(",") if isinstance(given, str) else given),
    Field(description="The channels' names in the file's order: a list, or one text with commas."),
]
Unit: TypeAlias = Annotated[
    Literal["V", "mV", "uV", "nV"] | None,
    Field(description="The unit of the channels for which the file names none; otherwise microvolts."),
]


def need_rate(cause: str) -> EegkitError:
    return EegkitError(f"{cause}. Give the sampling rate in Hz, as in --option rate=250 (rate=250).")


def check_names(names: Sequence[str], n_channels: int) -> list[str]:
    if len(names) != n_channels:
        raise EegkitError(f"it has {counted(n_channels, 'channel')}, but `names` has {len(names)}. Give one for each.")
    return list(names)


def check_channel_count(n_channels: int) -> None:
    if not 1 <= n_channels <= MOST_CHANNELS:
        raise EegkitError(
            f"it claims {counted(n_channels, 'channel')}, where 1 to {MOST_CHANNELS} are read. "
            "It is damaged, or has channels and samples swapped: export it again."
        )


def unit_gains(units: Sequence[str]) -> NDArray[np.float64]:
    return np.array([microvolts_per(unit) or 1.0 for unit in units])


def scaled(recording: Recording, gains: Sequence[float]) -> Recording:
    if all(gain == 1 for gain in gains):
        return recording
    factors = np.array(gains, recording.dtype)[:, None]

    def read(start: int, stop: int, rows: list[int]) -> Samples:
        with np.errstate(over="ignore", invalid="ignore"):
            return recording.read(start, stop, rows) * factors[rows]

    return recording.replace(read=read)
