"""What the three estimates of a common reference share: their parameters, and their choice of channels."""

from collections.abc import Sequence
from typing import ClassVar

from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.plugin import Context, Names, Step, abridge, scalp_positions, select_channels
from eegkit_reference.members import NO_CONTACTS, Group, Layout, flat_rows, form_groups
from eegkit_reference.shafts import SHAFTS_HELP
from eegkit_reference.subtraction import Estimator, subtracted


class CommonReference(Step):
    _fitted: ClassVar[bool] = True
    """Whether the estimate looks for what the channels share, which suits depth contacts alone."""

    channels: Names | None = Field(
        default=None, description="Names or types of the channels to re-reference; by default the intracranial ones."
    )
    exclude: Names | None = Field(
        default=None, description="Names or types to keep out of the estimate, like bad channels."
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

    def _groups(self, recording: Recording, context: Context) -> list[Group]:
        channels = recording.channels
        layout = Layout(recording, self.channels, self.shafts)
        parts = self._parts(recording, layout, context)
        rows = sorted(row for part in parts.values() for row in part)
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
                f"flat channels were left as they are and kept out of the {'estimate' if self._fitted else 'mean'}: "
                f"{abridge(unexpected)}. Name one in `recorded_reference` if it is that, and the rest in `exclude`."
            )
        sources = {row for group in groups for row in group.sources}
        layout.note_shafts(context)
        context.note(left_out=[channels[row].name for row in layout.rows if row not in sources])
        return groups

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

    def _subtract(self, recording: Recording, groups: list[Group], estimators: Sequence[Estimator]) -> Recording:
        names = [f"REF {group.name}" if self.per_shaft or len(groups) > 1 else "REF" for group in groups]
        return subtracted(recording, groups, estimators, names if self.keep_estimate else [])
