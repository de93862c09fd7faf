"""The resources that work may use."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import ClassVar

from eegkit._core.errors import EegkitError

_LEAST_MEMORY = 1_000_000


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True, kw_only=True)
class Runtime:
    """Threads, memory, scratch space and progress. None of them changes a result."""

    threads: int = field(default_factory=_usable_cores)
    memory: int = 512_000_000
    """Bytes for samples. The interpreter and its libraries come on top."""
    scratch: str | os.PathLike[str] | None = None
    """The folder for what does not fit in memory; by default the system's temporary folder."""
    progress: Callable[[str, int, int], None] | None = None
    """Called as progress(task, done, total) on the calling thread. If it raises, the work stops."""

    _block_limit: ClassVar[int] = 1 << 62
    """Only `eegkit.testing` lowers it, to give a short recording several blocks."""

    def __post_init__(self) -> None:
        if not isinstance(self.threads, Integral) or self.threads < 1:
            raise EegkitError(f"threads is {self.threads!r}. Give a whole number, 1 or more.")
        if not isinstance(self.memory, Real) or not _LEAST_MEMORY <= float(self.memory) < math.inf:
            raise EegkitError(f"memory is {self.memory!r}. Give a number of bytes, at least {_LEAST_MEMORY}.")
        object.__setattr__(self, "memory", int(self.memory))
