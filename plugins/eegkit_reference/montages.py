"""`bipolar` and `laplacian`: channels that are each one channel less a weighted mean of its neighbours.

The scalp Laplacian is Hjorth's derivation (1975). So that it serves any cap, the neighbours are the four nearest
electrodes, weighted by inverse distance; the result stays in microvolts.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from eegkit import Channel, EegkitError, Event, Recording
from eegkit.dsp.electrodes import standard_site
from eegkit.plugin import BRAIN_TYPES, Context, Names, Samples, Step, abridge, counted, read_pieces, scalp_positions
from eegkit_reference.average import Means
from eegkit_reference.citations import CITATIONS
from eegkit_reference.layout import GRIDS_HELP, SHAFTS_HELP, Grids, Layout, Shaft, bare_labels, row_of, warn_of_breaks
from eegkit_reference.subtraction import flat_rows

_CHAINS = {
    "longitudinal": ("Fp1 F7 T7 P7 O1", "Fp2 F8 T8 P8 O2", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fz Cz Pz"),
    "transverse": ("F7 Fp1 Fp2 F8", "F7 F3 Fz F4 F8", "A1 T7 C3 Cz C4 T8 A2", "P7 P3 Pz P4 P8", "P7 O1 O2 P8"),
}
# The reduced montage of newborns, which lacks the electrodes in between.
_REDUCED = {
    "longitudinal": ("Fp1 T7 O1", "Fp2 T8 O2", "Fp1 C3 O1", "Fp2 C4 O2", "Fz Cz Pz"),
    "transverse": ("Fp1 Fp2", "A1 T7 C3 Cz C4 T8 A2", "O1 O2"),
}
_EIGHT = ("Fp1", "Fp2", "C3", "C4", "T7", "T8", "O1", "O2")
_IN_BETWEEN = ("F7", "F3", "F4", "F8", "P7", "P3", "P4", "P8")
# Many recordings go without the ears.
_OPTIONAL = ("A1", "A2")

# As in Hjorth's source derivation on the 10-20 system.
_SCALP_NEIGHBOURS = 4


class Derivation(NamedTuple):
    row: int
    less: Mapping[int, float]
    """Weights by row; none for a channel that stays as it is."""


def _second_of_pair(weights: Mapping[int, float], start: int, samples: Samples) -> Samples:
    return samples[0, :]


def derived(
    recording: Recording,
    channels: Sequence[Channel],
    derivations: Sequence[Derivation],
    mean: Callable[[Mapping[int, float], int, Samples], Samples] = _second_of_pair,
) -> Recording:
    """Each of the new `channels` has its derivation, by the rows of `recording`."""

    def read(start: int, stop: int, wanted: list[int]) -> Samples:
        needed = [derivations[new] for new in wanted]
        rows = sorted({other for row, less in needed for other in (row, *less)})
        place = {row: line for line, row in enumerate(rows)}
        out: Samples = np.empty((len(wanted), stop - start), recording.dtype)
        for part, samples in read_pieces(recording, start, stop, rows):
            with np.errstate(invalid="ignore"):
                for line, (row, less) in zip(out[:, part], needed, strict=True):
                    others = mean(less, start + part.start, samples[[place[other] for other in less]]) if less else 0
                    np.subtract(samples[place[row]], others, out=line)
        return out

    return recording.replace(channels=channels, read=read)


class Bipolar(Step):
    """Replace the EEG by differences of neighbours: along each shaft, grid row or scalp chain, or as listed.

    A pair is named like A1-A2, and is bad if either member is. Channels of other types follow the pairs. The reduced
    montage of newborns (Fp1 Fp2 C3 C4 T3 T4 O1 O2, with or without Cz) has chains of its own.
    """

    name: ClassVar[str] = "bipolar"
    is_filter: ClassVar[bool] = True
    rehearse: ClassVar[bool] = True

    chains: Literal["longitudinal", "transverse"] = Field(
        default="longitudinal", description="The direction of the scalp's chains."
    )
    pairs: list[list[str]] | None = Field(
        default=None,
        min_length=1,
        description='Use only these pairs, each the first channel minus the second, as in [["C3", "P3"], ["A1", '
        '"A4"]].',
    )
    shafts: dict[str, list[str]] | None = Field(default=None, description=SHAFTS_HELP)
    grids: Grids | None = Field(default=None, description=GRIDS_HELP, json_schema_extra={"since": "0.2.0"})

    def run(self, recording: Recording, context: Context) -> Recording:
        channels = recording.channels
        labels = bare_labels(channels)
        pairs = self._listed(channels) if self.pairs else self._neighbours(recording, labels, context)
        uses = Counter(labels)
        shown = [label if uses[label] == 1 else c.name for label, c in zip(labels, channels, strict=True)]
        made = [_difference(channels[a], channels[b], f"{shown[a]}-{shown[b]}") for a, b in pairs]
        others = [row for row, channel in enumerate(channels) if channel.type not in BRAIN_TYPES]
        derivations = [Derivation(a, {b: 1.0}) for a, b in pairs] + [Derivation(row, {}) for row in others]
        made += [channels[row] for row in others]
        heirs = defaultdict(list)
        for channel, (first, less) in zip(made, derivations, strict=True):
            for row in (first, *less):
                heirs[channels[row].name].append(channel.name)
        dropped = [channel.name for channel in channels if channel.name not in heirs]
        context.note(pairs=len(pairs), bad=[channel.name for channel in made if channel.bad], dropped=dropped)
        return derived(recording, made, derivations).replace(events=_inherited(recording.events, heirs))

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return f"A bipolar montage of {counted(findings['pairs'], 'pair')} was formed."

    def _listed(self, channels: Sequence[Channel]) -> list[tuple[int, int]]:
        pairs = []
        for pair in self.pairs or []:
            rows = [row_of(channels, name) for name in pair]
            if len(rows) != 2 or rows[0] == rows[1] or (rows[0], rows[1]) in pairs:
                raise EegkitError(
                    f"{pair} is repeated or is not a valid pair. Give each pair once, as the names of two different "
                    "channels."
                )
            if channels[rows[0]].unit != channels[rows[1]].unit:
                raise EegkitError(f"the channels of {pair} differ in their units. Pair voltages with voltages.")
            pairs.append((rows[0], rows[1]))
        return pairs

    def _neighbours(self, recording: Recording, labels: list[str], context: Context) -> list[tuple[int, int]]:
        layout = Layout(recording, None, self.shafts, self.grids)
        layout.note_shafts(context)
        warn_of_breaks(layout.shafts, recording.channels, context)
        pairs = [pair for shaft in layout.shafts for run in shaft.runs for pair in pairwise(run)]
        sites = Counter(standard_site(labels[row]) for row in layout.scalp)
        rows = {site: row for row in layout.scalp if (site := standard_site(labels[row])) and sites[site] == 1}
        chains = _chains(self.chains, rows)
        present = {name: rows[site] for chain in chains for name in chain if (site := standard_site(name)) in rows}
        on_scalp = [(present[a], present[b]) for chain in chains for a, b in pairwise(chain) if {a, b} <= set(present)]
        absent = dict.fromkeys(name for chain in chains for name in chain if name not in (*present, *_OPTIONAL))
        if on_scalp and absent:
            context.warn(
                f"the chains lack {abridge(absent)}, missing or recorded twice, so their pairs were left out. To pair "
                "other channels, list the `pairs`."
            )
        if not pairs + on_scalp:
            raise EegkitError(
                "no two channels are neighbours on a shaft or in a 10-20 chain; the recording may be bipolar already. "
                "Otherwise list the `pairs`, or the contacts in `shafts`."
            )
        if lone := sorted(set(layout.intracranial).difference(*pairs)):
            names = abridge(recording.channels[row].name for row in lone)
            context.warn(f"contacts without a neighbour were dropped: {names}. To pair them, list them in `shafts`.")
        return pairs + on_scalp


def _chains(direction: str, sites: Container[tuple[float, ...] | None]) -> list[list[str]]:
    def has(name: str) -> bool:
        return standard_site(name) in sites

    if any(map(has, _IN_BETWEEN)) or sum(map(has, _EIGHT)) < len(_EIGHT) - 2:
        return [chain.split() for chain in _CHAINS[direction]]
    return [[name for name in chain.split() if name in _EIGHT or has(name)] for chain in _REDUCED[direction]]


def _difference(first: Channel, second: Channel, name: str) -> Channel:
    middle = None
    if first.position and second.position:
        x, y, z = ((a + b) / 2 for a, b in zip(first.position, second.position, strict=True))
        middle = x, y, z
    return replace(first, name=name, position=middle, bad=first.bad or second.bad, reference=False)


def _inherited(events: Sequence[Event], heirs: dict[str, list[str]]) -> list[Event]:
    """An event of some channels passes to their pairs. Without any it goes, as an empty list would mean all."""
    kept = []
    for event in events:
        names = tuple(dict.fromkeys(heir for name in event.channels for heir in heirs.get(name, ())))
        if names or not event.channels:
            kept.append(replace(event, channels=names) if names else event)
    return kept


class Laplacian(Step):
    """Subtract from each channel the mean of its neighbours: two on a shaft, and four on a grid or the scalp.

    Bad and flat channels are never used as neighbours. The result is in microvolts.
    """

    name: ClassVar[str] = "laplacian"
    methods_citations = CITATIONS
    is_filter: ClassVar[bool] = True
    rehearse: ClassVar[bool] = True

    channels: Names | None = Field(
        default=None, description="Names or types of the channels to use; by default eeg, seeg, ecog."
    )
    shafts: dict[str, Names] | None = Field(default=None, description=SHAFTS_HELP)
    grids: Grids | None = Field(default=None, description=GRIDS_HELP, json_schema_extra={"since": "0.2.0"})

    def run(self, recording: Recording, context: Context) -> Recording:
        channels = list(recording.channels)
        layout = Layout(recording, self.channels, self.shafts, self.grids)
        layout.note_shafts(context)
        warn_of_breaks(layout.shafts, channels, context)
        flat = flat_rows(recording, [row for row in layout.rows if not channels[row].reference], context)
        live = set(layout.rows).difference(flat)
        good = {row for row in live if not channels[row].bad}
        around = _on_shafts(layout.shafts, good) | _on_scalp(recording, layout, good)
        around = {row: neighbours for row, neighbours in around.items() if neighbours and row in live}
        if not around:
            raise EegkitError(
                "no channel has usable neighbours: they are unknown, flat or bad. Give five or more scalp channels "
                "10-20 names or positions, or list the contacts in `shafts`."
            )
        derivations = [Derivation(row, {}) for row in range(len(channels))]
        for row, neighbours in around.items():
            total = sum(neighbours.values())
            derivations[row] = Derivation(row, {other: weight / total for other, weight in neighbours.items()})
            channels[row] = replace(channels[row], reference=False)
        untouched = [row for row in layout.rows if row not in around]
        if surprising := [channels[row].name for row in untouched if not channels[row].bad]:
            context.warn(
                f"channels that are flat or have no known neighbours keep their old reference and were marked bad: "
                f"{abridge(surprising)}. Leave them out of `channels`, or list them in `shafts`."
            )
        context.note(
            channels=len(around),
            one_neighbour=[channels[row].name for row, neighbours in around.items() if len(neighbours) == 1],
            left_out=[channels[row].name for row in untouched],
        )
        for row in untouched:
            channels[row] = replace(channels[row], bad=True)
        return derived(recording, channels, derivations, Means(recording, sorted(good)).of_neighbours)

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return (
            "Each channel was re-referenced to the mean of its nearest neighbours (a Laplacian montage; Hjorth, 1975)."
        )


def _on_shafts(shafts: list[Shaft], good: set[int]) -> dict[int, dict[int, float]]:
    around: dict[int, dict[int, float]] = defaultdict(dict)
    for run in (run for shaft in shafts for run in (*shaft.runs, *shaft.columns)):
        for index, row in enumerate(run):
            around[row] |= {
                other: 1.0 for other in run[max(0, index - 1) : index + 2] if other != row and other in good
            }
    return around


def _on_scalp(recording: Recording, layout: Layout, good: set[int]) -> dict[int, dict[int, float]]:
    """Hjorth's derivation, with each neighbour weighted by its nearness."""
    placed = scalp_positions([recording.channels[row] for row in layout.scalp])
    places = {layout.scalp[index]: place for index, place in placed.items()}
    usable = [row for row in places if row in good]
    if len(usable) <= _SCALP_NEIGHBOURS:
        return {}
    others, around = np.array([places[row] for row in usable]), {}
    for row, place in places.items():
        distances = np.linalg.norm(others - place, axis=1)
        distances[distances < 1e-6] = np.inf
        # Ties all count, or the left and right of a symmetric cap would be treated differently.
        reach = np.sort(distances)[_SCALP_NEIGHBOURS - 1] * (1 + 1e-6)
        around[row] = {other: 1 / d for other, d in zip(usable, distances, strict=True) if d <= reach and d < np.inf}
    return around
