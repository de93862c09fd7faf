"""Calls into MNE, which may neither print nor raise its own errors."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eegkit import EegkitError
from eegkit.plugin import warnings_aside
from eegkit_formats._library import quietly

# MNE's `verbose` sets one level for the whole process, and then puts back what it found.
_CALLING = threading.RLock()


def import_mne(clue: str = "") -> Any:
    try:
        import mne
    except ImportError as error:
        raise EegkitError(f"this format needs MNE-Python. Install it with: pip install mne.{clue}") from error
    return mne


def cut_off(format: str, stated: int, size: int) -> EegkitError:
    return EegkitError(f"this {format} file is cut off: it has {size} bytes, and needs {stated}. Copy it again.")


@contextmanager
def calling_mne(remedy: str) -> Iterator[list[str]]:
    """Yield a list that gathers MNE's warnings."""
    with _CALLING, quietly("mne"), warnings_aside(RuntimeWarning) as told:
        # While the root logger has a handler, curryreader's call of basicConfig does nothing.
        logging.root.addHandler(placeholder := logging.NullHandler())
        try:
            yield told
        except Exception as error:  # MNE's parsers raise every kind.
            if isinstance(error, EegkitError | MemoryError) or (isinstance(error, OSError) and error.errno):
                raise
            raise EegkitError(f"MNE fails on it ({type(error).__name__}: {error}). {remedy}") from error
        finally:
            logging.root.removeHandler(placeholder)
