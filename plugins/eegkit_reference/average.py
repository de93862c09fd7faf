"""`reference-avg` and `reference-channels`: the mean of all channels, or of a few, as the new reference.

A plain mean would pass one channel's missing samples on to all. So a short gap is bridged by a straight line, and in a
long one the other channels stand in, each measured from its own median.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.dsp.arrays import bridge_missing
from eegkit.dsp.covariance import weighted_sum
from eegkit.dsp.electrodes import TYPED_BY_THE_USER, unknown_labels
from eegkit.dsp.medians import finite_median
from eegkit.plugin import Context, Names, Samples, Step, abridge
from eegkit_reference.layout import SHAFTS_HELP, Layout, bare_labels, row_of, rows_named
from eegkit_reference.subtraction import CommonReference, ReferenceGroup, flat_rows, subtracted

_EARS = (("A1", "A2"), ("M1", "M2"), ("TP9", "TP10"))

# The longest gaps that become a straight line: in one of many channels, and in one that makes much of the mean.
# They are rules of thumb, fitted to no data.
_BRIDGED_AMONG_MANY_SECONDS, _BRIDGED_AMONG_FEW_SECONDS = 1.0, 0.02
_FEWEST_ON_THE_SCALP = 5
_LEVEL_WINDOWS, _LEVEL_SECONDS = 16, 1.0


class ReferenceAverage(CommonReference):
    """Subtract the mean over channels: one mean for the scalp, another for intracranial contacts.

    Bad channels are re-referenced but are excluded from the mean. Bipolar derivations and flat channels are not
    changed, except for the recorded reference.
    """

    name: ClassVar[str] = "reference-avg"
    is_filter: ClassVar[bool] = True
    _fitted: ClassVar[bool] = False

    channels: Names | None = Field(
        default=None, description="Names or types of the channels to re-reference; by default eeg, seeg, ecog."
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        if not (groups := self._groups(recording, context)):
            return recording
        for group in groups:
            if group.name != "scalp" or self.channels is not None:
                continue
            if (count := len(group.sources)) < _FEWEST_ON_THE_SCALP:
                context.warn(
                    f"the mean of only {count} channels is not a neutral reference: each channel loses 1/{count} of "
                    "its signal, and receives as much of every other channel. Leave this step out, or use "
                    "reference-channels."
                )
            _warn_of_unknown(recording, group.sources, context)
        if self.per_shaft:
            context.note(channels_in_means={group.name: len(group.sources) for group in groups})
        else:
            context.note(**{f"{group.name}_channels_in_mean": len(group.sources) for group in groups})
        local = self._local_marks(recording, groups)
        means = Means(local.as_missing(), [row for group in groups for row in group.sources])
        estimators = [partial(means.of_many, group.sources) for group in groups]
        return self._subtract(recording, groups, estimators, leave_out=local)

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return f"The data were re-referenced to the average of the good channels{' of each shaft' * self.per_shaft}."


def _warn_of_unknown(recording: Recording, rows: list[int], context: Context) -> None:
    labels = bare_labels(recording.channels)
    unknown = (recording.channels[rows[i]] for i in unknown_labels([labels[row] for row in rows], series_too=True))
    if names := [c.name for c in unknown if not (c.position or c.reference or c.type_reason == TYPED_BY_THE_USER)]:
        context.warn(
            f"channels of the type eeg with unknown names entered the mean of the 10-20 electrodes: {abridge(names)}. "
            f'If they are not scalp EEG, list them in `exclude`, or set their type as in --type "{names[0]}=misc".'
        )


class ReferenceChannels(Step):
    """Subtract one channel or the mean of a few: linked ears, or a contact in white matter."""

    name: ClassVar[str] = "reference-channels"
    is_filter: ClassVar[bool] = True
    rehearse: ClassVar[bool] = True

    reference: Names | None = Field(
        default=None, min_length=1, description="The new reference; by default A1 and A2, M1 and M2, or TP9 and TP10."
    )
    channels: Names | None = Field(
        default=None,
        description="Names or types of the channels to re-reference; by default the scalp or the intracranial ones, "
        "according to the type of the reference.",
    )
    recorded_reference: str | None = Field(
        default=None,
        description="The electrode that the others were recorded against. It counts as zero, and need not be in the "
        "file if it is part of `reference`.",
    )
    shafts: dict[str, Names] | None = Field(default=None, description=SHAFTS_HELP)

    def run(self, recording: Recording, context: Context) -> Recording:
        channels = recording.channels
        layout = Layout(recording, self.channels, self.shafts)
        names = self.reference or self._ears(recording, layout)
        unrecorded = [name for name in names if self._is_unrecorded(recording, name)][:1]
        sources = list(dict.fromkeys(row_of(channels, name) for name in names if name not in unrecorded))
        zeros = {row for row, channel in enumerate(channels) if channel.reference}
        if self.recorded_reference and not unrecorded:
            zeros.add(row_of(channels, self.recorded_reference))
        targets = self._targets(recording, layout, sources)
        flat = flat_rows(recording, sorted({*targets, *sources} - zeros), context)
        if dead := [channels[row].name for row in sources if row in flat]:
            raise EegkitError(
                f"the reference '{dead[0]}' is flat. Choose another, or name it in `recorded_reference` if the others "
                "were recorded against it."
            )
        if unexpected := [channels[row].name for row in flat if not channels[row].bad]:
            context.warn(
                f"flat channels were left as they are: {abridge(unexpected)}. "
                "If one of them is the recorded reference, name it in `recorded_reference`."
            )
        targets, count = [row for row in targets if row not in flat], len(sources) + len(unrecorded)
        context.note(reference=[*(channels[row].name for row in sources), *unrecorded], channels=len(targets))
        group = ReferenceGroup("reference", sources, targets)
        result = subtracted(recording, [group], [partial(Means(recording, sources).of_electrodes, sources, count)])
        # A lone reference is now flat. The mark tells later steps that it is not dead.
        lone = set(sources).intersection(targets) if count == 1 else set()
        return result.replace(
            channels=[replace(c, reference=True) if row in lone else c for row, c in enumerate(result.channels)]
        )

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        names = findings["reference"]
        return f"The data were re-referenced to {'the mean of ' * (len(names) > 1)}{abridge(names)}."

    def _is_unrecorded(self, recording: Recording, name: str) -> bool:
        is_old = name.casefold() == (self.recorded_reference or "").casefold()
        return is_old and not rows_named(recording.channels, name)

    def _ears(self, recording: Recording, layout: Layout) -> list[str]:
        for pair in _EARS:
            found = [set(rows_named(recording.channels, name)) - layout.contacts for name in pair]
            if all(rows or self._is_unrecorded(recording, name) for name, rows in zip(pair, found, strict=True)):
                return list(pair)
        raise EegkitError(
            f"the recording has no pair of ear electrodes ({', '.join(map(' and '.join, _EARS))}). Name the new "
            "`reference`; or, if it was recorded against one ear, name that in `recorded_reference`."
        )

    def _targets(self, recording: Recording, layout: Layout, sources: list[int]) -> list[int]:
        for channel in (recording.channels[row] for row in sources):
            if channel.bad or channel.unit != "uV" or channel.type == "stim":
                fault = "is marked bad" if channel.bad else "is not the voltage of an electrode"
                raise EegkitError(
                    f"the reference '{channel.name}' {fault}, and would corrupt all channels. Choose another."
                )
        targets = layout.rows
        if self.channels is None:
            own_kind = [part for part in (layout.scalp, layout.intracranial) if set(sources) <= set(part)]
            targets = own_kind[0] if own_kind else targets
        if not sources or set(targets) <= set(sources):
            raise EegkitError(
                "there is nothing to re-reference. Name a recorded channel in `reference`, and in `channels` those to "
                "subtract it from."
            )
        return targets


class Means:
    """Of any of the `rows`. Each method gives the mean from the sample `start` on."""

    def __init__(self, recording: Recording, rows: list[int]) -> None:
        self._recording, self._rows = recording, rows

    def of_many(self, rows: list[int], start: int, samples: Samples) -> Samples:
        """In a long gap the others stand in. One channel alone does not, since it would be its own reference."""
        total = self._sum(rows, start, samples, _BRIDGED_AMONG_MANY_SECONDS) / len(rows)
        if not np.isfinite(total).all():
            weights = dict.fromkeys(rows, 1 / len(rows))
            self._stand_in(total, weights, start, samples, _BRIDGED_AMONG_MANY_SECONDS, fewest=2)
        return total

    def of_electrodes(self, rows: list[int], count: int, start: int, samples: Samples) -> Samples:
        """`count` includes one that was not recorded. In a long gap it is missing: no other may stand in."""
        return self._sum(rows, start, samples, _BRIDGED_AMONG_FEW_SECONDS) / count

    def of_neighbours(self, weights: Mapping[int, float], start: int, samples: Samples) -> Samples:
        """In a long gap the others stand in, if there are any."""
        total = weighted_sum(samples, np.array(list(weights.values())))
        if not np.isfinite(total).all():
            alone = self._stand_in(total, weights, start, samples, _BRIDGED_AMONG_FEW_SECONDS, fewest=1)
            total[alone] = np.nan
        return total

    def _sum(self, rows: list[int], start: int, samples: Samples, seconds: float) -> Samples:
        total = weighted_sum(samples, np.ones(len(rows)))
        if not np.isfinite(total).all():
            total[:] = 0
            for row, line in zip(rows, samples, strict=True):
                total += self._bridged(row, start, line, seconds)
        return total

    def _stand_in(
        self, total: Samples, weights: Mapping[int, float], start: int, samples: Samples, seconds: float, fewest: int
    ) -> np.ndarray:
        """Fills the gaps of `total` from the channels that are present, and tells where those were too few.

        Each counts from its own level, or the mean would step by the offset of the one that drops out.
        """
        gaps = np.flatnonzero(~np.isfinite(total))
        sums, shares, counts = np.zeros((3, len(gaps)))
        for (row, weight), line in zip(weights.items(), samples, strict=True):
            values = self._bridged(row, start, line, seconds)[gaps].astype(np.float64) - self._levels[row]
            present = np.isfinite(values)
            sums, shares, counts = (
                sums + weight * np.where(present, values, 0),
                shares + weight * present,
                counts + present,
            )
        level = sum(weight * self._levels[row] for row, weight in weights.items())
        total[gaps] = level + np.divide(sums, shares, out=np.zeros(len(gaps)), where=counts >= fewest)
        return gaps[counts < fewest]

    def _bridged(self, row: int, start: int, line: Samples, seconds: float) -> Samples:
        """With a straight line across each short gap, and NaN in the others."""
        if np.isfinite(line).all():
            return line
        recording, stop = self._recording, start + len(line)
        reach = math.ceil(seconds * recording.rate)
        low, high = max(0, start - reach), min(recording.n_samples, stop + reach)
        wider: Samples = recording.get(low, high, [row])[0].astype(np.float64)
        for segment in recording.segments:
            part = wider[max(0, segment.start - low) : max(0, segment.stop - low)]
            part[:] = bridge_missing(part, longest=reach, fill=np.nan)
        return wider[start - low : stop - low]

    @cached_property
    def _levels(self) -> dict[int, float]:
        """Each channel's median in a few windows. They are read only once a gap has shown."""
        size = self._recording.n_samples
        length = min(size, math.ceil(_LEVEL_SECONDS * self._recording.rate))
        starts = np.unique(np.linspace(0, size - length, _LEVEL_WINDOWS).astype(np.int64))
        samples = np.hstack([self._recording.get(start, start + length, self._rows) for start in starts])
        return {row: finite_median(line, 0.0) for row, line in zip(self._rows, samples, strict=True)}
