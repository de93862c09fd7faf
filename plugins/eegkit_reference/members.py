"""Which channels share a reference, and which of them may enter its estimate."""

from dataclasses import dataclass

import numpy as np

from eegkit import EegkitError, Recording
from eegkit.plugin import Context, select_channels

_GROUP_OF_TYPE = {"eeg": "scalp", "seeg": "intracranial", "ecog": "intracranial"}
# Far below any amplifier's step, and above the rounding errors that a filter leaves in a constant.
_FLAT_MICROVOLTS = 1e-9
_FIRST_LOOK_SAMPLES = 256


@dataclass(frozen=True)
class Group:
    """An estimate from the `sources` is subtracted from the `targets`."""

    name: str
    sources: list[int]
    targets: list[int]


def brain_rows(recording: Recording, wanted: list[str] | None) -> list[int]:
    channels = recording.channels
    rows = sorted(select_channels(channels, wanted))
    usable = [row for row in rows if channels[row].type in _GROUP_OF_TYPE]
    if wanted is not None and (unfit := [channels[row] for row in rows if row not in usable]):
        raise EegkitError(
            f"channel '{unfit[0].name}' is of type {unfit[0].type}, and only {', '.join(_GROUP_OF_TYPE)} channels are "
            "re-referenced. Take it out of `channels`, or set its type when reading."
        )
    if not usable:
        raise EegkitError(
            f"no channel of the types {', '.join(_GROUP_OF_TYPE)} is chosen. "
            "Check `channels`, or set the types when reading."
        )
    return usable


def flat_rows(recording: Recording, rows: list[int], context: Context) -> list[int]:
    """Those that never change, or hold no finite sample. Only those that start so are read further."""
    glimpse = recording.get(0, min(_FIRST_LOOK_SAMPLES, recording.n_samples), rows)
    glimpse[~np.isfinite(glimpse).all(1)] = 0
    suspects = [row for row, line in zip(rows, glimpse, strict=True) if np.ptp(line) <= _FLAT_MICROVOLTS]
    lowest, highest = np.full(len(suspects), np.inf), np.full(len(suspects), -np.inf)
    for _, block in context.blocks(recording, "checking flat channels", suspects) if suspects else ():
        finite = np.isfinite(block)
        lowest = np.minimum(lowest, block.min(1, where=finite, initial=np.inf))
        highest = np.maximum(highest, block.max(1, where=finite, initial=-np.inf))
        if (highest - lowest > _FLAT_MICROVOLTS).all():
            break
    return [row for row, span in zip(suspects, highest - lowest, strict=True) if span <= _FLAT_MICROVOLTS]


def form_groups(recording: Recording, rows: list[int], excluded: set[int], context: Context) -> list[Group]:
    """Scalp and intracranial channels apart. Bad and excluded channels are targets only."""
    channels = recording.channels
    groups = []
    for name in dict.fromkeys(_GROUP_OF_TYPE.values()):
        targets = [row for row in rows if _GROUP_OF_TYPE[channels[row].type] == name]
        sources = [row for row in targets if row not in excluded and not channels[row].bad]
        if len(sources) > 1:
            groups.append(Group(name, sources, targets))
        elif targets:
            context.warn(
                f"the {name} channels were left as they are, since fewer than two of them are usable. "
                "Check their types, or leave them out of `channels`."
            )
    if not groups:
        raise EegkitError(
            "a common reference needs two or more scalp or intracranial channels that are not flat, bad or excluded. "
            "Choose more channels, or leave this step out."
        )
    return groups
