"""The review file: TOML with a table for each decision. An edit changes only those tables, so comments stay."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from eegkit._core.bad_stretches import BadStretches
from eegkit._core.components import Component, Names, configure
from eegkit._core.config import fold_keys, format_table, parse_toml
from eegkit._core.errors import EegkitError, blame, suggest
from eegkit._core.recording import HistoryEntry, Recording
from eegkit._core.review.times import fingerprint
from eegkit._core.staging import output_file
from eegkit._core.text import decode_text
from eegkit.dsp.arrays import Doubles

FORMAT_VERSION = 1
METHOD = "review"
"""Of the history's entry that keeps it."""
_SUFFIX, _LARGEST = ".review.toml", 20_000_000
# A component is the one that was meant if its map is so alike, and every other's is so many times as far off.
_MIN_COSINE, _MIN_LEAD = 0.95, 3
_HEADING = "# Decisions on one recording, which `eegkit run` obeys. Times are seconds in the original recording.\n"
_TABLE = re.compile(r"(?m)^(?=[ \t]*\[\[?[ \t]*[\w\"'][^\n=]*\]\]?[ \t]*(?:#.*)?$)")
_LAST_COMMENTS = re.compile(r"(?:^[ \t]*(?:#.*)?\n)*\Z", re.MULTILINE)


class Decision(Component):
    note: str = Field(default="", max_length=10_000)

    def as_table(self) -> dict[str, Any]:
        table = self.model_dump(exclude_defaults=True)
        return dict(sorted(table.items(), key=lambda item: item[0] in ("note", "map")))

    @property
    def subject(self) -> object:
        """Two decisions on one subject cannot both hold."""
        return self.name, repr({key: value for key, value in self.as_table().items() if key != "note"})

    def in_words(self) -> str:
        raise NotImplementedError


class ChannelDecision(Decision):
    name: ClassVar[str] = "channel"

    channel: str = Field(min_length=1, alias="name", description="Give the channel's name.")
    bad: bool = True

    def as_table(self) -> dict[str, Any]:
        return {"name": self.channel, "bad": self.bad} | ({"note": self.note} if self.note else {})

    @property
    def subject(self) -> object:
        return self.name, self.channel.casefold()

    def in_words(self) -> str:
        return f"channel {self.channel} is {'bad' if self.bad else 'good'}"


class Stretch(Decision):
    start_s: float = Field(ge=0, le=1e9, description="Give the second at which it begins.")
    stop_s: float = Field(ge=0, le=1e9, description="Give the second at which it ends.")
    label: str = ""
    channels: Names = Field(default=[])

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.stop_s <= self.start_s:
            raise ValueError(f"start_s is {self.start_s:g} and stop_s is {self.stop_s:g}. Give a later `stop_s`")
        return self

    def _where(self) -> str:
        channels = ", ".join(self.channels[:3]) + " and others" * (len(self.channels) > 3)
        return f"from {self.start_s:.8g} to {self.stop_s:.8g} s" + f" on {channels}" * bool(channels)


class Mark(Stretch):
    name: ClassVar[str] = "mark"

    label: str = "BAD_review"

    @model_validator(mode="after")
    def _is_bad(self) -> Self:
        if not BadStretches.is_label(self.label):
            raise ValueError(
                f"the label '{self.label}' marks nothing as bad. Begin it with BAD, as in BAD_{self.label}"
            )
        return self

    def in_words(self) -> str:
        return f"mark as bad {self._where()}"


class Unmark(Stretch):
    name: ClassVar[str] = "unmark"

    def in_words(self) -> str:
        return f"unmark {self.label or 'the bad stretch'} {self._where()}"


class Restore(Stretch):
    name: ClassVar[str] = "restore"

    def in_words(self) -> str:
        return f"restore {self.label or 'what was removed'} {self._where()}"


class Beat(Decision):
    name: ClassVar[str] = "beat"

    delete_s: float | None = Field(default=None, ge=0, le=1e9)
    add_s: float | None = Field(default=None, ge=0, le=1e9)
    label: str = Field(default="QRS", min_length=1)

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if self.delete_s is None and self.add_s is None:
            raise ValueError("it names no time. Give `add_s`, `delete_s`, or both to move a beat")
        return self

    @property
    def subject(self) -> object:
        return self.name, self.label, self.delete_s, self.add_s if self.delete_s is None else None

    def in_words(self) -> str:
        if self.delete_s is None:
            return f"add a heartbeat at {self.add_s:.8g} s"
        if self.add_s is None:
            return f"delete the heartbeat at {self.delete_s:.8g} s"
        return f"move the heartbeat at {self.delete_s:.8g} s to {self.add_s:.8g} s"


