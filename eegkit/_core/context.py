"""What the host does for a running step or exporter: blocks, threads, progress, scratch space and notes."""

import json
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any, Self, TypeVar

import numpy as np
from pydantic_core import to_jsonable_python

from eegkit._core.errors import EegkitError
from eegkit._core.executor import run_in_order, serial_blas
from eegkit._core.pieces import piece_length, pieces_within_segments
from eegkit._core.recording import Recording, Samples
from eegkit._core.runtime import Runtime, current_runtime
from eegkit._core.scratch import Scratch

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# A block passes through lazy steps, each with a copy or two of its own.
_BLOCK_COPIES = 6
_AHEAD_A_THREAD = 3
_SHORT_BLOCK = 2777


class ShortBlocks(Runtime):
    """For `eegkit.testing`: it gives even a short recording several blocks."""


class Context:
    """Handed to `Step.run` and `Exporter.write`; it serves only until they return.

    Other code gets threads and progress by `with Context(subject, runtime) as context`.
    """

    def __init__(self, subject: str, runtime: Runtime | None = None, registry: Any = None) -> None:
        self.registry = registry
        """The `eegkit.Registry` in use. It builds on this module, so it is not named as the type."""
        self._subject = subject
        self._runtime = runtime or current_runtime()
        self._findings: dict[str, Any] = {}
        self._warnings: list[str] = []
        self._pools = ExitStack()

    def __enter__(self) -> Self:
        self._pools.enter_context(serial_blas())
        return self

    def __exit__(self, *error: object) -> None:
        """From here on, no thread of this context still runs."""
        self._pools.close()

    def note(self, **findings: Any) -> None:
        """Record what the step found or chose, for the history and the summary: numbers, text, lists, mappings."""
        self._findings |= plain(findings)

    def warn(self, message: str) -> None:
        """Tell the user something that may make the result unfit, and what to do about it."""
        self._warnings.append(f"{self._subject}: {message}")

    def map(
        self, work: Callable[[_Item], _Result], items: Sequence[_Item], task: str = "", *, bytes_each: int = 0
    ) -> Iterator[_Result]:
        """Yield work(item) in order, computed on threads; no more run at once than fit the budget at `bytes_each`."""
        fitting = self._runtime.memory // max(1, bytes_each)
        threads = max(1, min(self._runtime.threads, fitting))
        # With more in the queue, no thread waits for a slow job of another's.
        ahead = max(threads + 1, min(_AHEAD_A_THREAD * threads, fitting // 2) if bytes_each else 0)
        return self._pools.enter_context(closing(self._map(work, items, task, threads, ahead)))

    def blocks(
        self, recording: Recording, task: str = "", rows: list[int] | None = None
    ) -> Iterator[tuple[int, Samples]]:
        """Yield (start, samples) through the whole recording, read ahead on threads. A block may span a pause."""
        return self._map_blocks(recording, lambda start, samples: (start, samples), task, rows)

    def map_pieces(
        self,
        recording: Recording,
        work: Callable[[int, Samples, slice], _Result],
        task: str = "",
        rows: list[int] | None = None,
        *,
        start: int = 0,
        stop: int | None = None,
        unit: int = 1,
        margins: tuple[int, int] = (0, 0),
    ) -> Iterator[_Result]:
        """Yield work(first, samples, own) for each piece in order, done by the thread that reads it.

        No piece spans a pause. Each is a multiple of `unit` long, but the last before a pause or `stop` takes the
        remainder. The `samples` begin at sample `first`: the piece is samples[:, own], between the `margins` as far as
        its segment holds them.
        """
        pieces = pieces_within_segments(recording, start, recording.n_samples if stop is None else stop, unit, margins)

        def read_and_work(piece: tuple[int, int, slice]) -> _Result:
            first, last, own = piece
            return work(first, recording.get(first, last, rows), own)

        longest = max((last - first for first, last, _ in pieces), default=0)
        return self.map(read_and_work, pieces, task, bytes_each=_working_bytes(recording, longest))

    def scratch(self, n_rows: int, n_samples: int, dtype: type[np.floating[Any]] = np.float32) -> Scratch:
        """Working storage, which lasts as long as something refers to it."""
        return Scratch(n_rows, n_samples, dtype, self._runtime)

    def spool(self, recording: Recording, task: str = "reading") -> Scratch:
        """A copy of the samples to work on in place, in which a single channel is quick to read."""
        rows = list(range(len(recording.channels)))
        scratch = self.scratch(len(rows), recording.n_samples, recording.dtype)
        for _ in self._map_blocks(recording, lambda start, samples: scratch.write(start, rows, samples), task, None):
            pass
        return scratch

    def _map_blocks(
        self, recording: Recording, work: Callable[[int, Samples], _Result], task: str, rows: list[int] | None
    ) -> Iterator[_Result]:
        length = _SHORT_BLOCK if isinstance(self._runtime, ShortBlocks) else piece_length(recording)

        def read_and_work(start: int) -> _Result:
            return work(start, recording.get(start, min(start + length, recording.n_samples), rows))

        starts = range(0, recording.n_samples, length)
        return self.map(read_and_work, starts, task, bytes_each=_working_bytes(recording, length))

    def _map(
        self, work: Callable[[_Item], _Result], items: Sequence[_Item], task: str, threads: int, ahead: int
    ) -> Generator[_Result, None, None]:
        label = f"{self._subject}: {task}" if task else self._subject
        report = self._runtime.progress or (lambda label, done, total: None)
        report(label, 0, len(items))
        with serial_blas(), closing(run_in_order(work, items, threads, ahead)) as results:
            for done, result in enumerate(results, 1):
                report(label, done, len(items))
                yield result


def findings_of(context: Context) -> dict[str, Any]:
    return context._findings


def warnings_of(context: Context) -> list[str]:
    return context._warnings


def _working_bytes(recording: Recording, length: int) -> int:
    return _BLOCK_COPIES * length * len(recording.channels) * np.dtype(recording.dtype).itemsize


def plain(value: Any) -> Any:
    """The value as JSON would hold it, so that it is the same before and after storing."""

    def convert(unknown: Any) -> Any:
        if isinstance(unknown, np.ndarray | np.generic):
            return unknown.tolist()
        raise EegkitError(f"a {type(unknown).__name__} cannot be kept in the history. Use numbers, text and lists.")

    return json.loads(json.dumps(to_jsonable_python(value, fallback=convert)), parse_constant=lambda not_finite: None)
