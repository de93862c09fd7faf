"""The page's part in a review: what can be decided on, and the one file that the server writes.

The page speaks in its own time, and the file in that of the original recording.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from eegkit import Channel, EegkitError, Review
from eegkit.plugin import TimeMap, default_registry
from eegkit_viewer.findings import rebuilt_channels, removal_labels
from eegkit_viewer.view.sources import Source

_TIMES = ("start_s", "stop_s", "delete_s", "add_s")
# A component is known again by its weights on so many channels: half the largest, and half spread evenly.
_MAP_CHANNELS = 24


class _Change(BaseModel):
    model_config = ConfigDict(extra="forbid")

    add: list[tuple[str, dict[str, Any]]] = []
    """New decisions, in the page's time."""
    put_back: list[tuple[str, dict[str, Any]]] = []
    remove: list[tuple[str, dict[str, Any]]] = []
    """These two are as the file has them."""


class Reviewing:
    """`source` is the result under review, or else its original."""

    def __init__(self, path: Path, source: Source, inputs: list[Path]) -> None:
        self.path, self._source = path, source
        self._recording = source.recording.replace(files=inputs)
        self._times = TimeMap(source.recording)
        fits = [entry.findings for entry in source.recording.history if "_portraits" in entry.findings]
        self._ica: Mapping[str, Any] = fits[-1] if fits else {}

    def state(self, review: Review | None = None) -> dict[str, Any]:
        recording, problem = self._recording, None
        try:
            review = review or (Review.load(self.path) if os.path.lexists(self.path) else Review())
            if misfit := review.misfit(recording):
                review, problem = Review(), f"{self.path}: {misfit}. Move it away to begin a new review."
        except EegkitError as error:
            review, problem = Review(), str(error)
        stored, rebuilt = Review.of(recording), rebuilt_channels(recording)
        return {
            "file": self.path.name,
            "problem": problem,
            "waiting": not problem and _content(review) != _content(stored),
            "not_applied": [text for entry in recording.history[-1:] for text in entry.findings.get("not_applied", ())],
            "channels": {channel.name: channel.bad or channel.name in rebuilt for channel in recording.channels},
            "removals": removal_labels(recording, default_registry()),
            "components": bool(self._ica),
            "decisions": [self._shown(decision) for decision in review.decisions],
        }

    def change(self, body: bytes) -> dict[str, Any]:
        """The new state, and the decisions that were added, as the file has them."""
        try:
            change = _Change.model_validate_json(body)
            added = [(kind, self._for_file(kind, table)) for kind, table in change.add] + change.put_back
        except (ValidationError, TypeError, KeyError, IndexError, OverflowError) as error:
            raise EegkitError("this is no change to a review. Reload the page.") from error
        review = Review.edit(self.path, self._recording, added, change.remove)
        new = review.decisions[len(review.decisions) - len(added) :]
        return self.state(review) | {"added": [(decision.name, decision.as_table()) for decision in new]}

    def _for_file(self, kind: str, table: dict[str, Any]) -> dict[str, Any]:
        for key in table.keys() & set(_TIMES):
            table[key] = round(self._times.to_original(self._source.from_page(table[key]), is_end=key == "stop_s"), 4)
        if kind == "mark" and table["stop_s"] <= table["start_s"]:
            raise EegkitError("the result does not hold that time, so there is nothing to mark.")
        if kind == "component":
            table["map"] = self._map(table["number"])
        return table

    def _map(self, number: int) -> dict[str, float]:
        names, weights = self._ica["_fit"]["channels"], np.array(self._ica["_fit"]["maps"][number])
        largest = np.argsort(-abs(weights), kind="stable")[: _MAP_CHANNELS // 2]
        others = np.delete(np.arange(len(names)), largest)
        spread = others[:: max(1, -(-2 * len(others) // _MAP_CHANNELS))]
        return {names[row]: round(weights[row] / abs(weights).max(), 3) for row in sorted([*largest, *spread])}

    def _shown(self, decision: Any) -> dict[str, Any]:
        kind, table = decision.name, decision.as_table()
        times = {
            key: self._source.to_page(self._times.from_original(table[key])[0], is_end=key == "stop_s")
            for key in _TIMES
            if key in table
        }
        shown = {"kind": kind, "table": table, "text": decision.in_words(), **times}
        if kind == "component" and self._ica:
            fit = self._ica["_fit"]
            shown["number"] = decision.number_in(fit["channels"], np.array(fit["maps"]))
        return shown

    def components(self) -> tuple[dict[str, Any], list[Any]]:
        """Each one's description, and the images of their maps if the electrodes' places are known."""
        from eegkit_viewer.components import describe, head_of

        if not self._ica:
            raise EegkitError("this result was made without the step `ica`.")
        known, shown = {channel.name: channel for channel in self._recording.channels}, self._ica["_portraits"]
        head = head_of([known.get(name, Channel(name)) for name in self._ica["_fit"]["channels"]])
        listed = [
            {"lines": describe(own), "removed": bool(own["reasons"]), "spectrum": spectrum, "trace": trace}
            for own, spectrum, trace in zip(self._ica["_components"], shown["decibels"], shown["traces"], strict=True)
        ]
        images = (
            [head.image(weights / abs(weights).max()) for weights in np.array(self._ica["_fit"]["maps"])]
            if head
            else []
        )
        return {"components": listed, "size": len(images[0]) if images else 0, "hertz": shown["hertz"]}, images


def _content(review: Review) -> str:
    return json.dumps(review.as_tables() if review else {}, sort_keys=True, default=str)
