"""A review during one run. Each decision takes effect as soon as its subject exists, so later steps see it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegkit._core.bad_stretches import BadStretches
from eegkit._core.recording import HistoryEntry, Recording
from eegkit._core.review.file import (
    METHOD,
    Beat,
    ChannelDecision,
    ComponentDecision,
    Mark,
    Restore,
    Review,
    Stretch,
    Unmark,
)
from eegkit._core.review.times import TimeMap
from eegkit._core.timeline import Event
from eegkit._core.version import VERSION
from eegkit.dsp.arrays import Doubles
from eegkit.dsp.electrodes import electrode_labels

# An event is the one that was meant if so much of their joint span is shared.
_MIN_OVERLAP = 0.7
_SAME_BEAT_SECONDS = 0.05
_ABSENT = {
    "channel": "there is no such channel",
    "mark": "that time or channel is not in the recording",
    "unmark": "no such stretch was marked",
    "restore": "no such removal was made",
    "beat": "there is no such beat, or that time is not in the recording",
    "component": "no component is that one",
}


class Reviewer:
    def __init__(self, review: Review) -> None:
        self._review, self._applied = review, set[int]()
        self._unused_parameters: list[str] = []
        self._unmarked: dict[int, tuple[str, tuple[str, ...]]] = {}
        """By decision, the label and channels of its event, which a later step may set again."""
        self._beyond_the_end: set[int] | None = None
        self.good_channels = {d.channel.casefold() for _, d in self._of(ChannelDecision) if not d.bad}

    def _of(self, kind: type[Any]) -> list[tuple[int, Any]]:
        return [(index, own) for index, own in enumerate(self._review.decisions) if isinstance(own, kind)]

    def with_exceptions(self, tables: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """The steps of a config, with this recording's own parameters."""
        unused, seen, steps = dict(self._review.parameters), Counter[str](), []
        for table in tables:
            table = {key.lower(): value for key, value in table.items()}
            seen[method := table["method"].strip().lower()] += 1
            own = unused.pop(f"{method}#{seen[method]}", None) or unused.pop(method, {})
            steps.append(table | dict(own) | {"method": table["method"]})
        self._unused_parameters = list(unused)
        return steps

    def edit(self, recording: Recording) -> Recording:
        """Called on the input, and on each step's result."""
        if not self._review.decisions:
            return recording
        times, events = TimeMap(recording), list(recording.events)
        channels = list(recording.channels)
        for index, decision in self._of(ChannelDecision):
            row = _row_of(decision.channel, recording)
            # A bad one is marked once, since a step may rebuild it.
            if row is not None and not (decision.bad and index in self._applied):
                channels[row] = replace(channels[row], bad=decision.bad)
                self._applied.add(index)
        for index, decision in self._of(Unmark):
            known = self._unmarked.get(index)
            marks = [e for e in events if BadStretches.is_label(e.label) and known in (None, (e.label, e.channels))]
            if (found := _best(decision, marks, recording, times)) is not None:
                events.remove(marks[found])
                self._unmarked[index] = marks[found].label, marks[found].channels
                self._applied.add(index)
        if self._beyond_the_end is None:
            # Such as milliseconds for seconds. A result as the input may have lost its end to a crop.
            end = np.inf if recording.history else recording.duration + 1
            self._beyond_the_end = {index for index, mark in self._of(Mark) if mark.stop_s > end}
        for index, decision in self._of(Mark):
            rows = [_row_of(name, recording) for name in decision.channels]
            start, stop = (
                round(times.from_original(t)[0] * recording.rate) for t in (decision.start_s, decision.stop_s)
            )
            if index not in self._applied and index not in self._beyond_the_end and None not in rows and start < stop:
                names = tuple(recording.channels[row].name for row in rows if row is not None)
                events.append(Event(start, decision.label, stop - start, names))
                self._applied.add(index)
        for label in dict.fromkeys(decision.label for _, decision in self._of(Beat)):
            events = self._with_beats(events, label, recording, times)
        return recording.replace(channels=channels, events=events)

    def _with_beats(self, events: list[Event], label: str, recording: Recording, times: TimeMap) -> list[Event]:
        """It is repeated after each step, since one may find the beats anew."""
        beats = [event for event in events if event.label == label]
        if not beats:
            return events
        samples, reach = np.array([beat.sample for beat in beats]), _SAME_BEAT_SECONDS * recording.rate
        gone, added = np.zeros(len(beats), bool), []
        for index, decision in self._of(Beat):
            places = [times.from_original(t) for t in (decision.delete_s, decision.add_s) if t is not None]
            if decision.label != label or not all(is_kept for _, is_kept in places):
                continue
            near = [abs(samples - seconds * recording.rate) <= reach for seconds, _ in places]
            if decision.delete_s is None or near[0].any():
                gone |= near[0] | near[-1]
                added += [Event(round(places[-1][0] * recording.rate), label)] * (decision.add_s is not None)
                self._applied.add(index)
        others = (event for event in events if event.label != label)
        return [*others, *(beat for beat, is_gone in zip(beats, gone, strict=True) if not is_gone), *added]

    def restores(self, recording: Recording, removals: Sequence[Event]) -> list[bool]:
        undone = [False] * len(removals)
        for index, decision in self._of(Restore) if removals else ():
            if (found := _best(decision, removals, recording, TimeMap(recording))) is not None:
                undone[found] = True
                self._applied.add(index)
        return undone

    def components(self, channels: Sequence[str], maps: Doubles) -> dict[int, bool]:
        chosen = {}
        for index, decision in self._of(ComponentDecision):
            number = decision.number_in(channels, maps)
            if index not in self._applied and number is not None:
                chosen[number] = decision.remove
                self._applied.add(index)
        return chosen

    def finish(self, result: Recording, misfit: str | None) -> Recording:
        """The result with the review in its history, and a warning of what no longer fits."""
        left = [
            f"{decision.in_words()} ({_ABSENT[decision.name]})"
            for index, decision in enumerate(self._review.decisions)
            if index not in self._applied
        ]
        left += [f"the parameters of '{method}' (there is no such step)" for method in self._unused_parameters]
        listed = "; ".join(left[:5]) + f"; and {len(left) - 5} more" * (len(left) > 5)
        warnings = [f"{METHOD}: not applied: {listed}. Review this result again."] * bool(left)
        if misfit:
            warnings = [f"{METHOD}: nothing was applied, since {misfit}. Move the review file away, or correct it."]
        applied = Counter(self._review.decisions[index].name for index in sorted(self._applied))
        own = [method for method in self._review.parameters if method not in self._unused_parameters]
        exceptions = [] if misfit else own + ["reading"] * bool(self._review.read)
        findings = {
            "decisions_applied": len(self._applied),
            "not_applied": left,
            "_applied": dict(applied),
            "_exceptions": exceptions,
        }
        entry = HistoryEntry(METHOD, self._review.as_tables(), findings, VERSION)
        return result.replace(history=[*result.history, entry], warnings=[*result.warnings, *warnings])


