"""`transients`: its parameters, the order of its stages, and its section of the report."""

import inspect
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Event, Recording
from eegkit.dsp.arrays import covered_length
from eegkit.plugin import BRAIN_TYPES, BadStretches, Context, Names, Samples, Step, counted
from eegkit_transients.channels_to_clean import rows_to_clean
from eegkit_transients.citations import CITATIONS, cited
from eegkit_transients.cleaning.published import remove_components
from eegkit_transients.cleaning.removal import Judge, remove_bursts
from eegkit_transients.cleaning.segments import LABEL, LARGEST_GROUP, SPARED, CleaningPlan, Separator

# A shorter stretch holds too few quiet frames to judge a burst by.
_LEAST_SECONDS = 2


class Transients(Step):
    """Remove short artifacts, such as electrode pops, movement and muscle bursts, by segment-wise ICA.

    Each removal becomes an event labelled `transient`, and all other samples are kept unchanged. A burst that may be
    brain activity is kept, and becomes an event labelled `spared_transient`. Review both kinds of event if isolated
    focal waves matter to you.
    """

    name: ClassVar[str] = "transients"
    methods_citations = CITATIONS
    removal_labels: ClassVar[tuple[str, ...]] = (LABEL,)

    separation: str = Field(
        default="bgsep",
        description="The separation algorithm: bgsep, barbi, wasobi, efica, fastica, picard, or a plugin's.",
    )
    blocks: int | None = Field(
        default=None, ge=1, description="The number of blocks, for bgsep and barbi; by default 10."
    )
    order: int | None = Field(
        default=None,
        ge=0,
        le=50,
        description="The autoregressive order, for wasobi (by default 10) and barbi (by default 1).",
    )
    seed: int = Field(default=0, ge=0, description="The seed, for separation algorithms that use random numbers.")
    segment: float = Field(
        default=10, ge=1, le=600, description="The length of the segments that are separated, in seconds."
    )
    threshold: float = Field(
        default=17,
        gt=11,
        description="A component is a suspected artifact if its score exceeds this value. The score (anomality) "
        "measures how far its peaks exceed its usual amplitude. Gaussian noise scores 10.8.",
    )
    max_components: int = Field(default=6, ge=1, description="The maximum number of suspected components in a segment.")
    passes: int | None = Field(
        default=None,
        ge=1,
        le=10,
        description='The number of passes, each with shifted segments; by default 1, or 3 with extent = "segment".',
    )
    extent: Literal["burst", "segment"] = Field(
        default="burst",
        description="Remove a component only around its burst; or, as published, from its whole segment. The "
        "published way also removes bursts of brain activity.",
    )
    longest: float = Field(default=3, gt=0, le=60, description="Bursts longer than this many seconds are kept.")
    spare: bool = Field(default=True, description="Keep bursts that look like brain activity.")
    part: float = Field(
        default=1,
        gt=0,
        le=60,
        description='The length in seconds of the parts on which the passes vote, with extent = "segment".',
    )
    channels: Names | None = Field(
        default=None, description=f"Names or types of the channels to clean; by default {', '.join(BRAIN_TYPES)}."
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        passes = self.passes or (3 if self.extent == "segment" else 1)
        if self.extent == "segment" and passes not in (1, 3):
            raise EegkitError(f'with extent = "segment" three passes vote, not {passes}. Set passes to 3 or 1.')
        separator, segment = self._separator(context), round(self.segment * recording.rate)
        kinds = self._rows_by_type(recording, context)
        self._check_lengths(recording, context, separator.samples_needed(min(LARGEST_GROUP, max(map(len, kinds)))))
        source = context.spool(recording)
        correction = context.scratch(len(recording.channels), recording.n_samples, recording.dtype)
        stored = recording.replace(read=source.read)
        longest = round(self.longest * recording.rate)
        usable = BadStretches(stored).for_fit([row for rows in kinds for row in rows], context).as_missing()
        judge = Judge(recording.rate, segment, self.threshold, self.max_components, longest, self.spare)

        events: list[Event] = []
        left: list[Event] = []
        spared: Counter[str] = Counter()
        for rows in kinds:
            plan = CleaningPlan(usable, rows, source, correction, separator, segment, passes, context)
            if self.extent == "segment":
                found = remove_components(plan, max(1, round(self.part * recording.rate)))
            else:
                found, bursts = remove_bursts(plan, judge)
                spared.update(burst.reason for burst in bursts)
                left += (plan.event(b.start, b.length, b.rows, b.score, SPARED) for b in bursts)
            events += found
            if found and (kind := recording.channels[rows[0]].type) in ("seeg", "ecog"):
                context.warn(
                    f"{counted(len(found), 'burst was', 'bursts were')} removed from {kind} channels, where a focal "
                    "discharge can look like an artifact. Review the `transient` events, or leave those channels out "
                    "of `channels`."
                )
        context.note(
            channels=sum(map(len, kinds)),
            removed=len(events),
            seconds_changed=round(
                covered_length((e.sample, e.sample + e.duration) for e in events) / recording.rate, 1
            ),
            spared=dict(spared.most_common()),
        )

        def read(start: int, stop: int, rows: list[int]) -> Samples:
            samples = source.read(start, stop, rows)
            return np.subtract(samples, correction.read(start, stop, rows), out=samples)

        return recording.replace(read=read if events else source.read, events=[*recording.events, *events, *left])

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        how = (
            "with eegkit's own rules for what is removed and kept" if self.extent == "burst" else "from whole segments"
        )
        return (
            f"{counted(findings['removed'], 'short artifact was', 'short artifacts were')} removed by independent "
            f"component analysis ({cited(self.separation)}) of segments of {self.segment:g} s, {how}."
        )

    def _separator(self, context: Context) -> Separator:
        function = context.registry.get("separation", self.separation)
        try:
            accepted = dict(inspect.signature(function).parameters)
        except ValueError:  # Some compiled functions have no signature.
            accepted = {}
        options = {key: value for key in ("blocks", "order") if (value := getattr(self, key)) is not None}
        if unknown := [key for key in options if key not in accepted]:
            raise EegkitError(f"the separation '{self.separation}' takes no `{unknown[0]}`. Leave it out.")
        reduces_rank = bool(getattr(function, "reduces_rank", False))
        sizes = {
            key: accepted[key].default for key in ("blocks", "order") if reduces_rank and key in accepted
        } | options
        least = 2 * sizes.get("blocks", 1) * (sizes.get("order", 0) + 1)
        if "seed" in accepted:
            options["seed"] = self.seed
        return Separator(
            self.separation, partial(function, **options), reduces_rank, least, self.threshold, self.max_components
        )

    def _rows_by_type(self, recording: Recording, context: Context) -> list[list[int]]:
        """Scalp and depth channels differ in size and share no artifacts, so each type is cleaned apart."""
        kinds: dict[str, list[int]] = {}
        for row in rows_to_clean(recording, self.channels, BRAIN_TYPES):
            kinds.setdefault(recording.channels[row].type, []).append(row)
        alone = [recording.channels[rows[0]].name for rows in kinds.values() if len(rows) == 1]
        if len(alone) == len(kinds):
            raise EegkitError(
                "separation needs two or more channels of one type, and works best with eight or more. "
                "Choose more channels, or leave this step out."
            )
        for name in alone:
            context.warn(f"channel '{name}' is the only one of its type, so it was left as it is. Check its type.")
        return [rows for rows in kinds.values() if len(rows) > 1]

    def _check_lengths(self, recording: Recording, context: Context, needed: int) -> None:
        seconds = f"{np.ceil(10 * needed / recording.rate) / 10:g} s"
        if round(self.segment * recording.rate) < needed:
            raise EegkitError(
                f"a segment of {self.segment:g} s is too short to separate these channels at {recording.rate:g} Hz. "
                f"Raise `segment` to {seconds} or more."
            )
        needed = max(needed, round(_LEAST_SECONDS * recording.rate) if self.extent == "burst" else 0)
        if short := sum(s.stop - s.start for s in recording.segments if s.stop - s.start < needed):
            context.warn(
                f"{short / recording.rate:.3g} s lie in stretches of under {needed / recording.rate:.3g} s, too short "
                "to distinguish an artifact from the EEG. Clean the recording before it is cut."
            )


def largest_removal(recording: Recording, original: Recording | None) -> Event | None:
    """The report's section: the traces around the most anomalous burst."""
    bursts = [event for event in recording.events if event.label == LABEL]
    if not (bursts and original and any(entry.method == Transients.name for entry in recording.history)):
        return None
    caption = "The most anomalous burst that was removed. Check that it is not brain activity."
    return replace(max(bursts, key=lambda event: event.score or 0), label=caption)
