"""What a viewer has open. The files are opened again once a rerun has replaced one."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from eegkit import EegkitError, Review
from eegkit_viewer.view.reviewing import Reviewing
from eegkit_viewer.view.sources import Source, with_removed


class Opened:
    def __init__(self, sources: Sequence[Source], review: Path | None = None) -> None:
        """The `review` is by default the one beside the result, which is the recording with the longest history."""
        self.sources, self._stamps = sources, self._look(sources)
        source = max(sources, key=lambda source: len(source.recording.history))
        if not review and source.recording.history and source.recording.files:
            review = Review.beside(source.recording.files[0])
        inputs = [file for each in sources for file in each.recording.files]
        self.reviewed = sources.index(source)
        self.reviewing = Reviewing(review, source, inputs) if review else None

    @cached_property
    def with_removed(self) -> list[Source]:
        return with_removed(self.sources)

    @property
    def is_current(self) -> bool:
        return self._look(self.sources) == self._stamps

    @staticmethod
    def _look(sources: Sequence[Source]) -> list[int | None]:
        files = [file for source in sources for file in source.recording.files[:1]]
        return [file.stat().st_mtime_ns if file.exists() else None for file in files]


class Session:
    def __init__(
        self, sources: Sequence[Source], review: Path | None, reopen: Callable[[], Sequence[Source]] | None
    ) -> None:
        self.opened, self._review, self._reopen = Opened(sources, review), review, reopen
        self.generation, self._lock = 0, threading.Lock()

    def refresh(self) -> None:
        with self._lock, suppress(EegkitError):  # A file that is gone still serves, where it is held open.
            if self._reopen and not self.opened.is_current:
                self.opened = Opened(self._reopen(), self._review)
                self.generation += 1
