"""The terminal: messages, progress bars and the summary of a history. Users' text is never read as markup."""

from __future__ import annotations

import os
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TextIO

from eegkit._core.text import format_finding

if TYPE_CHECKING:
    from eegkit._core.recording import HistoryEntry, Recording
    from eegkit._core.runtime import Runtime

_MOST_LISTED = 8
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")


def say(text: str, *, wrap: bool = False, bold: bool = False, underline: bool = False) -> None:
    """Not through rich, whose import would take a tenth of a quick command's time."""
    lines = _lines(text) if wrap else [text]
    sys.stdout.write(_styled("\n".join(lines), sys.stdout, bold=bold or None, underline=underline or None) + "\n")
    sys.stdout.flush()


def show_error(message: str) -> None:
    _complain("error: ", "red", message)


def show_warning(message: str) -> None:
    _complain("warning: ", "yellow", message)


def _complain(word: str, colour: str, message: str) -> None:
    # While progress bars show, rich stands in for the stream, and puts this above them.
    sys.stderr.write(f"{_styled(word, sys.stderr, fg=colour, bold=True)}{_styled(message, sys.stderr)}\n")
    sys.stderr.flush()


def show_rows(rows: Iterable[tuple[str, str]], indent: int = 2) -> None:
    """Names and their texts in two columns. Lines are wrapped on a terminal, and left whole for a pipe."""
    listed = list(rows)
    left = indent + max((len(name) for name, _ in listed), default=0) + 2
    for name, text in listed:
        for number, line in enumerate(_lines(text, left)):
            heading = _styled((" " * indent + ("" if number else name)).ljust(left * bool(line)), sys.stdout, bold=True)
            sys.stdout.write(f"{heading}{_styled(line, sys.stdout)}".rstrip() + "\n")
    sys.stdout.flush()


def _lines(text: str, margin: int = 0) -> list[str]:
    lines = text.splitlines() or [""]
    if not _is_terminal(sys.stdout):
        return lines
    width = max(20, shutil.get_terminal_size().columns - margin)
    return [part for line in lines for part in textwrap.wrap(line, width) or [""]]


def _is_terminal(stream: TextIO) -> bool:
    return stream.isatty() or bool(os.environ.get("FORCE_COLOR"))


def _styled(text: str, stream: TextIO, **style: Any) -> str:
    """Without the control codes that a label may hold."""
    text = _CONTROL.sub("", text)
    if not (any(style.values()) and _is_terminal(stream)) or os.environ.get("NO_COLOR") or sys.platform == "win32":
        return text
    from typer import style as with_codes

    return with_codes(text, **style)


def history_rows(history: Iterable[HistoryEntry]) -> list[tuple[str, str]]:
    return [(entry.method, _findings(entry.shown_findings or entry.parameters)) for entry in history]


def _findings(findings: Mapping[str, Any]) -> str:
    """Simple findings on one line; then a line for each of a list of tables, such as a scanner's runs."""
    simple, lines = {}, []
    for key, value in findings.items():
        if value and isinstance(value, list) and all(isinstance(item, Mapping) for item in value):
            lines += [
                f"{key.removesuffix('s')} ({n} of {len(value)}) - {_line(item)}"
                for n, item in enumerate(value[:_MOST_LISTED], 1)
            ]
            lines += [f"and {len(value) - _MOST_LISTED} more {key}"] * (len(value) > _MOST_LISTED)
        else:
            simple[key] = value
    return "\n".join(filter(None, [*lines, _line(simple)]))


def _line(findings: Mapping[str, Any]) -> str:
    known = ((key, value) for key, value in findings.items() if value not in (None, [], {}))
    parts = (format_finding(*finding, most=_MOST_LISTED) for finding in known)
    line = "; ".join(f"{name}: {text} {unit}".rstrip() for name, text, unit in parts)
    return line.replace(" µV", " uV")  # Not every terminal has the letter.


class Terminal:
    """For a command: `runtime` draws progress bars, and `summarise` prints what each step found."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime

    def summarise(self, recording: Recording) -> None:
        show_rows(history_rows(recording.history))


@contextmanager
def terminal(runtime: Runtime | None = None, *, quiet: bool = False) -> Iterator[Terminal]:
    """Progress bars on standard error, where that is a terminal, for the length of the block."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

    from eegkit._core.runtime import current_runtime

    if runtime is None and current_runtime().progress:  # Called within other work, which shows the progress or cancels.
        yield Terminal(current_runtime())
        return
    errors = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bars = Progress(*columns, console=errors, transient=True, disable=quiet or not errors.is_terminal)
    tasks: dict[str, TaskID] = {}

    def advance(task: str, done: int, total: int) -> None:
        if task not in tasks:
            tasks[task] = bars.add_task(task)
        bars.update(tasks[task], completed=done, total=total)

    with bars:
        yield Terminal(replace(runtime or current_runtime(), progress=advance))
