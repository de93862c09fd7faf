"""The reader of plain matrices in a MAT file, such as Neurofax exports."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Literal

from pydantic import Field

from eegkit import EegkitError, Recording, Segment
from eegkit.plugin import make_channels
from eegkit_formats._fields import check_rate
from eegkit_formats._files import read_head
from eegkit_formats._options import (
    Names,
    Rate,
    Unit,
    check_channel_count,
    check_names,
    need_rate,
    unit_gains,
)
from eegkit_formats.bids import SidecarReader
from eegkit_formats.matlab.container import EEGLAB_FIELDS, FIELDTRIP_FIELDS, choose, find_structs, open_mat, owner
from eegkit_formats.matlab.values import Array, Struct, Trials, Value, items, scalar, text

_RATE_WORDS = ("fs", "srate", "sfreq", "fsample", "rate", "samplerate", "samplingrate", "samplingfrequency")
_NAME_WORDS = ("label", "labels", "names", "channels", "chnames", "channames", "channelnames", "channellabels")
_FEWEST_SAMPLES = 1000
_NEUROFAX_VARIABLES, _NEUROFAX_RATE = ("baseline", "left", "right"), 500.0
_NEUROFAX_NAMES = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T3 T4 T5 T6 Fz Cz Pz"


class MatReader(SidecarReader):
    """A matrix in a MAT file. The Neurofax hand-movement set needs only the variable's name."""

    name = "mat"
    suffixes = (".mat",)

    variable: str | None = Field(None, description="The matrix to read, such as left or session.eeg.")
    rate: Rate = None
    names: Names = None
    unit: Unit = None
    rows: Literal["channels", "samples"] | None = Field(
        None, description="What the matrix's rows are; otherwise the names tell, or the longer side is time."
    )

    @classmethod
    def detect(cls, path: Path, head: bytes) -> bool:
        return owner(path, head) == cls.name

    @classmethod
    def is_recording(cls, path: Path) -> bool:
        try:
            with open_mat(path) as variables:
                return _may_hold_samples(variables)
        except EegkitError:
            # A file that is cut off must be reported; FSL's transforms and old MAT files share only the suffix.
            return path.is_file() and b"MATLAB".startswith(read_head(path, 6))

    def open(self, path: Path) -> Recording:
        with open_mat(path) as variables:
            values = dict(_flattened(variables))
            is_neurofax = variables.has(*_NEUROFAX_VARIABLES)
        arrays = {name: value for name, value in values.items() if isinstance(value, Array) and value.size > 1}
        matrices = [name for name, array in arrays.items() if min(array.shape[:2]) > 1]
        array = arrays[choose(matrices if matrices and not self.variable else list(arrays), self.variable, "matrix")]
        warnings = []
        rate, names = self.rate or _stated_rate(values), self.names or _stated_names(values, array)
        by_rows = array.shape[0] <= array.shape[1]
        if names and (len(names) == array.shape[0]) != (len(names) == array.shape[1]):
            by_rows = len(names) == array.shape[0]
        transposed = self.rows == "samples" if self.rows else not by_rows
        check_channel_count(n_channels := array.shape[transposed])
        if is_neurofax and n_channels == len(_NEUROFAX_NAMES.split()):
            assumed = [f"{_NEUROFAX_RATE:g} Hz"] * (not rate) + [f"the order {_NEUROFAX_NAMES}"] * (not names)
            rate, names = rate or _NEUROFAX_RATE, names or _NEUROFAX_NAMES.split()
            if assumed:
                warnings.append(
                    f"it looks like the Neurofax set, so this is assumed: {' and '.join(assumed)}. "
                    "The options rate and names override it."
                )
        if not rate:
            raise need_rate("it does not state one sampling rate")
        check_rate(rate)
        units = [self.unit or "uV"] * n_channels
        trials = Trials([(array, page) for page in range(array.pages)], unit_gains(units), transposed)
        if array.pages > 1:
            warnings.append(f"its third dimension is taken as {array.pages} epochs, each read as a segment.")
        return Recording(
            rate=rate,
            n_samples=trials.bounds[-1],
            channels=make_channels(check_names(names or [""] * n_channels, n_channels), units),
            read=trials.read,
            dtype=trials.dtype,
            segments=[Segment(start, stop, start / rate) for start, stop in pairwise(trials.bounds)],
            warnings=warnings,
            files=[path],
        )


def _may_hold_samples(variables: Struct) -> bool:
    """By names where they tell, which spares unpacking the samples; else by a long matrix."""
    if find_structs(variables, *EEGLAB_FIELDS) or find_structs(variables, *FIELDTRIP_FIELDS):
        return True
    names = [*variables.names, *(field for name in variables.names for field in variables.child(name).names)]
    if variables.has(*_NEUROFAX_VARIABLES) or any(_folded(name) in _RATE_WORDS for name in names):
        return True
    shapes = (value.shape[:2] for _, value in _flattened(variables) if isinstance(value, Array))
    return any(max(shape) >= max(_FEWEST_SAMPLES, 2 * min(shape)) for shape in shapes)


def _folded(name: str) -> str:
    return name.rpartition(".")[2].replace("_", "").casefold()


def _flattened(variables: Struct) -> Iterator[tuple[str, Value]]:
    for name in variables.names:
        if isinstance(value := variables.get(name), Struct):
            yield from ((f"{name}.{field}", value.get(field)) for field in value.names)
        else:
            yield name, value


def _called(values: dict[str, Value], words: tuple[str, ...]) -> list[Value]:
    return [value for name, value in values.items() if _folded(name) in words]


def _stated_rate(values: dict[str, Value]) -> float | None:
    rates = set(filter(None, map(scalar, _called(values, _RATE_WORDS))))
    return rates.pop() if len(rates) == 1 else None


def _stated_names(values: dict[str, Value], array: Array) -> list[str] | None:
    lists = {tuple(map(text, items(value))) for value in _called(values, _NAME_WORDS)}
    # Repeats show labels of samples, such as sleep stages.
    fitting = [names for names in lists if len(set(names)) == len(names) and len(names) in array.shape[:2]]
    return list(fitting[0]) if len(fitting) == 1 else None
