"""Channels: their types, units, names and selection."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import TypeAlias

from eegkit._core.errors import EegkitError, abridge, suggest
from eegkit.dsp.electrodes import TYPED_BY_THE_USER, electrode_labels, is_electrode, unknown_labels

BRAIN_TYPES = ("eeg", "seeg", "ecog")
VOLTAGE_TYPES = (*BRAIN_TYPES, "ecg", "eog", "emg", "loop")
"""The types that an electrode records, or a wire loop on the cap."""
TYPES = (*VOLTAGE_TYPES, "resp", "stim", "misc")
Wanted: TypeAlias = str | int | Iterable[str | int] | None

_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_MICROVOLTS |= {"volt": 1e6, "millivolt": 1e3, "microvolt": 1.0, "nanovolt": 1e-3}

_UNKNOWN = "an unknown name among known electrodes"
_BY_DEFAULT = "a voltage, and its name shows no other type"

# The first match wins. Specific words come before the prefix "EEG", which some systems put on every channel.
# Short words followed by a number are left alone: depth electrodes bear names such as LOC1, HR2 and ACC3.
_UNNUMBERED = r"(?![ _'-]?\d)"
_TYPE_WORDS = {
    "ecg": r"[a-z]*e[ck]g[a-z]*",
    "eog": rf"[a-z]*eog[a-z]*|[hv]eo[lru]?|[lr]?eyes?|e[12](?=[ :_-]*[am][12])|[lr]oc{_UNNUMBERED}",
    "emg": r"[a-z]*emg[a-z]*|[lrc]?chin[lrz]?|(?:[lr]|left|right)?legs?[lr]?|(?:sub)?mental(?:is)?|tibialis|masseter"
    rf"|deltoid|(?:[lr]at|[lr]?arm|tib|plm[lr]?){_UNNUMBERED}",
    "loop": r"cwl|cw(?=[ _-]?\d)|(?:wire)?loop",
    "resp": r"resp[a-z]*|effort|thor(?:ax)?|abd(?:o|omen)?|chest|(?:air|[cpt])?flow|air|nasal|breath[a-z]*"
    r"|ptaf|pres(?:sure)?|therm(?:istor)?|cannula|pneumo|belt|cpap",
    "stim": rf"status|d?trig(?:ger)?s?|ttl|sti|stim|marker[a-z]*|din(?=\d)|events?|photic|pho{_UNNUMBERED}",
    "misc": r"dc|spo2|sao2|osat|etco2|co2|pleth?|ppg|pulse(?:ox[a-z]*)?|temperature|gsr|eda|aux|misc|impedances?|ergo?"
    r"|position|snor(?:e|ing)|accel[a-z]*|(?:acc|mag)[xyz]|gyro[a-z]*|[xyz]_dir|magnetometer|counter|packet|battery"
    r"|time(?:stamps?)?|quality|interpolated|analog|digital|audio|sound|photo(?:diode|sensor)|mkr|sync|heart ?rate"
    rf"|\$[a-z]+|(?:hr|pr|bp|acc|temp|pos|mic|ibi|cq|dig|other|light){_UNNUMBERED}|exg|bip|(?:ex|ana|dif)(?=\d)"
    # What headsets and sleep systems derive from the signals.
    r"|delta|theta|alpha|beta|gamma|hsi|headbandon|rawcq|validation|(?<=_)(?:q|off)$|dhr|h\.r|ox(?:stat[a-z]*)?"
    r"|(?:pow|eq|mot)(?=\.)",
    "seeg": r"seeg",
    "ecog": r"ecog",
}


@dataclass(frozen=True)
class Channel:
    """One signal. `position` is in metres: x to the right ear, y to the nose, z up."""

    name: str
    type: str = "eeg"
    unit: str = "uV"
    position: tuple[float, float, float] | None = None
    bad: bool = False
    reference: bool = False
    """The electrode that the others were recorded against."""
    type_reason: str = field(default="", compare=False, repr=False)
    """Why it has its type, for `eegkit info`. Empty if the file states the type."""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise EegkitError(f"{self.name!r} is no channel name. Give each channel a name as text.")
        if self.type not in TYPES:
            raise EegkitError(f"channel '{self.name}' has the unknown type '{self.type}'. {suggest(self.type, TYPES)}")
        if self.position is not None:
            position = tuple(map(float, self.position))
            if len(position) != 3:
                raise EegkitError(f"channel '{self.name}' has the position {position}. Give x, y and z in metres.")
            # Files write NaN for a position that was not measured.
            object.__setattr__(self, "position", position if all(map(math.isfinite, position)) else None)
        for flag in ("bad", "reference"):
            object.__setattr__(self, flag, bool(getattr(self, flag)))


def microvolts_per(unit: str) -> float | None:
    """The factor from `unit` to microvolts, or None if it is no voltage."""
    return _MICROVOLTS.get(unit.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u").removesuffix("s"))


def guess_type(name: str, unit: str) -> str:
    return _type_and_reason(name, unit)[0]


def _type_and_reason(name: str, unit: str) -> tuple[str, str]:
    for kind, words in _TYPE_WORDS.items():
        if found := _word_in(name, words):
            return kind, f"its name contains '{found}'"
    return ("eeg", _BY_DEFAULT) if microvolts_per(unit) else ("misc", "its unit is no voltage")


def _word_in(name: str, words: str) -> str:
    found = re.search(rf"(?<![a-z])(?:{words})(?![a-z])", name.lower())
    return name[found.start() : found.end()] if found else ""


def make_channels(
    names: Sequence[str], units: Sequence[str] | None = None, types: Sequence[str | None] | None = None
) -> tuple[Channel, ...]:
    """Channels from what a file says of them.

    Blank names become `ch1`, ...; repeated ones get `-0`, `-1`, ... A missing type is told from the name and unit.
    Every voltage unit becomes "uV": the reader scales its samples by `microvolts_per(unit)`.
    """
    stripped = [name.strip() or f"ch{index + 1}" for index, name in enumerate(names)]
    counts, taken = Counter(stripped), set(stripped)
    channels = []
    for name, unit, kind in zip(stripped, units or ["uV"] * len(names), types or [None] * len(names), strict=True):
        unique, number = name, 0
        while counts[name] > 1 and unique in taken:
            unique, number = f"{name}-{number}", number + 1
        taken.add(unique)
        kind, reason = (str(kind).lower(), "") if kind else _type_and_reason(name, unit)
        channels.append(Channel(unique, kind, "uV" if microvolts_per(unit) else unit.strip(), type_reason=reason))
    if any(channel.type in BRAIN_TYPES for channel in channels):
        return tuple(channels)
    # OpenBCI and others call all their inputs EXG.
    return tuple(
        replace(c, type="eeg", type_reason="a general input, and the file has no other EEG")
        if (c.type, c.unit) == ("misc", "uV") and c.type_reason and _word_in(c.name, "exg")
        else c
        for c in channels
    )


def set_spare_inputs_aside(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """Among known electrodes, a channel is misc if nothing but its unit speaks for eeg."""
    eeg = [channel for channel in channels if channel.type == "eeg"]
    spare = set(
        unknown_labels(electrode_labels([channel.name for channel in eeg], [True] * len(eeg)), series_too=False)
    )
    # Sleep systems call their few channels just EEG, among many others.
    if any(re.fullmatch(r"eeg ?\d?(?: ?\(.*\))?", channel.name, re.IGNORECASE) for channel in eeg):
        spare |= {at for at, c in enumerate(eeg) if not (_word_in(c.name, "eeg") or is_electrode(c.name))}
    unknown = {c for c in (eeg[index] for index in spare) if c.type_reason == _BY_DEFAULT and not c.position}
    return tuple(replace(c, type="misc", type_reason=_UNKNOWN) if c in unknown else c for c in channels)


def spare_input_warnings(channels: Sequence[Channel]) -> list[str]:
    if not (names := [channel.name for channel in channels if channel.type_reason == _UNKNOWN]):
        return []
    return [
        f"unknown names among the electrodes got the type misc, so they stay out of averages and are not cleaned: "
        f'{abridge(names)}. If one is EEG, pass --type "{names[0]}=eeg" (types={{"{names[0]}": "eeg"}}).'
    ]


def select_channels(channels: Sequence[Channel], wanted: Wanted, *, default_types: Sequence[str] = TYPES) -> list[int]:
    """The indices of the channels wanted, in that order and each once. None means all those of the `default_types`.

    An entry is an exact name, else a type, else a name in another letter case; or an index. So code that means a type
    gives it in `default_types`: a channel may be named `eog`.
    """
    if wanted is None:
        return [index for index, channel in enumerate(channels) if channel.type in default_types]
    return list(dict.fromkeys(row for row, _ in _matches(channels, wanted)))


def rows_with_repeats(channels: Sequence[Channel], wanted: Wanted) -> tuple[list[int], list[int] | None]:
    """`select_channels`; and, if a channel is named more than once, which of those rows go where."""
    if wanted is None:
        return list(range(len(channels))), None
    places: dict[int, int] = {}
    lines, named = [], set()
    for row, by_type in _matches(channels, wanted):
        if row not in places or (row in named and not by_type):
            lines.append(places.setdefault(row, len(places)))
        if not by_type:
            named.add(row)
    return list(places), lines if len(lines) > len(places) else None


def _matches(channels: Sequence[Channel], wanted: str | int | Iterable[str | int]) -> Iterator[tuple[int, bool]]:
    """Each index, and whether a type chose it."""
    by_name = {channel.name: index for index, channel in enumerate(channels)}
    for entry in wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]:
        if not isinstance(entry, str):
            if isinstance(entry, bool) or not isinstance(entry, Integral) or not 0 <= entry < len(channels):
                raise EegkitError(f"{entry!r} is no channel. Give a name, a type or 0 to {len(channels) - 1}.")
            yield int(entry), False
        elif entry in by_name:
            yield by_name[entry], False
        elif entry.casefold() in TYPES:
            yield from ((index, True) for index, channel in enumerate(channels) if channel.type == entry.casefold())
        elif len(alike := [index for name, index in by_name.items() if name.casefold() == entry.casefold()]) == 1:
            yield alike[0], False
        else:
            raise EegkitError(f"there is no channel '{entry}'. {suggest(entry, [*by_name, *TYPES])}")


def retype(channels: Sequence[Channel], types: Mapping[str, str]) -> tuple[Channel, ...]:
    """Apply the user's types. A key is a channel's name, or a type that the file gave; names win."""
    changed = list(channels)
    names = {channel.name for channel in channels}
    for key in sorted(types, key=lambda key: key in names or str(key).casefold() not in TYPES):
        for row in select_channels(channels, key):
            changed[row] = replace(channels[row], type=str(types[key]).lower(), type_reason=TYPED_BY_THE_USER)
    return tuple(changed)