class ComponentDecision(Decision):
    name: ClassVar[str] = "component"

    number: int = Field(ge=0, description="Give the component's number, from 0.")
    remove: bool = True
    map: dict[str, float] = Field(default={})
    """Some channels' weights, by which the component is known again after another fit."""

    @property
    def subject(self) -> object:
        return self.name, self.number, tuple(self.map.items())

    def in_words(self) -> str:
        return f"{'remove' if self.remove else 'keep'} ICA component {self.number}"

    def number_in(self, channels: Sequence[str], maps: Doubles) -> int | None:
        """Its row among these (components, channels), if it is there."""
        if not self.map:
            return self.number if self.number < len(maps) else None
        common = [name for name in self.map if name in channels]
        if len(common) < max(2, 0.75 * len(self.map)):
            return None
        known, own = np.array([self.map[name] for name in common]), maps[:, [channels.index(name) for name in common]]
        cosines = abs(own @ known) / (np.linalg.norm(own, axis=1) * np.linalg.norm(known) + 1e-30)
        best, second = np.sort(np.append(1 - cosines, 1))[:2]
        return int(cosines.argmax()) if best < 1 - _MIN_COSINE and second > _MIN_LEAD * best else None


KINDS: dict[str, type[Decision]] = {
    kind.name: kind for kind in (ChannelDecision, Mark, Unmark, Restore, Beat, ComponentDecision)
}
_SETTINGS = ("recording", "read", "parameters")


