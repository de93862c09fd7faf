"""The page's questions and their answers. The server keeps no state, so each tab has its own view."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, Json, ValidationError

from eegkit import EegkitError, Recording, Runtime
from eegkit.plugin import select_channels
from eegkit_viewer.view.sources import Source, Switches
from eegkit_viewer.view.traces import envelope, level_and_spread, overview

Answer: TypeAlias = tuple[dict[str, Any], ArrayLike]


class _Question(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    start: float = Field(default=0, ge=0, le=1e9)
    seconds: float = Field(default=10, gt=0, le=1e9)
    rows: Json[list[list[int]]] = Field(default=[])
    """For each recording."""
    columns: int = Field(default=1000, ge=1, le=8192)
    bins: int = Field(default=50, ge=1, le=1000)
    top_hz: float = Field(default=100, ge=1)
    interpolation: Literal["spline", "grid"] = "spline"

    def span(self, recording: Recording, beyond: int = 0) -> tuple[int, int]:
        start, stop = (round(time * recording.rate, 6) for time in (self.start, self.start + self.seconds))
        return min(math.floor(start), recording.n_samples), min(math.ceil(stop) + beyond, recording.n_samples)


@dataclass(frozen=True)
class _Request:
    sources: Sequence[Source]
    switches: Switches
    question: _Question
    checkpoint: Callable[[], None]

    def chosen(self) -> list[tuple[Recording, list[int]]]:
        if len(self.question.rows) != len(self.sources):
            raise EegkitError("the page belongs to other recordings than those now open. Reload it.")
        recordings = (source.shown(self.switches).recording for source in self.sources)
        return list(zip(recordings, self.question.rows, strict=True))


def _overview(request: _Request) -> Answer:
    return overview(request.sources, request.switches), []


def _traces(request: _Request) -> Answer:
    """The floats are each trace's lows and then its highs, less its level, which may dwarf them."""
    pages, floats = [], [np.empty(0, np.float32)]
    for recording, rows in request.chosen():
        # One sample more carries the line to the edge of the page.
        start, stop = request.question.span(recording, beyond=1)
        drawn = envelope(recording, start, stop, rows, request.question.columns, request.checkpoint)
        traces = []
        for low, high in zip(drawn.low, drawn.high, strict=True):
            level, spread = level_and_spread(low, high)
            traces.append({"level": level, "spread": spread})
            floats += [(side - level).astype(np.float32) for side in (low, high)]
        pages.append({"edges": drawn.edges.tolist(), "traces": traces})
    return {"pages": pages}, np.concatenate(floats)


def _channel(request: _Request) -> Answer:
    from eegkit_viewer.view.panels import FEWEST_SAMPLES, inspect

    question, runtime = request.question, Runtime(progress=lambda *_: request.checkpoint())
    parts, floats = [], []
    for recording, rows in request.chosen():
        span, part = question.span(recording), None
        if rows and span[1] - span[0] >= FEWEST_SAMPLES:
            (row,) = select_channels(recording.channels, rows[0])
            part, decibels = inspect(recording, row, span, question.bins, question.top_hz, runtime)
            floats += decibels
        parts.append(part)
    if not floats:
        raise EegkitError(f"This page holds fewer than {FEWEST_SAMPLES} samples of the channel. Zoom out, or go back.")
    return {"parts": parts}, np.concatenate(floats, axis=None)


def _maps(request: _Request) -> Answer:
    from bokeh.palettes import Viridis256

    from eegkit_viewer.view.panels import maps

    switches, heads, floats = request.switches, [], [np.empty(0)]
    if switches.montage in ("bipolar", "transverse"):  # The difference of two electrodes has no one place.
        switches = switches.model_copy(update={"montage": "recorded"})
    for source in request.sources:
        shown = source.shown(switches)
        try:
            head, images = maps(shown.recording, request.question.start, request.question.interpolation)
            floats.append(images)
        except EegkitError as error:
            head = {"error": str(error)}
        heads.append(head | {"name": source.name, "applied": shown.applied})
    return {"heads": heads, "palette": Viridis256}, np.concatenate(floats)


ANSWERS = {"/overview": _overview, "/traces": _traces, "/channel": _channel, "/maps": _maps}


def answer(path: str, sources: Sequence[Source], query: dict[str, str], checkpoint: Callable[[], None]) -> bytes:
    """The length of some JSON in four bytes, that JSON, and float32 values; all little-endian."""
    try:
        request = _Request(sources, Switches.model_validate(query), _Question.model_validate(query), checkpoint)
    except ValidationError as error:
        raise EegkitError("; ".join(f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors())) from error
    described, floats = ANSWERS[path](request)
    text = json.dumps(described, allow_nan=False, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 4)
    return len(text).to_bytes(4, "little") + text + np.asarray(floats, "<f4").tobytes()
