"""Errors and warnings, and the wording that they share."""

import difflib
import re
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_NOTE = "eegkit was at: "
# The share of letters in common from which a name may be a slip for another: one wrong of three still is.
_NEAR = 0.65
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_asides: ContextVar[tuple[tuple[type[Warning], str, list[str]], ...]] = ContextVar("asides", default=())


class EegkitError(Exception):
    """A problem that the user can fix. The message names the file or step, the cause and the remedy."""

    _blamed = False


class EegkitWarning(UserWarning):
    """Something to know before trusting a result. It is also kept in `Recording.warnings`."""


def emit(messages: Iterable[str]) -> None:
    for message in messages:
        if listener := _listener.get():
            listener(message)
        else:
            warnings.warn(message, EegkitWarning, stacklevel=3)


@contextmanager
def warnings_to(listener: Callable[[str], None] | None) -> Iterator[None]:
    """Send this thread's warnings there, or with None to Python's warnings, whose filters all threads share."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class _OfThisThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return any(issubclass(category, wanted) for wanted, _, _ in _asides.get())


class _SetAside(Warning, metaclass=_OfThisThread):
    """In a filter, it stands for the categories that the warning thread takes aside, and so for none in any other."""


class _Gatherer:
    """Takes the place of `warnings.showwarning`, and passes on what no `warnings_aside` of the thread wants."""

    def __init__(self, show: Callable[..., None]) -> None:
        self._show = show

    def __call__(self, message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        for wanted, containing, heard in _asides.get():
            if issubclass(category, wanted) and containing in str(message):
                return heard.append(str(message))
        return self._show(message, category, *place, **more)


@contextmanager
def warnings_aside(category: type[Warning] = EegkitWarning, containing: str = "") -> Iterator[list[str]]:
    """Yield a list that gathers such warnings of this thread, which are then neither shown nor raised."""
    # `warnings.catch_warnings` would take those of every thread. Libraries copy, check and pickle the filters, so ours
    # is an ordinary one: a compiled pattern and a class. It and the gatherer do nothing where no thread listens.
    heard: list[str] = []
    filters: Any = warnings.filters
    entry = ("always", re.compile(f"(?s).*{re.escape(containing)}"), _SetAside, None, 0)
    if not isinstance(warnings.showwarning, _Gatherer):
        warnings.showwarning = _Gatherer(warnings.showwarning)
    filters.insert(0, entry)
    token = _asides.set(((category, containing, heard), *_asides.get()))
    try:
        # eegkit's own must come this way too, not go to a runtime's callback.
        with warnings_to(None if issubclass(EegkitWarning, category) else _listener.get()):
            yield heard
    finally:
        _asides.reset(token)
        with suppress(ValueError):
            filters.remove(entry)


def explain(error: BaseException) -> str:
    """Any error as a message for a user."""
    if isinstance(error, EegkitError):
        return str(error)
    notes = getattr(error, "__notes__", ())
    subject = "".join(f"{note.removeprefix(_NOTE)}: " for note in notes if note.startswith(_NOTE))
    if isinstance(error, MemoryError):
        return f"{subject}the memory ran out. Lower --memory or --jobs."
    frames = traceback.extract_tb(error.__traceback__)
    line = f", in line {frames[-1].lineno} of {frames[-1].filename}" if frames else ""
    return f"{subject}it failed unexpectedly ({type(error).__name__}: {error}{line}). Report this to its author."


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists the valid ones."""
    by_folded = {option.casefold(): option for option in valid}
    given = str(name).casefold()
    # A short word may sit inside an unrelated one, as asr does in fastr.
    alike = [
        option for option in by_folded if option[:1] == given[:1] or abs(len(option) - len(given)) < len(given) / 2
    ]
    if nearest := difflib.get_close_matches(given, alike, n=1, cutoff=_NEAR):
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    if not by_folded:
        return "There is none to choose from."
    return f"Choose from: {abridge(by_folded.values(), 24)}."


def counted(number: int, one: str, several: str = "") -> str:
    """As in "1 event" and "2 events"."""
    return f"{number} {one if number == 1 else several or f'{one}s'}"


def abridge(names: Iterable[str], most: int = 8) -> str:
    """The first names for a message, and the count of the rest, as in "Fz, Cz and 3 more"."""
    listed = list(names)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


@contextmanager
def blame(subject: object, *, alone: bool = False) -> Iterator[None]:
    """Put the file or step in front of any error from within, so that plugins need not.

    With `alone` no caller is put in front of it in turn: whoever asked for a lazy read is not to blame for it.
    """
    try:
        yield
    except EegkitError as error:
        if not (error._blamed or str(error).startswith(f"{subject}:")):
            error.args = (f"{subject}: {error}",)
        error._blamed |= alone
        raise
    except OSError as error:
        place = f" ({error.filename})" if error.filename and str(error.filename) != str(subject) else ""
        explained = EegkitError(
            f"{subject}: {error.strerror or error}{place}. Check the path, its permissions and the free disk space."
        )
        explained._blamed = alone
        raise explained from error
    except Exception as error:  # It keeps its type: it may be a callback's, and a plugin's author needs the traceback.
        if not any(note.startswith(_NOTE) for note in getattr(error, "__notes__", ())):
            error.add_note(f"{_NOTE}{subject}")
        raise
