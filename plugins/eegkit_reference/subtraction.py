"""What every common reference does: choose the channels that share it, and subtract its estimate from them, lazily.

Each recorded channel is its own signal plus the same reference. The methods differ only in how they estimate that.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, count, pairwise
from typing import ClassVar, TypeAlias, TypeVar

import numpy as np
from pydantic import Field

from eegkit import Channel, EegkitError, Recording
from eegkit.dsp.arrays import FLAT_MICROVOLTS
from eegkit.dsp.electrodes import is_derivation
from eegkit.dsp.kernels import subtract_from_rows
from eegkit.plugin import (
    BadStretches,
    Context,
    Names,
    Samples,
    Step,
    abridge,
    read_pieces,
    scalp_positions,
    select_channels,
)
from eegkit_reference.layout import NO_CONTACTS, SHAFTS_HELP, Layout, bare_labels

# Only a channel that is flat for so many first samples is read to its end.
FIRST_LOOK_SAMPLES = 256
_PIECE_VALUES = 1 << 23

_Result = TypeVar("_Result")
Estimator: TypeAlias = Callable[[int, Samples], Samples]
"""From the first sample's index and a stretch of a group's sources, to the estimate there."""


@dataclass(frozen=True)
class ReferenceGroup:
    """An estimate from the `sources` is subtracted from the `targets`."""

    name: str
    sources: list[int]
    targets: list[int]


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


def form_groups(parts: Mapping[str, list[int]], unfit: set[int], context: Context) -> list[ReferenceGroup]:
    """A group for each part that has enough channels. The `unfit` are targets only."""
    groups = [
        ReferenceGroup(name, [row for row in rows if row not in unfit], rows) for name, rows in parts.items() if rows
    ]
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


def subtracted(
    recording: Recording,
    groups: Sequence[ReferenceGroup],
    estimators: Sequence[Estimator],
    kept_as: Sequence[str] = (),
    margin: int = 0,
    leave_out: BadStretches | None = None,
) -> Recording:
    """`kept_as` names a new channel for each group's estimate.

    The estimators get `margin` samples more on either side, as far as the segment goes, and NaN in `leave_out`.
    """
    size = len(recording.channels)
    owners = {row: index for index, group in enumerate(groups) for row in group.targets}
    channels = [replace(c, reference=False) if row in owners else c for row, c in enumerate(recording.channels)]
    for index, name in enumerate(kept_as):
        owners[len(channels)] = index
        taken = {channel.name for channel in channels}
        free = next(free for n in count(1) if (free := name if n == 1 else f"{name} ({n})") not in taken)
        channels.append(Channel(free, "misc"))

    def read(start: int, stop: int, wanted: list[int]) -> Samples:
        needed = sorted({owners[row] for row in wanted if row in owners})
        # The wanted rows come first, so that they can be returned as they are read if no others are needed.
        sources = (row for index in needed for row in groups[index].sources)
        rows = list(dict.fromkeys([*(row for row in wanted if row < size), *sources]))
        place = {row: line for line, row in enumerate(rows)}
        out: Samples | None = None
        for first, wider, inside in _pieces(recording, start, stop, rows, margin):
            estimates = {}
            for index in needed:
                with np.errstate(invalid="ignore"):
                    own = _lines(wider, [place[row] for row in groups[index].sources])
                    if leave_out and (bad := leave_out.mask(first, first + own.shape[1], groups[index].sources)).any():
                        own = np.where(bad, np.nan, own)
                    estimates[index] = estimators[index](first, own)
            for index, estimate in estimates.items():
                lines = [place[row] for row in groups[index].targets if row in place]
                subtract_from_rows(wider, np.array(lines, np.int64), estimate)
            samples, part = wider[:, inside], slice(first + inside.start - start, first + inside.stop - start)
            if rows == wanted and samples.shape[1] == stop - start:
                return samples
            out = np.empty((len(wanted), stop - start), recording.dtype) if out is None else out
            for line, row in zip(out[:, part], wanted, strict=True):
                line[:] = samples[place[row]] if row < size else estimates[owners[row]][inside]
        assert out is not None
        return out

    return recording.replace(channels=channels, read=read)


def _pieces(
    recording: Recording, start: int, stop: int, rows: list[int], margin: int
) -> Iterator[tuple[int, Samples, slice]]:
    """The first sample's index, the samples with their margins, and where the piece lies in them."""
    if not margin:
        for part, samples in read_pieces(recording, start, stop, rows):
            yield start + part.start, samples, slice(0, samples.shape[1])
        return
    length = max(16 * margin, _PIECE_VALUES // len(recording.channels))
    for segment in (s for s in recording.segments if s.start < stop and s.stop > start):
        low, high = max(start, segment.start), min(stop, segment.stop)
        for begin, end in pairwise(np.linspace(low, high, max(1, (high - low) // length) + 1).astype(int).tolist()):
            first, last = max(segment.start, begin - margin), min(segment.stop, end + margin)
            yield first, recording.get(first, last, rows), slice(begin - first, end - first)


def _lines(samples: Samples, lines: list[int]) -> Samples:
    """Without a copy if they lie together."""
    together = lines == list(range(lines[0], lines[0] + len(lines)))
    return samples[lines[0] : lines[-1] + 1] if together else samples[lines]


class CommonReference(Step):
    _fitted: ClassVar[bool] = True
    """Whether the estimate looks for what the channels share, which suits depth contacts alone."""

    channels: Names | None = Field(
        default=None, description="Names or types of the channels to re-reference; by default the intracranial ones."
    )
    exclude: Names | None = Field(
        default=None, description="Names or types of the channels to exclude from the estimate, like bad channels."
    )
    recorded_reference: str | None = Field(
        default=None, description="The flat channel that the others were recorded against, if the file does not say."
    )
    per_shaft: bool = Field(default=False, description="Give each shaft an estimate of its own.")
    shafts: dict[str, Names] | None = Field(default=None, description=SHAFTS_HELP)
    keep_estimate: bool = Field(default=False, description="Add each estimate as a channel of type misc, named REF.")

    @property
    def rehearse(self) -> bool:  # type: ignore[override]
        # Which estimates exist depends on the samples, and a later step may ask for their channels.
        return not self.keep_estimate

    def _groups(self, recording: Recording, context: Context) -> list[ReferenceGroup]:
        channels = recording.channels
        layout = Layout(recording, self.channels, self.shafts)
        parts = self._parts(recording, layout, context)
        parts = self._without_derivations(recording, parts, context)
        if not (rows := sorted(row for part in parts.values() for row in part)):
            return []
        unfit = {*select_channels(channels, self.exclude or []), *(row for row in rows if channels[row].bad)}
        # The reference's zeros are its true signal. In any other channel they would turn into minus the estimate.
        references = {row for row in rows if channels[row].reference}
        references.update(select_channels(channels, self.recorded_reference or []))
        flat = set(flat_rows(recording, [row for row in rows if row not in references], context))
        live = {name: [row for row in part if row not in flat] for name, part in parts.items()}
        # A fit would take the reference's zeros for proof that the channels share nothing.
        groups = form_groups(live, unfit | references if self._fitted else unfit, context)
        if unexpected := [channels[row].name for row in sorted(flat - unfit)]:
            context.warn(
                f"flat channels were left as they are and excluded from the {'estimate' if self._fitted else 'mean'}: "
                f"{abridge(unexpected)}. If one of them is the recorded reference, name it in `recorded_reference`. "
                "Name the rest in `exclude`."
            )
        sources = {row for group in groups for row in group.sources}
        layout.note_shafts(context)
        context.note(left_out=[channels[row].name for row in layout.rows if row not in sources])
        return groups

    def _without_derivations(
        self, recording: Recording, parts: dict[str, list[int]], context: Context
    ) -> dict[str, list[int]]:
        """A difference of two electrodes holds no reference, so subtracting one would add it. Naming it overrules."""
        labels, named = bare_labels(recording.channels), {name.casefold() for name in self.channels or []}
        rows = [row for part in parts.values() for row in part]
        derived = {r for r in rows if is_derivation(labels[r]) and recording.channels[r].name.casefold() not in named}
        names = [recording.channels[row].name for row in sorted(derived)]
        if derived and len(rows) - len(derived) < 2:
            outcome = "The estimate is brain activity: leave this step out" if self._fitted else "Nothing was changed"
            context.warn(
                f"the channels are bipolar derivations, which share no reference: {abridge(names)}. {outcome}."
            )
            return parts if self._fitted else {}
        if derived:
            context.note(derivations_left_as_they_are=names)
        return {name: [row for row in part if row not in derived] for name, part in parts.items()}

    def _parts(self, recording: Recording, layout: Layout, context: Context) -> dict[str, list[int]]:
        if self.per_shaft:
            if not layout.intracranial:
                raise EegkitError(NO_CONTACTS)
            if not layout.shafts:
                raise EegkitError("no contact's name ends in a number, so no shaft is known. List them in `shafts`.")
            parts = {shaft.name: sorted(set(shaft.rows).intersection(layout.rows)) for shaft in layout.shafts}
            if loose := sorted(set(layout.intracranial).difference(*parts.values())):
                names = abridge(recording.channels[row].name for row in loose)
                context.warn(f"contacts on no shaft were left as they are: {names}. List them in `shafts`.")
            return parts
        if self._fitted and self.channels is None:
            if layout.intracranial:
                return {"intracranial": layout.intracranial}
            if scalp_positions(recording.channels):
                context.warn(
                    "these are scalp channels, which have much brain activity in common, and it was removed with the "
                    "reference. The method is meant for depth contacts; for the scalp use reference-avg."
                )
        return {"scalp": layout.scalp, "intracranial": layout.intracranial}

    def _subtract(
        self,
        recording: Recording,
        groups: list[ReferenceGroup],
        estimators: Sequence[Estimator],
        margin: int = 0,
        leave_out: BadStretches | None = None,
    ) -> Recording:
        names = [f"REF {group.name}" if self.per_shaft or len(groups) > 1 else "REF" for group in groups]
        return subtracted(recording, groups, estimators, names if self.keep_estimate else [], margin, leave_out)

    @staticmethod
    def _local_marks(recording: Recording, groups: list[ReferenceGroup]) -> BadStretches:
        """The bad stretches of a few channels, which would else spread to the others."""
        names = {recording.channels[row].name for group in groups for row in group.sources}
        local = (e for e in recording.events if e.channels and 2 * len(names.intersection(e.channels)) < len(names))
        return BadStretches(recording, local)


def map_groups(
    recording: Recording, groups: list[ReferenceGroup], work: Callable[[int, list[Samples]], _Result], context: Context
) -> Iterator[_Result]:
    """work(start, each group's samples) for one piece after another, done by the thread that reads it."""
    spans = list(pairwise(accumulate((len(group.sources) for group in groups), initial=0)))
    rows = [row for group in groups for row in group.sources]
    usable = BadStretches(recording).for_fit(rows, context).as_missing()
    return context.map_pieces(
        usable, lambda start, block, own: work(start, [block[low:high] for low, high in spans]), "fitting", rows
    )


def rounded(value: float | np.floating) -> float:
    return float(f"{value:.3g}")