@dataclass(frozen=True)
class Review:
    """The decisions on one recording, and its own exceptions from the config."""

    decisions: tuple[Decision, ...] = ()
    recording: Mapping[str, Any] = field(default_factory=dict)
    """The `file` and `fingerprint` of the recording that they were made on, if known."""
    read: Mapping[str, Any] = field(default_factory=dict)
    parameters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """By method; the second step of one method is "highpass#2"."""

    def __bool__(self) -> bool:
        return bool(self.decisions or self.read or self.parameters)

    @staticmethod
    def beside(result: Path) -> Path:
        """Where the review of a result lies."""
        return result.with_name(result.stem + _SUFFIX)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        with blame(path):
            return cls.from_tables(parse_toml(_text_of(Path(path).expanduser())))

    @classmethod
    def of(cls, result: Recording) -> Self:
        """The one that a result was made with; it is empty if there was none."""
        stored = [entry.parameters for entry in result.history if is_review(entry)]
        return cls.from_tables(stored[-1] if stored else {})

    @classmethod
    def from_tables(cls, given: Mapping[str, Any]) -> Self:
        tables = fold_keys(given)
        if (version := str(tables.pop("format_version", FORMAT_VERSION))) != str(FORMAT_VERSION):
            raise EegkitError(
                f"it has format version {version}, and this eegkit reads {FORMAT_VERSION}. Upgrade eegkit."
            )
        decisions = []
        for key, value in tables.items():
            if key in _SETTINGS:
                parts = [value, *value.values()] if key == "parameters" and isinstance(value, dict) else [value]
                if not all(isinstance(part, dict) for part in parts):
                    raise EegkitError(f"'{key}' is no table. Write [{key}{'.METHOD' * (key == 'parameters')}].")
            elif key not in KINDS:
                raise EegkitError(f"a review holds no '{key}'. {suggest(key, [*KINDS, *_SETTINGS])}")
            else:
                for number, table in enumerate(value if isinstance(value, list) else [value], 1):
                    with blame(f"[[{key}]] number {number}"):
                        decisions.append(decision_from(key, table))
        recording, read, parameters = (fold_keys(tables.get(key, {})) for key in _SETTINGS)
        if unknown := recording.keys() - {"file", "fingerprint"}:
            raise EegkitError(f"[recording] holds no '{min(unknown)}'. It has `file` and `fingerprint`.")
        first: dict[object, Decision] = {}
        for decision in decisions:
            if (
                other := first.setdefault(decision.subject, decision)
            ).in_words().casefold() != decision.in_words().casefold():
                raise EegkitError(f"it says both '{other.in_words()}' and '{decision.in_words()}'. Delete one.")
        return cls(tuple(decisions), recording, read, {method: fold_keys(own) for method, own in parameters.items()})

    def as_tables(self) -> dict[str, Any]:
        tables: dict[str, Any] = {"format_version": FORMAT_VERSION}
        tables |= {key: dict(value) for key in _SETTINGS if (value := getattr(self, key))}
        for decision in sorted(self.decisions, key=lambda decision: decision.name):
            tables.setdefault(decision.name, []).append(decision.as_table())
        return tables

    def misfit(self, recording: Recording) -> str | None:
        """Why it is not this recording's, if that shows."""
        origin, made_on = recording.origin, self.recording.get("file")
        if origin and origin.fingerprint and "fingerprint" in self.recording:
            same = origin.fingerprint == str(self.recording["fingerprint"])
        elif not origin and "fingerprint" in self.recording:
            same = not recording.history and fingerprint(recording) == str(self.recording["fingerprint"])
        else:
            same = origin is None or made_on in (None, origin.file)
        return None if same else f"it was made on another recording, {made_on or 'with other samples'}"

    @classmethod
    def edit(
        cls,
        path: Path,
        result: Recording,
        add: Sequence[tuple[str, Mapping[str, Any]]] = (),
        remove: Sequence[tuple[str, Mapping[str, Any]]] = (),
    ) -> Self:
        """Change the file, whole or not at all. Decisions are (kind, table); what others wrote meanwhile stays."""
        added, removed = ([decision_from(*each) for each in listed] for listed in (add, remove))
        with output_file(path, result.files, overwrite=True) as temporary, blame(path):
            text = _text_of(path) if os.path.lexists(path) else _first_lines(result)
            review = cls.from_tables(parse_toml(text))
            if misfit := review.misfit(result):
                raise EegkitError(f"{misfit}. Move it away to begin a new review.")
            kept = [decision for decision in review.decisions if decision not in removed]
            subjects = [decision.subject for decision in [*kept, *added]]
            if any(own not in review.decisions for own in removed) or any(subjects.count(d.subject) > 1 for d in added):
                raise EegkitError(
                    "that is decided already, or was changed meanwhile in another tab. Look at the decisions."
                )
            text = _without(text, removed).rstrip("\n") + "\n"
            text += "".join(f"\n[[{decision.name}]]\n{format_table(decision.as_table())}" for decision in added)
            changed = replace(review, decisions=(*kept, *added))
            if not _reads_as(text, changed):
                raise EegkitError("its decisions cannot be edited. Write each as a table of its own, as in [[mark]].")
            temporary.write_text(text, encoding="utf-8")
        return changed


def is_review(entry: HistoryEntry) -> bool:
    return entry.method == METHOD and "format_version" in entry.parameters


def decision_from(kind: str, table: object) -> Decision:
    if kind not in KINDS or not isinstance(table, Mapping):
        raise EegkitError(f"this is no decision. Begin it with one of: {', '.join(f'[[{k}]]' for k in KINDS)}.")
    return configure(KINDS[kind], fold_keys(table))


def _text_of(path: Path) -> str:
    if path.stat().st_size > _LARGEST:
        raise EegkitError("this is too large for a review. Name a TOML file of decisions.")
    return decode_text(path.read_bytes())


def _first_lines(result: Recording) -> str:
    origin, text = result.origin, f"{_HEADING}format_version = {FORMAT_VERSION}\n"
    if not origin:
        return text
    name = origin.file.encode(errors="replace").decode()
    return f"{text}\n[recording]\n{format_table({'file': name, 'fingerprint': origin.fingerprint or None})}"


def _without(text: str, removed: Iterable[Decision]) -> str:
    """A comment above a table stays, since it may speak of the following ones too."""
    tables = _TABLE.split(text + "\n")
    for decision in removed:
        for index, table in reversed(list(enumerate(tables))):
            heading = table.partition("\n")[0].lower()
            if decision.name in heading and _reads_as(table, Review((decision,))):
                comments = _LAST_COMMENTS.search(table)
                tables[index] = comments[0].lstrip("\n") if comments else ""
                break
    return "".join(tables)


def _reads_as(text: str, review: Review) -> bool:
    try:
        return Review.from_tables(parse_toml(text)).as_tables() == review.as_tables()
    except EegkitError:
        return False
