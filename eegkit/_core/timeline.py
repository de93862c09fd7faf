"""Events, and the segments between a recording's gaps."""

import math
import operator
from dataclasses import dataclass
from functools import total_ordering

import numpy as np

from eegkit._core.errors import EegkitError


@total_ordering
@dataclass(frozen=True)
class Event:
    """A mark. `sample` counts from 0 and `duration` is in samples; no `channels` means all of them.

    `score` is a measure of the method that made the mark, such as how anomalous a removed burst was.
    """

    sample: int
    label: str
    duration: int = 0
    channels: tuple[str, ...] = ()
    score: float | None = None

    def __post_init__(self) -> None:
        if self.score is not None:
            object.__setattr__(self, "score", float(self.score) if math.isfinite(self.score) else None)
        kinds = type(self.sample), type(self.label), type(self.duration), type(self.channels)
        if kinds == (int, str, int, tuple) and self.sample >= 0 and self.duration >= 0:
            return  # The usual case, kept quick: a night has 50,000 heartbeats.
        for name in ("sample", "duration"):
            value = getattr(self, name)
            if not (isinstance(value, int | float | np.number) and value >= 0 and float(value).is_integer()):
                raise EegkitError(f"event '{self.label}' has the {name} {value!r}. Give whole samples, from 0.")
            object.__setattr__(self, name, int(value))
        object.__setattr__(self, "label", str(self.label))
        names = [self.channels] if isinstance(self.channels, str) else self.channels
        object.__setattr__(self, "channels", tuple(names))

    def __lt__(self, other: "Event") -> bool:
        return self._order() < other._order() if isinstance(other, Event) else NotImplemented

    def _order(self) -> tuple[int, str, int, tuple[str, ...], float]:
        """By each field in turn; no score comes before any."""
        return self.sample, self.label, self.duration, self.channels, -math.inf if self.score is None else self.score


@dataclass(frozen=True)
class Segment:
    """Samples `start` to `stop` (excluded) hold no gap. The first came `onset` seconds after the start time."""

    start: int
    stop: int
    onset: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", operator.index(self.start))
        object.__setattr__(self, "stop", operator.index(self.stop))
        object.__setattr__(self, "onset", float(self.onset))
