"""The libraries of the extra `formats`: imported late, kept quiet, and with their errors worded for a user."""

import importlib
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from eegkit import EegkitError
from eegkit.plugin import warnings_aside


def import_library(module: str) -> Any:
    try:
        with quietly():
            return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise EegkitError(
            f"this format needs the package {package}. Install eegkit's extra `formats`, or: pip install {package}"
        ) from error


@contextmanager
def quietly(*loggers: str) -> Iterator[None]:
    """Drop this thread's warnings, and what it gives to these loggers."""
    thread = threading.get_ident()

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    with warnings_aside(Warning):
        for name in loggers:
            logging.getLogger(name).addFilter(is_of_another_thread)
        try:
            yield
        finally:
            for name in loggers:
                logging.getLogger(name).removeFilter(is_of_another_thread)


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
