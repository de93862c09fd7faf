"""The events of a table, joined with those that the recording's own file holds."""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from eegkit import EegkitError, Event, Recording
from eegkit.plugin import BadStretches
from eegkit_formats._export import BOUNDARY_LABELS
from eegkit_formats._fields import MISSING, left_out, number, unguarded
from eegkit_formats.bids.tables import Rows, read_rows

# How MNE and eegkit list a gap, which the recording's own file holds already.
_GAP_LABELS = (*BOUNDARY_LABELS, "boundary", "New Segment/")
# Whole seconds are a plan's times, not rounded ones.
_COARSEST_ROUNDING_S = 0.01


class _Listed(NamedTuple):
    event: Event
    value: str


def with_events(recording: Recording, path: Path) -> Recording:
    """The table names the events, as in mne-bids. Markers that it does not list stay: they may be the scanner's."""
    warnings, listed, unreadable, outside = list(recording.warnings), [], [], []
    rows = read_rows(path, "onset", warnings)
    gaps, names = {segment.start for segment in recording.segments[1:]}, set(recording.channel_names)
    for (line, row), label in zip(rows, _labels(rows), strict=True):
        length = row.get("duration", "")
        try:
            sample = round(number(row.get("onset", ""), "onset") * recording.rate)
            duration = 0 if length.casefold() in MISSING else round(number(length, "duration") * recording.rate)
        except EegkitError:
            unreadable.append(f"line {line}")
            continue
        if sample < 0 < sample + duration:
            sample, duration = 0, sample + duration
        if not 0 <= sample <= recording.n_samples:
            outside.append(label)
        elif not (sample in gaps and label in _GAP_LABELS):
            tied = tuple(name for part in row.get("channel", "").split(",") if (name := part.strip()) in names)
            event = Event(sample, label, min(max(0, duration), recording.n_samples - sample), tied)
            listed.append(_Listed(event, row.get("value", "")))
    warnings += left_out(unreadable, f"of {path.name} whose time is no number")
    warnings += left_out(outside, f"of {path.name} outside the recording")
    events = _joined(recording.events, listed, _rounding(rows, recording.rate))
    return recording.replace(events=events, warnings=warnings, files=[*recording.files, path])


def _labels(rows: Rows) -> list[str]:
    """`trial_type`, with `value` behind it where that tells conditions apart."""
    pairs = [(row.get("trial_type") or row.get("stim_type"), row.get("value")) for _, row in rows]
    values = defaultdict(set)
    for kind, value in pairs:
        values[kind].add(value)
    return [
        unguarded(f"{kind}/{value or 'na'}" if kind and len(values[kind]) > 1 else kind or value or "event")
        for kind, value in pairs
    ]


def _rounding(rows: Rows, rate: float) -> int:
    """By how many samples an onset may miss its marker: by its last digit, or by counting samples from 1."""
    decimals = (re.search(r"[.,](\d*)$", row.get("onset", "")) for _, row in rows)
    digits = max((len(found[1]) for found in decimals if found), default=0)
    return max(1, math.ceil(min(10.0 ** -min(digits, 20), _COARSEST_ROUNDING_S) * rate - 1e-9))


def _joined(markers: Sequence[Event], listed: Sequence[_Listed], reach: int) -> list[Event]:
    """A row and a marker at one time are one event, at the marker's exact sample."""
    samples = [marker.sample for marker in markers]
    partners: dict[int, int] = {}

    def pair(fits: Callable[[Event, _Listed], bool]) -> dict[int, int]:
        """Free rows by their nearest free marker that fits."""
        found: dict[int, int] = {}
        taken = set(partners.values())
        for index, row in enumerate(listed):
            at = row.event.sample
            near = () if index in taken else range(bisect_left(samples, at - reach), bisect_right(samples, at + reach))
            if free := [m for m in near if m not in partners and m not in found and fits(markers[m], row)]:
                found[min((abs(samples[m] - at), m) for m in free)[1]] = index
        return found

    partners |= pair(lambda marker, row: marker.label == row.event.label)
    partners |= pair(_names_the_same)
    # A table may rename a kind of marker. It then lists all of that kind, and not just a few by chance.
    renamed = pair(lambda marker, row: not BadStretches.is_label(marker.label))
    unlisted = {marker.label for m, marker in enumerate(markers) if m not in partners and m not in renamed}
    partners |= {m: index for m, index in renamed.items() if markers[m].label not in unlisted}

    events = [row.event for row in listed]
    for m, index in partners.items():
        marker, row = markers[m], events[index]
        duration = row.duration or marker.duration
        events[index] = replace(marker, label=row.label, duration=duration, channels=marker.channels or row.channels)
    return [*(marker for m, marker in enumerate(markers) if m not in partners), *events]


def _names_the_same(marker: Event, row: _Listed) -> bool:
    """`Stimulus/S  7` goes with a row labelled `S7`, and with one whose value is 7."""

    def code(label: str) -> str:
        return re.sub(r"^[sr](?=\d+$)", "", "".join(label.rpartition("/")[2].casefold().split()))

    return code(marker.label) in (code(row.event.label), code(row.value) or None)
