"""What the host does for a running step or exporter: pieces, threads, progress, notes and scratch storage.

Scratch storage is memory when small, and else a nameless file that cannot outlive the process.
"""

import json
import os
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable, Container, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from pydantic_core import to_jsonable_python

from eegkit._core.errors import EegkitError
from eegkit._core.executor import run_in_order, serial_blas
from eegkit._core.pieces import piece_length, pieces_within
from eegkit._core.recording import Recording, Samples
from eegkit._core.runtime import Runtime, current_runtime
from eegkit._core.timeline import Event
from eegkit.dsp.arrays import Doubles

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# A block passes through lazy steps, each with a copy or two of its own.
_BLOCK_COPIES = 6
_AHEAD_A_THREAD = 3
_SHORT_BLOCK = 2777
# Scratch storage stays in memory up to this part of the budget.
_MEMORY_SHARE = 4


class ShortBlocks(Runtime):
    """For `eegkit.testing`: it gives even a short recording several blocks."""


class Decisions(Protocol):
    """What a step may ask of the recording's review. The host applies all other decisions between the steps."""

    @property
    def good_channels(self) -> Container[str]:
        """Names, in lower case, that must not be marked bad."""
        return ()

    def restores(self, recording: Recording, removals: Sequence[Event]) -> list[bool]:
        """Which of the removals that the step is about to make in `recording` it must leave undone."""
        return [False] * len(removals)

    def components(self, channels: Sequence[str], maps: Doubles) -> dict[int, bool]:
        """By row of (components, channels): true for those that must go, and false for those that must stay."""
        return {}


class _NoDecisions(Decisions):
    pass


