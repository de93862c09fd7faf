"""Which channels lie on the scalp and which on a depth electrode's shaft, as their types and labels tell."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import TypeAlias

from pydantic import PositiveInt

from eegkit import Channel, EegkitError, Recording
from eegkit.dsp.electrodes import are_cap_rows, electrode_labels, shaft_and_contact, standard_site
from eegkit.plugin import BRAIN_TYPES, Context, abridge, scalp_positions, select_channels, suggest

NO_CONTACTS = (
    "no depth contacts were found: no channel is of type seeg or ecog, and the names show no shafts. For scalp EEG use "
    "the preset `scalp`. If these are contacts, set their type (--type eeg=seeg) or list them in `shafts`."
)

INTRACRANIAL = ("seeg", "ecog")
SHAFTS_HELP = 'Shafts that the names do not show, with their contacts in order, as in {A = ["A1", "A2", "B7"]}.'
GRIDS_HELP = "Rows and columns of each grid, numbered row by row, as in {G = [8, 6]} for G1 to G48."

Grids: TypeAlias = dict[str, tuple[PositiveInt, PositiveInt]]
_Families: TypeAlias = dict[str, list[tuple[int, int]]]
"""(contact number, row) by the name before the number."""

# Contacts on a shaft, and on a subdural strip. Longer series are the sockets of a cap or the contacts of a grid.
_SHORTEST, _LONGEST = 3, 24
_LONGEST_STRIP = 12
_MERE_NUMBERING = ("", "ch", "chan", "channel", "eeg", "el")


class Layout:
    """The brain channels that a step works on: `rows`, which are `scalp` or `intracranial`, and their `shafts`."""

    def __init__(
        self,
        recording: Recording,
        wanted: list[str] | None,
        shafts: Mapping[str, list[str]] | None,
        grids: Grids | None = None,
    ) -> None:
        channels = recording.channels
        every_shaft = find_shafts(channels, shafts, grids)
        on_shafts = {row for shaft in every_shaft for row in shaft.rows}
        self._names = [channel.name for channel in channels]
        self.assumed: list[int] = []
        """Contacts only because intracranial channels were asked for, and nothing speaks against it."""
        if shafts != {} and {kind.casefold() for kind in wanted or []}.intersection(INTRACRANIAL):
            self.assumed = _untyped_contacts(channels, on_shafts)
        if self.assumed:
            typed = [replace(c, type="ecog") if r in self.assumed else c for r, c in enumerate(channels)]
            every_shaft += [shaft for shaft in find_shafts(typed, {}) if on_shafts.isdisjoint(shaft.rows)]
        self.contacts = {*self.assumed, *(row for shaft in every_shaft for row in shaft.rows)}
        self.contacts.update(row for row, channel in enumerate(channels) if channel.type in INTRACRANIAL)
        # The type seeg also stands for the contacts that the file calls eeg.
        retyped = [
            replace(c, type="seeg") if c.type == "eeg" and r in self.contacts else c for r, c in enumerate(channels)
        ]
        rows = sorted({*select_channels(channels, wanted), *select_channels(retyped, wanted)})
        self.rows = [row for row in rows if channels[row].type in BRAIN_TYPES]
        if wanted is not None and (unfit := [channels[row] for row in rows if channels[row].type not in BRAIN_TYPES]):
            raise EegkitError(
                f"channel '{unfit[0].name}' is of type {unfit[0].type}, and only {', '.join(BRAIN_TYPES)} channels are "
                "re-referenced. Remove it from `channels`, or set its type when reading."
            )
        if not self.rows:
            raise EegkitError(
                NO_CONTACTS
                if "seeg" in map(str.casefold, wanted or [])
                else f"no channel of the types {', '.join(BRAIN_TYPES)} is chosen. "
                "Check `channels`, or set the types when reading."
            )
        self.scalp = [row for row in self.rows if row not in self.contacts]
        self.intracranial = [row for row in self.rows if row in self.contacts]
        self.shafts = [shaft for shaft in every_shaft if not set(shaft.rows).isdisjoint(self.rows)]

    def note_shafts(self, context: Context) -> None:
        if self.shafts:
            context.note(shafts=[shaft.name for shaft in self.shafts])
        if self.assumed:
            context.warn(
                f"{len(self.assumed)} channels that the file calls eeg were treated as intracranial contacts: "
                f"{abridge(self._names[row] for row in self.assumed)}. If that is right, confirm it with --type "
                "eeg=ecog; for scalp EEG use the preset `scalp`."
            )


@dataclass(frozen=True)
class Shaft:
    """`runs` are the stretches of neighbouring contacts. `twins` claim one number, and so are in no run."""

    name: str
    runs: list[list[int]]
    twins: Sequence[int] = ()
    may_be_grid: bool = False
    columns: Sequence[list[int]] = ()
    """Of a grid, whose `runs` are its rows."""

    @property
    def rows(self) -> list[int]:
        return [*(row for run in self.runs for row in run), *self.twins]


def find_shafts(
    channels: Sequence[Channel], given: Mapping[str, list[str]] | None, grids: Grids | None = None
) -> list[Shaft]:
    """The shafts and grids given, and those that the other names show. An empty `given` trusts the type eeg."""
    shafts = _given_shafts(channels, given or {})
    labels = bare_labels(channels)
    listed = {row for shaft in shafts for row in shaft.rows}
    free = {row: labels[row] for row, c in enumerate(channels) if c.type in BRAIN_TYPES and row not in listed}
    shafts += [_grid(name, *size, free) for name, size in (grids or {}).items()]
    taken = {row for shaft in shafts for row in shaft.rows}
    families: _Families = defaultdict(list)
    untyped: _Families = defaultdict(list)
    for row, (channel, label) in enumerate(zip(channels, labels, strict=True)):
        if row not in taken and (contact := shaft_and_contact(label)) and channel.type in BRAIN_TYPES:
            (untyped if channel.type == "eeg" else families)[contact[0]].append((contact[1], row))
    if given != {}:
        eeg = [row for row, channel in enumerate(channels) if channel.type == "eeg" and row not in taken]
        # Where some contacts bear their true type, the file knows the difference.
        for name in [] if families else _depth_names(untyped, eeg, labels, len(taken)):
            families[name] = untyped[name]
    for name, contacts in sorted(families.items(), key=lambda family: family[1][0][1]):
        longest = _LONGEST_STRIP if channels[contacts[0][1]].type == "ecog" else _LONGEST
        title = f"{name} (rest)" if name in (given or {}) else name or "unnamed"
        shafts.append(_numbered(title, contacts, may_be_grid=len(contacts) > longest))
    return shafts


def warn_of_breaks(shafts: list[Shaft], channels: Sequence[Channel], context: Context) -> None:
    """For the montages, which rest on who is next to whom."""
    remedy = "List a shaft's contacts in `shafts` to say which are neighbours."
    if gaps := [(a[-1], b[0]) for shaft in shafts if not shaft.columns for a, b in pairwise(shaft.runs)]:
        between = abridge(f"{channels[a].name} and {channels[b].name}" for a, b in gaps)
        context.warn(f"contacts are missing between {between}, which were not treated as neighbours. {remedy}")
    if twins := [channels[row].name for shaft in shafts for row in shaft.twins]:
        context.warn(f"several channels name the same contact, so they have no neighbours: {abridge(twins)}. {remedy}")
    if grids := [shaft.name for shaft in shafts if shaft.may_be_grid]:
        context.warn(
            f"{abridge(grids)} was treated as one line of contacts. If it is a grid, give its rows and columns, "
            f'as in grids = {{"{grids[0]}" = [8, 8]}}.'
        )


def _given_shafts(channels: Sequence[Channel], given: Mapping[str, list[str]]) -> list[Shaft]:
    shafts = [Shaft(name, [[r for c in names for r in select_channels(channels, c)]]) for name, names in given.items()]
    for shaft in shafts:
        if not shaft.rows:
            raise EegkitError(f"the shaft '{shaft.name}' has no contacts. List them in `shafts`, or leave it out.")
    for row, count in Counter(row for shaft in shafts for row in shaft.rows).items():
        channel = channels[row]
        if count > 1:
            raise EegkitError(f"'{channel.name}' appears {count} times in `shafts`. List each contact once.")
        if channel.type not in BRAIN_TYPES:
            raise EegkitError(
                f"'{channel.name}' in `shafts` is of type {channel.type}. If it is a contact, set its type to seeg."
            )
    return shafts


def _grid(name: str, n_rows: int, n_columns: int, labels: Mapping[int, str]) -> Shaft:
    contacts = {row: found for row, label in labels.items() if (found := shaft_and_contact(label))}
    numbers = {
        row: n
        for row, (stem, n) in contacts.items()
        if (stem or "unnamed").casefold() == (name or "unnamed").casefold()
    }
    if not numbers:
        known = dict.fromkeys(stem or "unnamed" for stem, _ in contacts.values())
        raise EegkitError(f"no contact belongs to the grid '{name}'. {suggest(name, known)}")
    lowest, highest, size = min(numbers.values()), max(numbers.values()), n_rows * n_columns
    # Some grids go on counting where another has stopped.
    first = 1 if lowest >= 1 and highest <= size else lowest
    if highest - first >= size or (first > 1 and highest - first < size - 1):
        raise EegkitError(
            f"the contacts {lowest} to {highest} of '{name}' do not fit {n_rows} rows of {n_columns}. "
            "Correct `grids`, or list its rows in `shafts`."
        )
    claims = Counter(numbers.values())
    places = {row: divmod(number - first, n_columns) for row, number in numbers.items() if claims[number] == 1}
    rows = _runs([(i * (n_columns + 1) + j, row) for row, (i, j) in places.items()])
    columns = _runs([(j * (n_rows + 1) + i, row) for row, (i, j) in places.items()])
    return Shaft(name or "unnamed", rows, [row for row in numbers if row not in places], columns=columns)


def _untyped_contacts(channels: Sequence[Channel], on_shafts: set[int]) -> list[int]:
    """The other eeg channels, less those on the scalp. None if the file types its contacts, or shows a cap."""
    labels = bare_labels(channels)
    eeg = [row for row, channel in enumerate(channels) if channel.type == "eeg" and row not in on_shafts]
    stems = {row: (shaft_and_contact(labels[row]) or (labels[row],))[0] for row in eeg}
    # C3 is a contact where C17 exists.
    deep = {stems[row] for row in eeg if not standard_site(labels[row])}
    is_cap = not on_shafts and (scalp_positions(channels) or are_cap_rows(deep))
    if is_cap or any(channel.type in INTRACRANIAL for channel in channels):
        return []
    sizes = Counter(stems.values())
    return [row for row in eeg if stems[row] in deep and sizes[stems[row]] >= _SHORTEST]


def _depth_names(families: _Families, eeg: list[int], labels: list[str], n_given: int) -> list[str]:
    """Most files call every channel eeg. They are taken for contacts only where series of numbers prevail."""
    plain, lookalikes = [], []
    for name, contacts in families.items():
        numbers = {number for number, _ in contacts}
        in_series = 2 * sum(number + 1 in numbers for number in numbers) >= len(numbers) - 1
        if name.casefold() in _MERE_NUMBERING or not (_SHORTEST <= len(numbers) <= _LONGEST and in_series):
            continue
        if not all(standard_site(labels[row]) for _, row in contacts):
            plain.append(name)
        elif {1, 2, 3} <= numbers:
            lookalikes.append(name)
    if are_cap_rows(plain):
        return []
    n_plain, n_alike = (sum(len(families[name]) for name in names) for names in (plain, lookalikes))
    # F1 to F8 is a row of a cap where the cap's midline is there too, and few shafts are.
    has_midline = any(labels[row][-1] in "zZ" and standard_site(labels[row]) for row in eeg)
    if has_midline and n_given + n_plain <= len(eeg) - n_plain - n_alike:
        lookalikes, n_alike = [], 0
    names = plain + lookalikes
    # E1, E2, ... is also how nets number their sensors.
    only_a_net = [name.casefold() for name in names] == ["e"] and not n_given
    return names if n_given + n_plain + n_alike > len(eeg) - n_plain - n_alike and not only_a_net else []


def _numbered(name: str, contacts: list[tuple[int, int]], *, may_be_grid: bool) -> Shaft:
    claims = Counter(number for number, _ in contacts)
    runs = _runs([contact for contact in contacts if claims[contact[0]] == 1])
    return Shaft(name, runs, [row for number, row in contacts if claims[number] > 1], may_be_grid)


def _runs(contacts: list[tuple[int, int]]) -> list[list[int]]:
    """The rows of the (number, row) whose numbers follow each other."""
    groups = groupby(enumerate(sorted(contacts)), lambda item: item[1][0] - item[0])
    return [[row for _, (_, row) in run] for _, run in groups]


def bare_labels(channels: Sequence[Channel]) -> list[str]:
    """'EEG A1-Ref' is A1. A label that the file repeats, repeats here, though readers tell them apart as A1-0, A1-1."""
    names, recorded = {channel.name for channel in channels}, []
    for channel in channels:
        stem, _, copy = channel.name.rpartition("-")
        repeated = copy.isdigit() and {f"{stem}-0", f"{stem}-1"} <= names and f"{stem}-3" not in names
        recorded.append(stem if repeated else channel.name)
    return electrode_labels(recorded, [channel.type == "eeg" for channel in channels])


def rows_named(channels: Sequence[Channel], name: str) -> list[int]:
    """The channels of that name; else those of that electrode, so that T7 finds 'EEG T3-Ref'."""
    labels, site = bare_labels(channels), standard_site(name)
    has_midline = any(label[-1] in "zZ" and standard_site(label) for label in labels)
    for matches in (
        [channel.name == name for channel in channels],
        [label == name for label in labels],
        [name.casefold() in (c.name.casefold(), label.casefold()) for c, label in zip(channels, labels, strict=True)],
        # On a shaft, T3 is not another name of T7.
        [has_midline and site is not None and standard_site(label) == site for label in labels],
    ):
        if any(matches):
            return [row for row, match in enumerate(matches) if match]
    return []


def row_of(channels: Sequence[Channel], name: str) -> int:
    rows = rows_named(channels, name)
    if not rows:
        raise EegkitError(f"there is no channel '{name}'. {suggest(name, [channel.name for channel in channels])}")
    if len(rows) > 1:
        raise EegkitError(f"'{name}' may be any of {abridge(channels[row].name for row in rows)}. Give the full name.")
    return rows[0]
