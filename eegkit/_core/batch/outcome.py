"""What became of one recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from eegkit._core.recording import HistoryEntry


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A row of a batch's summary. A skipped recording has the figures, warnings and seconds of the run that made it."""

    input: Path
    output: Path
    status: Literal["done", "skipped", "failed"]
    error: str | None = None
    warnings: Sequence[str] = ()
    seconds: float | None = None
    figures: Mapping[str, Any] = field(default_factory=dict)

    _story: "Story | None" = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Story:
    """What the command tells of a recording that was just cleaned."""

    before: str
    steps: Sequence[HistoryEntry]
    after: str
    redone_because: str | None
    report: Path | None


def story_of(outcome: Outcome) -> Story | None:
    return outcome._story