def _row_of(name: str, recording: Recording) -> int | None:
    for fold in (str, str.casefold):
        rows = [row for row, channel in enumerate(recording.channels) if fold(channel.name) == fold(name)]
        if len(rows) == 1:
            return rows[0]
    return None


def _best(decision: Stretch, events: Sequence[Event], recording: Recording, times: TimeMap) -> int | None:
    start, stop = (times.from_original(t)[0] * recording.rate for t in (decision.start_s, decision.stop_s))
    if not any(event.sample < stop and event.sample + event.duration > start for event in events):
        return None
    # A later montage may have passed the event on to the pairs of its channels.
    labels = electrode_labels(recording.channel_names, [c.type == "eeg" for c in recording.channels])
    wanted = {part.casefold() for name in decision.channels for part in (name, *name.split("-"))}
    pairs = zip(recording.channel_names, labels, strict=True)
    names = {name for name, label in pairs if not wanted.isdisjoint((name.casefold(), label.casefold()))}
    scores = {}
    for index, event in enumerate(events):
        end = event.sample + event.duration
        overlap = (min(stop, end) - max(start, event.sample)) / max(1, max(stop, end) - min(start, event.sample))
        if overlap >= _MIN_OVERLAP and decision.label.casefold() in ("", event.label.casefold()):
            shared = len(names.intersection(event.channels)) / max(1, len(names.union(event.channels)))
            if shared or not decision.channels:
                scores[index] = overlap + shared
    return max(scores, key=scores.__getitem__, default=None)
