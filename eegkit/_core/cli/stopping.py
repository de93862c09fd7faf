"""Ctrl-C and SIGTERM end the command promptly, whatever a step is in the middle of."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from eegkit._core.staging import abandon

_GRACE = 0.8
_REQUESTS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_SHOW_CURSOR = b"\x1b[?25h\n"


class _Terminated(BaseException):
    """Not SystemExit, which is caught where a plugin may raise it."""


@contextmanager
def unwinding_on_request() -> Iterator[None]:
    """A scheduler's request to stop, or a closed terminal, cleans up as Ctrl-C does."""

    def terminate(number: int, frame: object) -> None:
        raise _Terminated(number)

    heeded = [number for number in _REQUESTS if signal.getsignal(number) != signal.SIG_IGN]  # As under nohup.
    previous = {number: signal.signal(number, terminate) for number in heeded}
    try:
        yield
    except _Terminated as request:
        sys.exit(128 + request.args[0])
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def deadline_after_signal() -> Iterator[None]:
    """Give the work a moment to unwind after a signal; then remove the partial outputs and exit without it.

    Python's own handlers wait for compiled code to return, and the thread pool waits for its jobs. The deadline
    outlasts the block, since the interpreter too waits for threads as it exits.
    """
    listener, bell = socket.socketpair()
    bell.setblocking(False)

    def watch() -> None:
        with listener:
            while rung := listener.recv(1):
                if rung[0] in (signal.SIGINT, *_REQUESTS):
                    time.sleep(_GRACE)
                    abandon()
                    with suppress(OSError):
                        os.write(2, _SHOW_CURSOR * os.isatty(2))
                    os._exit(128 + rung[0])

    previous = signal.set_wakeup_fd(bell.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=watch, name="eegkit-signals", daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        bell.close()
