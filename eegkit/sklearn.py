"""A pipeline as a scikit-learn transformer. It lives here, and not in `_core`, since pickles name its module."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from eegkit._core.channels import VOLTAGE_TYPES, microvolts_per, select_channels
from eegkit._core.errors import EegkitError, blame, emit
from eegkit._core.pipeline import Pipeline
from eegkit._core.recording import Recording, Samples, from_array
from eegkit._core.runtime import Runtime

__all__ = ["Transformer"]

# No EEG stays below this many microvolts, and hardly any goes beyond this many volts.
_FAINTEST = 0.01


class Transformer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Runs a pipeline on a continuous array, or on each epoch of an (epochs, channels, samples) array.

    `pipeline` is a preset's name, a TOML file, a list of steps or a `Pipeline`. `rate`, `names` and `types` are those
    of `from_array`; `unit` is that of the voltages, going in and coming out. `fit` learns nothing from the samples.
    """

    def __init__(
        self,
        pipeline: str | os.PathLike[str] | Sequence[Mapping[str, Any]] | Pipeline,
        rate: float,
        names: Sequence[str] | None = None,
        types: str | Sequence[str] | Mapping[str, str] | None = None,
        *,
        unit: str = "uV",
        runtime: Runtime | None = None,
    ) -> None:
        self.pipeline = pipeline
        self.rate = rate
        self.names = names
        self.types = types
        self.unit = unit
        self.runtime = runtime

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Check the parameters, and load the pipeline into `pipeline_`, so that a pickle needs no config file."""
        with blame("Transformer"):
            self._factor()
            self.n_channels_ = self._as_epochs(X)[0].shape[1]
            self.pipeline_ = _as_pipeline(self.pipeline)
        return self

    def transform(self, X: ArrayLike) -> Samples:
        """The result, with the axes of `X`. Each epoch is a recording of its own, so none affects another."""
        check_is_fitted(self)
        with blame("Transformer"):
            epochs, transposed = self._as_epochs(X)
            if epochs.shape[1] != self.n_channels_:
                raise EegkitError(f"it was fitted on {self.n_channels_} channels, not {epochs.shape[1]}. Fit it again.")
            if np.ndim(X) == 2:
                samples = self._run(epochs[0])[1]
                return samples.T if transposed else samples
            results = []
            for number, epoch in enumerate(epochs):
                with blame(f"epoch {number}"):
                    results.append(self._run(epoch))
                    if results[-1][0] != results[0][0]:
                        raise EegkitError(
                            "its result has other channels or another length than the first. Name the channels in "
                            "steps that would choose them from the samples."
                        )
            return np.stack([samples for _, samples in results])

    def _as_epochs(self, X: ArrayLike) -> tuple[NDArray[Any], bool]:
        """The data as (epochs, channels, samples), and whether it came as (samples, channels)."""
        forms = "Give real numbers as (channels, samples) or (epochs, channels, samples)."
        try:
            data = np.asanyarray(X)
        except ValueError as error:
            raise EegkitError(f"the epochs or channels differ in length. {forms}") from error
        if data.ndim not in (2, 3) or not data.size or data.dtype.kind not in "fiu":
            raise EegkitError(f"the data has the shape {data.shape} and the type {data.dtype}. {forms}")
        if self.names is None and data.ndim == 2 and data.shape[0] > data.shape[1]:
            raise EegkitError(f"{data.shape} looks like (samples, channels). Give `names`, or transpose the data.")
        count = data.shape[-2] if self.names is None else len(self.names)
        if data.shape[-2] == count:
            return data.reshape(-1, *data.shape[-2:]), False
        if data.shape[1:] == (count,):
            return data.T[None], True
        raise EegkitError(f"the data has the shape {data.shape}, but there are {count} names. {forms}")

    def _factor(self) -> float:
        factor = microvolts_per(str(self.unit))
        if factor is None:
            raise EegkitError(f"the unit {self.unit!r} is no voltage. Give 'V', 'mV' or 'uV'.")
        return factor

    def _factors(self, recording: Recording) -> Samples:
        return np.array(
            [[self._factor() if c.type in VOLTAGE_TYPES else 1] for c in recording.channels], recording.dtype
        )

    def _run(self, samples: NDArray[Any]) -> tuple[object, Samples]:
        """The layout of one recording's result, and its samples."""
        names = [f"ch{row + 1}" for row in range(len(samples))] if self.names is None else self.names
        given = from_array(samples, self.rate, names, self.types)
        factors = self._factors(given)
        voltages = select_channels(given.channels, None, default_types=VOLTAGE_TYPES)
        if self._factor() == 1 and 0 < np.abs(given.get(channels=voltages)).max(initial=0) < _FAINTEST:
            emit([f"Transformer: no voltage reaches {_FAINTEST} uV. If they are volts, as MNE's are, give unit='V'."])
        scaled = given.replace(read=lambda start, stop, rows: given.read(start, stop, rows) * factors[rows])
        result = self.pipeline_.run(scaled, runtime=self.runtime)
        return ([c.name for c in result.channels], result.n_samples), result.get() / self._factors(result)


def _as_pipeline(given: object) -> Pipeline:
    if isinstance(given, Pipeline):
        return given
    if isinstance(given, str | os.PathLike):
        return Pipeline.load(given)
    if isinstance(given, Sequence):
        return Pipeline(given)
    raise EegkitError(f'{given!r} is no pipeline. Give a preset, a file or [{{"method": ...}}].')
