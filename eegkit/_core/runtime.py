"""The resources that work may use."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path

from eegkit._core.errors import EegkitError, warnings_to

_LEAST_MEMORY = 1_000_000
_current: "ContextVar[Runtime | None]" = ContextVar("current", default=None)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True, kw_only=True)
class Runtime:
    """Threads, memory, scratch space and callbacks. None of them changes a result."""

    threads: int = field(default_factory=_usable_cores)
    memory: int = 512_000_000
    """Bytes for samples. The interpreter and its libraries come on top."""
    scratch: str | os.PathLike[str] | None = None
    """The folder for what does not fit in memory; by default the system's temporary folder."""
    progress: Callable[[str, int, int], None] | None = None
    """Called as progress(task, done, total) on the calling thread. If it raises, the work stops."""
    warn: Callable[[str], None] | None = None
    """Takes each warning, which then is not issued as an `EegkitWarning`."""

    def __post_init__(self) -> None:
        if not isinstance(self.threads, Integral) or self.threads < 1:
            raise EegkitError(f"threads is {self.threads!r}. Give a whole number, 1 or more.")
        if not isinstance(self.memory, Real) or not _LEAST_MEMORY <= float(self.memory) < math.inf:
            raise EegkitError(f"memory is {self.memory!r}. Give a number of bytes, at least {_LEAST_MEMORY}.")
        object.__setattr__(self, "memory", int(self.memory))


@contextmanager
def in_force(runtime: Runtime) -> Iterator[None]:
    """Make it this thread's current runtime, and send the warnings to it."""
    token = _current.set(runtime)
    try:
        with warnings_to(runtime.warn) if runtime.warn else nullcontext():
            yield
    finally:
        _current.reset(token)


def waiting_notice(target: Path) -> Callable[[], None]:
    progress = current_runtime().progress or (lambda task, done, total: None)
    return lambda: progress(f"{target.name}: waiting for another run that writes it", 0, 1)


def current_runtime() -> Runtime:
    """That of the work which this thread is doing, so that a command called from a batch keeps to its share."""
    return _current.get() or Runtime()
