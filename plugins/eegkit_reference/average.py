"""`reference-avg`: the common average reference."""

import math
from dataclasses import replace
from typing import Annotated, ClassVar, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field

from eegkit import Recording
from eegkit.plugin import Context, Samples, Step, select_channels
from eegkit_reference.members import Group, brain_rows, flat_rows, form_groups

_Names: TypeAlias = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]

_PIECE_VALUES = 1 << 23
_BRIDGED_SECONDS = 1.0
_MOST_NAMED = 8


class ReferenceAverage(Step):
    """Subtract the mean over channels: one mean for the scalp, another for intracranial contacts.

    Bad channels are re-referenced but stay out of the mean. Flat ones are left alone, except the recorded reference.
    """

    name: ClassVar[str] = "reference-avg"
    rehearse: ClassVar[bool] = True

    channels: _Names | None = Field(
        default=None, description="Names or types of the channels to re-reference; by default eeg, seeg, ecog."
    )
    exclude: _Names | None = Field(
        default=None, description="Names or types to keep out of the mean, like bad channels."
    )
    recorded_reference: str | None = Field(
        default=None, description="The flat channel that the others were recorded against, if the file does not say."
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        channels = recording.channels
        rows = brain_rows(recording, self.channels)
        excluded = set(select_channels(channels, self.exclude or []))
        # The reference's zeros are its true signal. In any other channel they would turn into minus the mean.
        references = {row for row in rows if channels[row].reference}
        references.update(select_channels(channels, self.recorded_reference or []))
        flat = flat_rows(recording, [row for row in rows if row not in references], context)
        groups = form_groups(recording, [row for row in rows if row not in flat], excluded, context)
        if unexpected := [channels[row].name for row in flat if row not in excluded and not channels[row].bad]:
            names = ", ".join(unexpected[:_MOST_NAMED])
            rest = f" and {len(unexpected) - _MOST_NAMED} more" if len(unexpected) > _MOST_NAMED else ""
            context.warn(
                f"flat channels were left as they are and kept out of the mean: {names}{rest}. "
                "Name one in `recorded_reference` if it is that, and the rest in `exclude`."
            )
        sources = {row for group in groups for row in group.sources}
        targets = {row for group in groups for row in group.targets}
        context.note(**{f"{group.name}_channels_in_mean": len(group.sources) for group in groups})
        context.note(left_out=[channels[row].name for row in rows if row not in sources])
        return recording.replace(
            channels=[replace(c, reference=False) if row in targets else c for row, c in enumerate(channels)],
            read=lambda start, stop, wanted: _read(recording, groups, start, stop, wanted),
        )


def _read(recording: Recording, groups: list[Group], start: int, stop: int, wanted: list[int]) -> Samples:
    groups = [group for group in groups if not set(group.targets).isdisjoint(wanted)]
    rows = list(dict.fromkeys([*wanted, *(row for group in groups for row in group.sources)]))
    place = {row: index for index, row in enumerate(rows)}
    out: Samples = np.empty((len(wanted), stop - start), recording.dtype)
    # In pieces, since one channel of a long range needs all the others too.
    length = math.ceil((stop - start) / max(1, (stop - start) * len(rows) // _PIECE_VALUES))
    for at in range(start, stop, length):
        samples = recording.get(at, min(at + length, stop), rows)
        piece = out[:, at - start : at - start + length]
        piece[:] = samples[: len(wanted)]
        for group in groups:
            mean = _mean(recording, at, {row: samples[place[row]] for row in group.sources}, samples.shape[1])
            for row in set(group.targets).intersection(wanted):
                np.subtract(samples[place[row]], mean, out=piece[place[row]])
    return out


def _mean(recording: Recording, start: int, lines: dict[int, Samples], length: int) -> Samples:
    total, count = np.zeros(length), np.full(length, len(lines))
    for row, line in lines.items():
        if not np.isfinite(line).all():
            line = _without_short_gaps(recording, row, start, start + length)
            missing = ~np.isfinite(line)
            line[missing] = 0
            count -= missing
        total += line
    total /= np.maximum(1, count)
    return total


def _without_short_gaps(recording: Recording, row: int, start: int, stop: int) -> Samples:
    """A channel that dropped out of the mean for a moment would put a spike of its offset into all the others."""
    reach = math.ceil(_BRIDGED_SECONDS * recording.rate)
    low, high = max(0, start - reach), min(recording.n_samples, stop + reach)
    line: Samples = recording.get(low, high, [row])[0].astype(np.float64)
    for segment in recording.segments:
        part = line[max(0, segment.start - low) : max(0, segment.stop - low)]
        known, gaps = np.flatnonzero(np.isfinite(part)), np.flatnonzero(~np.isfinite(part))
        if len(known):
            bounds = np.concatenate([[-1], known, [len(part)]])
            short = gaps[np.diff(bounds)[np.searchsorted(known, gaps)] - 1 <= reach]
            part[short] = np.interp(short, known, part[known])
    return line[start - low : stop - low]
