"""Settings of a whole process, made only where it is eegkit's own: in the command, and in a batch's workers."""

import atexit
import gc
import os
import sys
from contextlib import suppress

_OBJECTS_PER_COLLECTION = 100_000
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The most that glibc's second option takes. Keeping more would raise the peak memory, and save little time.
_REUSED_BYTES = 32 << 20


def tune_process() -> None:
    # Imports make many objects and no garbage. Looking through them, and again at the exit, takes a fifth of start-up.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    # The host's own threads do the work, so those of OpenBLAS should sleep at once, not spin.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # It would search all installed packages for them.
    if sys.platform == "linux":
        _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """glibc returns a freed block to the system, and the next block then faults in page by page: a tenth of a run."""
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, _REUSED_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _REUSED_BYTES)
