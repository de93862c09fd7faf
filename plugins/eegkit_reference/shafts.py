"""Sorts depth contacts into shafts."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import TypeAlias

from eegkit import Channel, EegkitError
from eegkit.plugin import Context, abridge, select_channels
from eegkit_reference.labels import bare_labels, contact_of, scalp_site

INTRACRANIAL = ("seeg", "ecog")
SHAFTS_HELP = 'Shafts that the names do not tell, with their contacts in order, as in {A = ["A1", "A2", "B7"]}.'

_Families: TypeAlias = dict[str, list[tuple[int, int]]]
"""(contact number, row) by the name before the number."""

# Longer series are the sockets of a cap or the contacts of a grid.
_SHORTEST, _LONGEST = 3, 24
_LONGEST_STRIP = 12
_MERE_NUMBERING = ("", "ch", "chan", "channel", "eeg", "el")


@dataclass(frozen=True)
class Shaft:
    """`runs` are the stretches of neighbouring contacts. `twins` claim one number, and so are in no run."""

    name: str
    runs: list[list[int]]
    twins: Sequence[int] = ()
    may_be_grid: bool = False

    @property
    def rows(self) -> list[int]:
        return [*(row for run in self.runs for row in run), *self.twins]


def find_shafts(channels: Sequence[Channel], given: Mapping[str, list[str]] | None) -> list[Shaft]:
    """The shafts given, and those that the other channels' names show. An empty `given` trusts the type eeg."""
    shafts = _given_shafts(channels, given or {})
    taken = {row for shaft in shafts for row in shaft.rows}
    labels = bare_labels(channels)
    families: _Families = defaultdict(list)
    untyped: _Families = defaultdict(list)
    for row, (channel, label) in enumerate(zip(channels, labels, strict=True)):
        if row not in taken and (contact := contact_of(label)) and channel.type in ("eeg", *INTRACRANIAL):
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
    if gaps := [(a[-1], b[0]) for shaft in shafts for a, b in pairwise(shaft.runs)]:
        between = abridge(f"{channels[a].name} and {channels[b].name}" for a, b in gaps)
        context.warn(f"contacts are missing between {between}, which were not taken for neighbours. {remedy}")
    if twins := [channels[row].name for shaft in shafts for row in shaft.twins]:
        context.warn(f"several channels claim one contact, so they have no neighbours: {abridge(twins)}. {remedy}")
    if grids := [shaft.name for shaft in shafts if shaft.may_be_grid]:
        context.warn(
            f"{abridge(grids)} was taken for one line of contacts. If it is a grid, list its rows in `shafts`."
        )


def _given_shafts(channels: Sequence[Channel], given: Mapping[str, list[str]]) -> list[Shaft]:
    shafts = [Shaft(name, [[r for c in names for r in select_channels(channels, c)]]) for name, names in given.items()]
    for shaft in shafts:
        if not shaft.rows:
            raise EegkitError(f"the shaft '{shaft.name}' has no contacts. List them in `shafts`, or leave it out.")
    for row, count in Counter(row for shaft in shafts for row in shaft.rows).items():
        channel = channels[row]
        if count > 1:
            raise EegkitError(f"'{channel.name}' stands {count} times in `shafts`. List each contact once.")
        if channel.type not in ("eeg", *INTRACRANIAL):
            raise EegkitError(
                f"'{channel.name}' in `shafts` is of type {channel.type}. If it is a contact, set its type to seeg."
            )
    return shafts


def _depth_names(families: _Families, eeg: list[int], labels: list[str], n_given: int) -> list[str]:
    """Most files call every channel eeg. They are taken for contacts only where series of numbers prevail."""
    plain, lookalikes = [], []
    for name, contacts in families.items():
        numbers = {number for number, _ in contacts}
        in_series = 2 * sum(number + 1 in numbers for number in numbers) >= len(numbers) - 1
        if name.casefold() in _MERE_NUMBERING or not (_SHORTEST <= len(numbers) <= _LONGEST and in_series):
            continue
        if not all(scalp_site(labels[row]) for _, row in contacts):
            plain.append(name)
        elif {1, 2, 3} <= numbers:
            lookalikes.append(name)
    n_plain, n_alike = (sum(len(families[name]) for name in names) for names in (plain, lookalikes))
    # F1 to F8 is a row of a cap where the cap's midline is there too, and few shafts are.
    has_midline = any(labels[row][-1] in "zZ" and scalp_site(labels[row]) for row in eeg)
    if has_midline and n_given + n_plain <= len(eeg) - n_plain - n_alike:
        lookalikes, n_alike = [], 0
    names = plain + lookalikes
    # E1, E2, ... is also how nets number their sensors.
    only_a_net = [name.casefold() for name in names] == ["e"] and not n_given
    return names if n_given + n_plain + n_alike > len(eeg) - n_plain - n_alike and not only_a_net else []


def _numbered(name: str, contacts: list[tuple[int, int]], *, may_be_grid: bool) -> Shaft:
    claims = Counter(number for number, _ in contacts)
    single = sorted(contact for contact in contacts if claims[contact[0]] == 1)
    runs = [[row for _, (_, row) in run] for _, run in groupby(enumerate(single), lambda item: item[1][0] - item[0])]
    return Shaft(name, runs, [row for number, row in contacts if claims[number] > 1], may_be_grid)
