"""The libraries of the extra `formats`: imported late, kept quiet, and with their errors worded for a user."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

from eegkit import EegkitError

# Warning filters and loggers belong to the whole process.
_QUIET = RLock()


def import_library(module: str) -> Any:
    try:
        with quietly():
            return importlib.import_module(module)
    except ImportError as error:
        raise EegkitError(
            f"this format needs the package {module.partition('.')[0]}, of the extra `formats`. "
            'Install it with: pip install "eegkit[formats]"'
        ) from error


@contextmanager
def quietly(*loggers: str) -> Iterator[None]:
    """Drop warnings, and what these loggers are given."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    with _QUIET, warnings.catch_warnings(action="ignore"):
        for name in loggers:
            logging.getLogger(name).addFilter(drop)
        try:
            yield
        finally:
            for name in loggers:
                logging.getLogger(name).removeFilter(drop)


@contextmanager
def as_damage(library: str) -> Iterator[None]:
    """A library meets a damaged file with any exception."""
    try:
        yield
    except (EegkitError, PermissionError):
        raise
    except MemoryError as error:
        raise EegkitError(f"{library} runs out of memory on it. Free some, or check that it is sound.") from error
    except Exception as error:
        # hdmf puts a dump of the file's content before the cause.
        cause = str(error.args[-1] if error.args else type(error).__name__)[:300]
        raise EegkitError(f"it is damaged or cut off ({library}: {cause}). Copy or export it again.") from error
