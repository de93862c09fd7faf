"""The resources that work may use."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from numbers import Integral, Real
from pathlib import Path

from eegkit._core.errors import EegkitError, warnings_to

_LEAST_MEMORY = 1_000_000
# A pass over blocks needs about 200 MB for each thread.
_MEMORY_A_THREAD, _MOST_BY_DEFAULT = 256_000_000, 8_000_000_000
_ASSUMED_MEMORY = 8_000_000_000
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}
_current: "ContextVar[Runtime | None]" = ContextVar("current", default=None)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Default(int):
    """Told apart from the same number given by the user."""


_BY_THE_MACHINE = _Default(512_000_000)


@cache
def _machine_memory() -> int:
    """With the limit that a container or a cluster's scheduler sets, on Linux. Windows has no sysconf to ask."""
    sizes = [_ASSUMED_MEMORY]
    with suppress(AttributeError, ValueError, OSError):
        sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, name = line.split(":", 2)
            for group in (Path(name), *Path(name).parents) if controller in _LIMIT_FILES else ():
                with suppress(OSError, ValueError):
                    sizes.append(int(Path(f"/sys/fs/cgroup/{controller}{group}", _LIMIT_FILES[controller]).read_text()))
    return min(sizes)


@dataclass(frozen=True, kw_only=True)
class Runtime:
    """Threads, memory, scratch space and callbacks. None of them changes a result."""

    threads: int = field(default_factory=_usable_cores)
    memory: int = _BY_THE_MACHINE
    """Bytes for samples. The interpreter and its libraries come on top.

    By default 256 MB for each thread, up to 8 GB and a quarter of the machine's memory, but at least 512 MB.
    """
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
        if self.memory is _BY_THE_MACHINE:
            wanted = min(_MEMORY_A_THREAD * self.threads, _MOST_BY_DEFAULT, _machine_memory() // 4)
            object.__setattr__(self, "memory", max(self.memory, wanted))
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
