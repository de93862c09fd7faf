"""BIDS sidecars: the tables of channels and events beside a recording."""

import re
from abc import abstractmethod
from dataclasses import replace
from pathlib import Path

from pydantic import Field

from eegkit import Channel, EegkitError, Event, Recording
from eegkit.plugin import VOLTAGE_TYPES, Reader, counted, decode_text, make_channels
from eegkit_formats._fields import (
    MISSING,
    check_code_page,
    is_skipped,
    left_out,
    number,
    some,
    split_cells,
    split_lines,
    unguarded,
)
from eegkit_formats._files import find_file

EVENTS_SUFFIX = ".events.tsv"
_TYPES = {kind: kind for kind in (*VOLTAGE_TYPES, "resp")}
_TYPES |= {"heog": "eog", "veog": "eog", "ekg": "ecg", "dbs": "seeg", "trig": "stim", "ref": "eeg"}
_LARGEST_TABLE = 1 << 27

Rows = list[tuple[int, dict[str, str]]]


class SidecarReader(Reader):
    """A reader whose files may have sidecars."""

    sidecars: bool = Field(True, description="Apply the BIDS tables beside a file named *_eeg or *_ieeg.")

    @abstractmethod
    def open(self, path: Path) -> Recording: ...

    def read(self, path: Path) -> Recording:
        recording = self.open(path)
        if self.sidecars and (named := re.fullmatch(r"(.+)_i?eeg", path.stem, re.IGNORECASE)):
            if table := find_file(path.parent, f"{named[1]}_channels.tsv"):
                recording = _with_channels(recording, table)
            if table := find_file(path.parent, f"{named[1]}_events.tsv"):
                recording = with_events(recording, table)
        return recording


def _read_rows(path: Path, required: str, warnings: list[str]) -> Rows:
    """(line number, cells by their column's name in lower case), without the missing cells."""
    if path.stat().st_size > _LARGEST_TABLE:
        raise _unusable(path, f"it is over {_LARGEST_TABLE >> 20} MB")
    lines = split_lines(decode_text(raw := path.read_bytes()))
    check_code_page(raw, path.name, "save it as UTF-8", warnings)
    header = next(
        (
            (index, separator, names)
            for index, line in enumerate(lines[:100])
            for separator in "\t;,"
            if required in (names := [re.sub(r"[\s_-]+", "_", c.casefold()) for c in split_cells(line, separator)])
            and (len(names) > 1 or not re.search("[\t;,]", line))
        ),
        None,
    )
    if header is None:
        raise _unusable(path, f"it has no column '{required}'")
    first, separator, names = header
    rows = []
    for index, line in enumerate(lines[first + 1 :], first + 2):
        cells = split_cells(line, separator)
        if any(cells[len(names) :]):
            raise _unusable(path, f"line {index} has {len(cells)} cells under {counted(len(names), 'heading')}")
        row = {name: cell for name, cell in zip(names, cells, strict=False) if cell.casefold() not in ("", "n/a")}
        if row and not is_skipped(line):
            rows.append((index, row))
    return rows


def _unusable(path: Path, cause: str) -> EegkitError:
    return EegkitError(f"{path.name}: {cause}. Correct it, or pass --option sidecars=false (sidecars=False).")


def _with_channels(recording: Recording, path: Path) -> Recording:
    channels, unknown, warnings = list(recording.channels), [], list(recording.warnings)
    by_name = {channel.name.casefold(): index for index, channel in enumerate(channels)}
    by_name |= {channel.name: index for index, channel in enumerate(channels)}
    for line, row in _read_rows(path, "name", warnings):
        name = row.get("name", f"line {line}")
        if (index := by_name.get(name, by_name.get(name.casefold()))) is None:
            unknown.append(name)
        else:
            channels[index] = _described(channels[index], row)
    if unknown:
        warnings.append(f"{path.name} lists channels that the recording lacks: {some(unknown)}.")
    return recording.replace(channels=channels, warnings=warnings, files=[*recording.files, path])


def _described(channel: Channel, row: dict[str, str]) -> Channel:
    kind = row.get("type", "").casefold()
    if kind in ("eeg", "misc", "other") and "loop" in (channel.type, make_channels([channel.name])[0].type):
        kind = "loop"  # BIDS has no type for wire loops.
    return replace(
        channel,
        type=_TYPES.get(kind, "misc") if kind else channel.type,
        bad=channel.bad or row.get("status", "").casefold() == "bad",
        reference=channel.reference or kind == "ref",
    )


def with_events(recording: Recording, path: Path) -> Recording:
    """Add the table's events, but not again those that the recording has."""
    known = {(event.sample, event.label) for event in recording.events}
    events, warnings, unreadable, outside = list(recording.events), list(recording.warnings), [], []
    for line, row in _read_rows(path, "onset", warnings):
        label = unguarded(row.get("trial_type") or row.get("value") or "event")
        length = row.get("duration", "")
        try:
            sample = round(number(row.get("onset", ""), "onset") * recording.rate)
            duration = 0 if length.casefold() in MISSING else round(number(length, "duration") * recording.rate)
        except EegkitError:
            unreadable.append(f"line {line}")
            continue
        if not 0 <= sample <= recording.n_samples:
            outside.append(label)
        elif (sample, label) not in known:
            events.append(Event(sample, label, min(max(0, duration), recording.n_samples - sample)))
    warnings += left_out(unreadable, f"of {path.name} whose time is no number")
    warnings += left_out(outside, f"of {path.name} outside the recording")
    return recording.replace(events=events, warnings=warnings, files=[*recording.files, path])
