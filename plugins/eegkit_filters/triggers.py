"""`triggers`: the codes on a trigger channel as events."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from eegkit import EegkitError, Event, Recording
from eegkit.dsp.arrays import Indices
from eegkit.plugin import Context, Names, Samples, Step, counted, select_channels

_LOW_BYTE, _WORD = 0xFF, 0xFFFF
# A file that scales its whole numbers leaves them so far off. Beyond the second, float32 holds no exact code.
_ROUNDING, _LARGEST_CODE = 0.05, 1 << 24


class Triggers(Step):
    """Turn the codes on a trigger channel into events, labelled like `Status/7`.

    Each change to a code other than 0 becomes an event. The code at the first sample does not count as a change. These
    events replace those that the file reader made from the same channel.
    """

    name: ClassVar[str] = "triggers"
    is_filter: ClassVar[bool] = True

    channels: Names | None = Field(
        default=None, description="Names of the trigger channels; by default those of the type stim."
    )
    mask: int | None = Field(
        default=None,
        ge=1,
        lt=1 << 32,
        description="Use only these bits, as in 0xFF. By default all bits are used, except high bits that are always "
        "set.",
    )
    threshold: float | None = Field(
        default=None, description="For an analog channel: the code is 1 above this value, and 0 otherwise."
    )
    invert: bool = Field(
        default=False, description="For active-low trigger lines: a bit counts as set while its line is low."
    )
    shortest: int = Field(
        default=1,
        ge=1,
        description="A code must last this many samples. A value of 2 skips the false codes that appear while the "
        "lines switch.",
    )

    @model_validator(mode="after")
    def _is_digital_or_analog(self) -> Self:
        if self.mask and self.threshold is not None:
            raise ValueError("`mask` is for codes, and `threshold` for an analog channel. Give one of them")
        return self

    def run(self, recording: Recording, context: Context) -> Recording:
        rows = select_channels(recording.channels, self.channels, default_types=["stim"])
        if not rows:
            raise EegkitError("there is no channel of the type stim. Name the trigger channel in `channels`.")
        names, events, masks = [recording.channels[row].name for row in rows], [], []
        for row, name in zip(rows, names, strict=True):
            starts, levels = self._levels(recording, row, context)
            masks.append(self._mask(name, levels))
            starts, codes = _changes(starts, (~levels if self.invert else levels) & masks[-1])
            lasting = np.diff(starts, append=recording.n_samples) >= self.shortest
            starts, codes = _changes(starts[lasting], codes[lasting])
            found = [
                Event(at, f"{name}/{code}")
                for at, code in zip(starts[1:].tolist(), codes[1:].tolist(), strict=True)
                if code
            ]
            if not found:
                context.warn(f"channel '{name}' contains no trigger code. Check `channels`, `mask` and `threshold`.")
            events += found
        context.note(events=len(events), masks=[hex(mask) for mask in masks], codes=Counter(e.label for e in events))
        others = (
            e for e in recording.events if (parts := e.label.rpartition("/"))[0] not in names or not parts[2].isdigit()
        )
        return recording.replace(events=[*others, *events])

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return f"{counted(findings['events'], 'event was', 'events were')} read from the trigger channel."

    def _levels(self, recording: Recording, row: int, context: Context) -> tuple[Indices, Indices]:
        """Where the value changes, and to what. A missing sample keeps the value before it."""

        def of_piece(first: int, samples: Samples, own: slice) -> tuple[Indices, Indices]:
            present = np.flatnonzero(np.isfinite(samples[0]))
            values = samples[0, present].astype(np.float64)
            codes = np.rint(values) if self.threshold is None else values > self.threshold
            if (
                self.threshold is None
                and (odd := (abs(values - codes) > _ROUNDING) | (abs(codes) > _LARGEST_CODE)).any()
            ):
                raise EegkitError(
                    f"channel '{recording.channels[row].name}' contains values such as {values[odd][0]:g}, which are "
                    "not trigger codes. For an analog channel give a `threshold`; otherwise apply this step before "
                    "any filter."
                )
            return _changes(first + present, codes.astype(np.int64))

        starts, levels = zip(*context.map_pieces(recording, of_piece, "reading", [row]), strict=True)
        return _changes(np.concatenate(starts), np.concatenate(levels))

    def _mask(self, name: str, levels: Indices) -> int:
        if self.threshold is not None:
            return 1
        if self.mask or not len(levels):
            return self.mask or _WORD
        # Negative codes are those of 16 bits. Above these, BioSemi's Status holds the amplifier's state.
        is_word = levels.min() < 0 or name.casefold() == "status"
        used = _WORD if is_word else (1 << max(1, int(levels.max()).bit_length())) - 1
        # Pins without a wire stay high or low.
        return used & ~(int(np.bitwise_and.reduce(~levels if self.invert else levels)) & ~_LOW_BYTE)


def _changes(starts: Indices, codes: Indices) -> tuple[Indices, Indices]:
    differs = np.ones(len(codes), bool)
    differs[1:] = codes[1:] != codes[:-1]
    return starts[differs], codes[differs]