class Context:
    """Handed to `Step.run` and `Exporter.write`; it serves only until they return.

    Other code gets threads and progress by `with Context(subject, runtime) as context`.
    """

    def __init__(self, subject: str, runtime: Runtime | None = None, registry: Any = None) -> None:
        self.registry = registry
        """The `eegkit.Registry` in use. It builds on this module, so it is not named as the type."""
        self.earlier: Mapping[str, Any] = {}
        """If the pipeline repeats a history, what this step found then. The recording may be another one now."""
        self.same_recording = False
        """The caller vouches that this is the recording of `earlier`, or an excerpt: a kept fit needs no check."""
        self.review: Decisions = _NoDecisions()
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
        """Record what the step found or chose, for the history and the summary: numbers, text, lists, mappings.

        A finding whose name begins with _ is kept but not shown, as suits a fit.
        """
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
        """Yield (start, samples) through the whole recording, read ahead on threads. A block may span a gap."""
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

        No piece spans a gap. Each is a multiple of `unit` long, but the last before a gap or `stop` takes the
        remainder. The `samples` begin at sample `first`: the piece is samples[:, own], between the `margins` as far as
        its segment holds them.
        """
        length = _SHORT_BLOCK if isinstance(self._runtime, ShortBlocks) else piece_length(recording)
        pieces = pieces_within(
            recording.segments, start, recording.n_samples if stop is None else stop, length, unit, margins
        )

        def read_and_work(piece: tuple[int, int, slice]) -> _Result:
            first, last, own = piece
            return work(first, recording.get(first, last, rows), own)

        longest = max((last - first for first, last, _ in pieces), default=0)
        size = longest * len(recording.channels) * np.dtype(recording.dtype).itemsize
        return self.map(read_and_work, pieces, task, bytes_each=_BLOCK_COPIES * size)

    def scratch(self, n_rows: int, n_samples: int, dtype: type[np.floating[Any]] = np.float32) -> "Scratch":
        """Working storage, which lasts as long as something refers to it."""
        return Scratch(n_rows, n_samples, dtype, self._runtime)

    def spool(self, recording: Recording, task: str = "reading") -> "Scratch":
        """A copy of the samples to work on in place, in which a single channel is quick to read."""
        rows = list(range(len(recording.channels)))
        scratch = self.scratch(len(rows), recording.n_samples, recording.dtype)
        for _ in self._map_blocks(recording, lambda start, samples: scratch.write(start, rows, samples), task, None):
            pass
        return scratch

    def _map_blocks(
        self, recording: Recording, work: Callable[[int, Samples], _Result], task: str, rows: list[int] | None
    ) -> Iterator[_Result]:
        unbroken = recording.replace(segments=(), events=())
        return self.map_pieces(unbroken, lambda start, samples, own: work(start, samples), task, rows)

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


class Scratch:
    """A (rows, samples) array of zeros at first, from `Context.scratch` or `Context.spool`.

    Threads may read and write at once. `read` can serve as a Recording's.
    """

    def __init__(self, n_rows: int, n_samples: int, dtype: type[np.floating[Any]], runtime: Runtime) -> None:
        self._shape = (n_rows, n_samples)
        self._dtype = np.dtype(dtype)
        self._size = n_rows * n_samples * self._dtype.itemsize
        self._array: Samples | None = None
        if self._size <= runtime.memory // _MEMORY_SHARE:
            self._array = np.zeros(self._shape, dtype)
            return
        self._folder = Path(runtime.scratch or tempfile.gettempdir()).expanduser()
        self._seeking = threading.Lock()
        with self._explained():
            # Positional reads and no memory map, whose touched pages would count as resident memory.
            self._file = tempfile.TemporaryFile(buffering=0, prefix="eegkit-", dir=self._folder)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.truncate(self._size)

    def read(self, start: int, stop: int, rows: list[int]) -> Samples:
        self._check(start, stop, rows)
        if self._array is not None:
            return self._array[rows, start:stop]
        samples: Samples = np.empty((len(rows), stop - start), self._dtype)
        self._transfer(samples, start, rows, writing=False)
        return samples

    def write(self, start: int, rows: list[int], samples: Samples) -> None:
        """Store (len(rows), n) samples from `start` on."""
        if samples.ndim != 2 or len(samples) != len(rows):
            raise ValueError(f"samples of the shape {samples.shape} do not fit {len(rows)} rows")
        self._check(start, start + samples.shape[1], rows)
        if self._array is not None:
            self._array[rows, start : start + samples.shape[1]] = samples
        else:
            self._transfer(np.ascontiguousarray(samples, self._dtype), start, rows, writing=True)

    def _check(self, start: int, stop: int, rows: list[int]) -> None:
        if not (0 <= start <= stop <= self._shape[1] and all(0 <= row < self._shape[0] for row in rows)):
            raise IndexError(f"samples {start} to {stop} of rows {rows} lie outside the shape {self._shape}")

    def _transfer(self, samples: Samples, start: int, rows: list[int], *, writing: bool) -> None:
        step, first = self._shape[1] * self._dtype.itemsize, start * self._dtype.itemsize
        size = samples.shape[1] * self._dtype.itemsize
        whole = samples.reshape(-1).view(np.uint8).data
        with self._explained():
            for line, row in enumerate(rows):
                done = 0
                while done < size:
                    moved = self._move(
                        whole[line * size + done : (line + 1) * size], row * step + first + done, writing
                    )
                    if not moved:
                        raise OSError("the scratch file was cut short")
                    done += moved

    def _move(self, buffer: memoryview, offset: int, writing: bool) -> int | None:
        if sys.platform != "win32" and hasattr(os, "preadv"):
            return (os.pwritev if writing else os.preadv)(self._file.fileno(), [buffer], offset)
        with self._seeking:
            self._file.seek(offset)
            return self._file.write(buffer) if writing else self._file.readinto(buffer)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise EegkitError(
                f"cannot keep {self._size / 1e6:.0f} MB of scratch data in {self._folder}: {error.strerror or error}. "
                "Make room there, or name another folder with --scratch."
            ) from error


def findings_of(context: Context) -> dict[str, Any]:
    return context._findings


def warnings_of(context: Context) -> list[str]:
    return context._warnings


def plain(value: Any) -> Any:
    """The value as JSON would hold it, so that it is the same before and after storing."""

    def convert(unknown: Any) -> Any:
        if isinstance(unknown, np.ndarray | np.generic):
            return unknown.tolist()
        raise EegkitError(f"a {type(unknown).__name__} cannot be kept in the history. Use numbers, text and lists.")

    return json.loads(json.dumps(to_jsonable_python(value, fallback=convert)), parse_constant=lambda not_finite: None)
