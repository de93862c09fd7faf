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
        self.good_channels = {d.channel.casefold() for _, d in self._of(ChannelDecision) if not d.bad}

    def _of(self, kind: type[Any]) -> list[tuple[int, Any]]:
        return [(index, own) for index, own in enumerate(self._review.decisions) if isinstance(own, kind)]

    def with_exceptions(self, tables: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """The steps of a config, with this recording's own parameters."""
        unused, seen, steps = dict(self._review.parameters), Counter[str](), []
        for table in tables:
            table = {key.lower(): value for key, value in table.items()}
            seen[method := table["method"].strip().lower()] += 1
            own = unused.pop(method + f"#{seen[method]}" * (seen[method] > 1), {})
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
            if index not in self._applied:
                marks = [event for event in events if BadStretches.is_label(event.label)]
                if (found := _best(decision, marks, recording, times)) is not None:
                    events.remove(marks[found])
                    self._applied.add(index)
        for index, decision in self._of(Mark):
            rows = [_row_of(name, recording) for name in decision.channels]
            start, stop = (
                round(times.from_original(t)[0] * recording.rate) for t in (decision.start_s, decision.stop_s)
            )
            if index not in self._applied and None not in rows and start < stop:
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
        applied["parameters"] = 0 if misfit else len(self._review.parameters) - len(self._unused_parameters)
        findings = {"decisions_applied": len(self._applied), "not_applied": left, "_applied": dict(applied)}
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
    # A later montage may have given the event other channels than any that exist here.
    rows = (_row_of(name, recording) for name in decision.channels)
    names = {recording.channels[row].name for row in rows if row is not None}
    scores = {}
    for index, event in enumerate(events):
        end = event.sample + event.duration
        overlap = (min(stop, end) - max(start, event.sample)) / max(1, max(stop, end) - min(start, event.sample))
        if overlap >= _MIN_OVERLAP and decision.label.casefold() in ("", event.label.casefold()):
            shared = len(names.intersection(event.channels)) / max(1, len(names.union(event.channels)))
            if shared or not names:
                scores[index] = overlap + shared
    return max(scores, key=scores.__getitem__, default=None)
