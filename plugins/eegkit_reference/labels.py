"""What a channel's name says: the electrode without the system's additions, and a depth contact's shaft and number."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from eegkit import Channel, EegkitError
from eegkit.plugin import abridge, scalp_positions, suggest

_PREFIX = re.compile(r"^(?:[si]?eeg|ecog|pol)[ _:-]+(?=\S)", re.IGNORECASE)
_REFERENCE = re.compile(r"(?<=\S) *[-:_] *(?:ref|le|re|ar|av|avg|car)$", re.IGNORECASE)
_SECOND_ELECTRODE = re.compile(r"(?<=\S) *- *([^\W\d][^-]*)$")
_CONTACT = re.compile(r"(.*?)[ _.#-]*([0-9]{1,9})", re.DOTALL)
_PRIMES = str.maketrans(dict.fromkeys("\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}\N{ACUTE ACCENT}`", "'"))


def bare_labels(channels: Sequence[Channel]) -> list[str]:
    """'EEG A1-Ref' is A1, and so is 'A1-G2' where most channels end so. A label that the file repeats, repeats here."""
    names = {channel.name for channel in channels}
    labels = []
    for channel in channels:
        # Readers tell repeated labels apart as A1-0, A1-1.
        stem, _, copy = channel.name.rpartition("-")
        repeated = copy.isdigit() and {f"{stem}-0", f"{stem}-1"} <= names and f"{stem}-3" not in names
        label = _REFERENCE.sub("", _PREFIX.sub("", stem if repeated else channel.name))
        labels.append(label.rstrip(". ").translate(_PRIMES) or channel.name)
    ends = [found[1] if (found := _SECOND_ELECTRODE.search(label)) else "" for label in labels]
    shared = {end for end, count in Counter(ends).items() if end and count > max(2, len(labels) / 2)}
    bare = [
        _SECOND_ELECTRODE.sub("", label) if end in shared else label for label, end in zip(labels, ends, strict=True)
    ]
    return bare


def contact_of(label: str) -> tuple[str, int] | None:
    """The number is the trailing digits, and the shaft is all before them: F3C1 is contact 1 of F3C."""
    found = _CONTACT.fullmatch(label)
    return (found[1], int(found[2])) if found else None


@lru_cache(maxsize=4096)
def scalp_site(label: str) -> tuple[float, ...] | None:
    """The same for all names of one standard electrode, such as T3, t7 and T7-A1; None for other labels."""
    places = scalp_positions([Channel(label)])
    return tuple(places[0]) if places else None


def rows_named(channels: Sequence[Channel], name: str) -> list[int]:
    """The channels of that name; else those of that electrode, so that T7 finds 'EEG T3-Ref'."""
    labels, site = bare_labels(channels), scalp_site(name)
    has_midline = any(label[-1] in "zZ" and scalp_site(label) for label in labels)
    for matches in (
        [channel.name == name for channel in channels],
        [label == name for label in labels],
        [name.casefold() in (c.name.casefold(), label.casefold()) for c, label in zip(channels, labels, strict=True)],
        # On a shaft, T3 is not another name of T7.
        [has_midline and site is not None and scalp_site(label) == site for label in labels],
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
