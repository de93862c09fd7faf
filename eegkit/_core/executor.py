"""The one thread pool."""

import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class _SerialBlas:
    """Holds BLAS to one thread. The setting belongs to the process, so the last to leave restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limits = ExitStack()
        self._modules_seen = 0
        self._libraries: ThreadpoolController

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            # A limit reaches only the libraries loaded so far, and a step may import SciPy, which has its own BLAS.
            # Looking for libraries takes milliseconds, so it is done only after an import.
            if imported := len(sys.modules) != self._modules_seen:
                self._modules_seen, self._libraries = len(sys.modules), ThreadpoolController()
            if imported or self._holders == 0:
                self._limits.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._limits.close()


serial_blas = _SerialBlas().hold


def run_in_order(
    work: Callable[[_Item], _Result], items: Sequence[_Item], threads: int, ahead: int
) -> Generator[_Result, None, None]:
    """Yield work(item) in order, with at most `ahead` results made or in the making."""
    pool = ThreadPoolExecutor(threads, thread_name_prefix="eegkit")
    pending: deque[Future[_Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
