"""Which channels share a reference, and which of them may enter its estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from eegkit import EegkitError, Recording
from eegkit.plugin import Context, Samples, abridge, select_channels
from eegkit_reference.shafts import INTRACRANIAL, find_shafts

BRAIN = ("eeg", *INTRACRANIAL)
NO_CONTACTS = (
    "no depth contacts were found: no channel is of type seeg or ecog, and the names show no shafts. For scalp EEG use "
    "the preset `scalp`. If these are contacts, set their type (--type eeg=seeg) or list them in `shafts`."
)
# Far below any amplifier's step, and above the rounding errors that a filter leaves in a constant.
FLAT_MICROVOLTS = 1e-9
FIRST_LOOK_SAMPLES = 256


@dataclass(frozen=True)
class Group:
    """An estimate from the `sources` is subtracted from the `targets`."""

    name: str
    sources: list[int]
    targets: list[int]


class Layout:
    """The brain channels that a step works on: `rows`, which are `scalp` or `intracranial`, and their `shafts`."""

    def __init__(self, recording: Recording, wanted: list[str] | None, shafts: Mapping[str, list[str]] | None) -> None:
        channels = recording.channels
        every_shaft = find_shafts(channels, shafts)
        self.contacts = {row for shaft in every_shaft for row in shaft.rows}
        self.contacts.update(row for row, channel in enumerate(channels) if channel.type in INTRACRANIAL)
        # The type seeg also stands for the contacts that the file calls eeg.
        retyped = [
            replace(c, type="seeg") if c.type == "eeg" and r in self.contacts else c for r, c in enumerate(channels)
        ]
        rows = sorted({*select_channels(channels, wanted), *select_channels(retyped, wanted)})
        self.rows = [row for row in rows if channels[row].type in BRAIN]
        if wanted is not None and (unfit := [channels[row] for row in rows if channels[row].type not in BRAIN]):
            raise EegkitError(
                f"channel '{unfit[0].name}' is of type {unfit[0].type}, and only {', '.join(BRAIN)} channels are "
                "re-referenced. Take it out of `channels`, or set its type when reading."
            )
        if not self.rows:
            raise EegkitError(
                NO_CONTACTS
                if "seeg" in map(str.casefold, wanted or [])
                else f"no channel of the types {', '.join(BRAIN)} is chosen. "
                "Check `channels`, or set the types when reading."
            )
        self.scalp = [row for row in self.rows if row not in self.contacts]
        self.intracranial = [row for row in self.rows if row in self.contacts]
        self.shafts = [shaft for shaft in every_shaft if not set(shaft.rows).isdisjoint(self.rows)]

    def note_shafts(self, context: Context) -> None:
        if self.shafts:
            context.note(shafts=[shaft.name for shaft in self.shafts])


def may_be_flat(glimpse: Samples) -> list[int]:
    """The lines of a short stretch that do not rule it out."""
    lines = np.where(np.isfinite(glimpse).all(1, keepdims=True), glimpse, 0.0)
    return [int(row) for row in np.flatnonzero(np.ptp(lines, axis=1) <= FLAT_MICROVOLTS)]


def flat_rows(recording: Recording, rows: list[int], context: Context) -> list[int]:
    """Those that never change, or hold no finite sample. Only those that start so are read further."""
    glimpse = recording.get(0, min(FIRST_LOOK_SAMPLES, recording.n_samples), rows)
    suspects = [rows[line] for line in may_be_flat(glimpse)]
    lowest, highest = np.full(len(suspects), np.inf), np.full(len(suspects), -np.inf)
    for _, block in context.blocks(recording, "checking flat channels", suspects) if suspects else ():
        finite = np.isfinite(block)
        lowest = np.minimum(lowest, block.min(1, where=finite, initial=np.inf))
        highest = np.maximum(highest, block.max(1, where=finite, initial=-np.inf))
        if (highest - lowest > FLAT_MICROVOLTS).all():
            break
    return [row for row, span in zip(suspects, highest - lowest, strict=True) if span <= FLAT_MICROVOLTS]


def form_groups(parts: Mapping[str, list[int]], unfit: set[int], context: Context) -> list[Group]:
    """A group for each part that has enough channels. The `unfit` are targets only."""
    groups = [Group(name, [row for row in rows if row not in unfit], rows) for name, rows in parts.items() if rows]
    if lacking := [group.name for group in groups if len(group.sources) < 2]:
        context.warn(
            f"the {abridge(lacking)} channels were left as they are, since fewer than two of them are usable. "
            "Check their types, or leave them out of `channels`."
        )
    if len(lacking) == len(groups):
        raise EegkitError(
            "a common reference needs two or more scalp or intracranial channels that are not flat, bad or excluded. "
            "Choose more channels, or leave this step out."
        )
    return [group for group in groups if len(group.sources) > 1]
