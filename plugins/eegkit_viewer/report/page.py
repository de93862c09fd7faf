"""Put the sections together into one HTML file."""

import os
import threading
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path

import matplotlib.style

import eegkit
from eegkit import EegkitError, Recording, Registry, Runtime
from eegkit.plugin import default_registry, output_file, warnings_aside
from eegkit_viewer.report import drawing
from eegkit_viewer.report.aeeg import aeeg
from eegkit_viewer.report.components import components
from eegkit_viewer.report.decisions import methods, to_decide
from eegkit_viewer.report.markup import Alert, element, render
from eegkit_viewer.report.spectra import maps, spectra
from eegkit_viewer.report.subject import Subject, check, name_of
from eegkit_viewer.report.tables import audit, channels, config, steps
from eegkit_viewer.report.traces import around_event, overview, traces

_FIRST = "To decide"
_SECTIONS = {
    _FIRST: to_decide,
    "Overview": overview,
    "Traces": traces,
    "Spectra": spectra,
    "Maps": maps,
    "Amplitude-integrated EEG": aeeg,
    "Components": components,
    "Audit": audit,
    "Steps": steps,
    "Channels": channels,
    "Methods": methods,
    "Config": config,
}
_LAST = ("Steps", "Channels", "Methods", "Config")
_MOST_BYTES = 9_000_000
_MOST_WARNINGS = 100
_LONGEST_WARNING = 1000
# Matplotlib's style belongs to the whole process.
_DRAWING = threading.RLock()
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    recording: Recording,
    path: str | os.PathLike[str],
    original: Recording | None = None,
    *,
    overwrite: bool = False,
    with_audit: bool = True,
    registry: Registry | None = None,
    runtime: Runtime | None = None,
) -> list[str]:
    """Write the report of a recording, against its original if that is given. Returns the warnings that head it.

    For the audit, the result's steps are run again on an excerpt of the original.
    """
    if not isinstance(recording, Recording) or not isinstance(original, Recording | None):
        raise EegkitError(
            "write_report: give the recording, the path, and then the original. Open files with eegkit.read."
        )
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise EegkitError(f"{path}: the report is an HTML page. End the name in .html.")
    with output_file(path, [*recording.files, *(original.files if original else ())], overwrite) as temporary:
        with warnings_aside() as heard:
            subject = Subject(recording, original, registry or default_registry(), runtime, heard)
            check(subject)
            with _DRAWING, matplotlib.style.context(["default", drawing.STYLE]):
                sections = _sections(subject, with_audit)
        found = list(dict.fromkeys([*recording.warnings, *(original.warnings if original else ()), *heard]))
        # A file's name may hold bytes that are no text.
        temporary.write_text(_page(subject, found, sections), encoding="utf-8", errors="replace")
    return found


def _sections(subject: Subject, with_audit: bool) -> list[tuple[str, str]]:
    """Titles and HTML. The plugins' sections come before the tables, but get only the room that the others leave."""
    sections: list[tuple[str, str]] = []

    def add(title: str, make: Callable[[], object], place: int) -> None:
        room = _MOST_BYTES - sum(len(body.encode(errors="replace")) for _, body in sections)
        if body := _rendered(subject, title, make, room).strip():
            sections.insert(place, (title, body))

    for title, section in _SECTIONS.items():
        if with_audit or section is not audit:
            add(title, partial(section, subject), len(sections))
    last = sum(title in _LAST for title, _ in sections)
    for name in subject.registry.names("report section"):
        make = partial(subject.registry.get("report section", name), subject.result, subject.original)
        add(name[:1].upper() + name[1:], make, len(sections) - last)
    return sections


def _rendered(subject: Subject, title: str, make: Callable[[], object], room: int) -> str:
    try:
        body = render(make(), partial(around_event, subject))
    except Exception as error:  # The other sections still tell whether the cleaning worked.
        cause = (
            str(error)
            if isinstance(error, EegkitError)
            else f"{type(error).__name__}: {str(error).rstrip('.')}. Report this to its author."
        )
    else:
        if len(body.encode(errors="replace")) <= room:
            return body
        cause = "it would take the page beyond 10 MB."
    subject.warn(message := f"The section '{title}' is left out: {cause}"[:_LONGEST_WARNING])
    return render(Alert(message))


def _page(subject: Subject, found: list[str], sections: list[tuple[str, str]]) -> str:
    name = name_of(subject.result)
    lines = [_outline(subject.result)]
    if subject.original:
        lines.append(f"Original: {name_of(subject.original)}, {_outline(subject.original)}")
    links = "".join(f'<a href="#section-{n}">{element("span", title)}</a>' for n, (title, _) in enumerate(sections, 1))
    parts = [
        f'<section id="section-{n}">{element("h2", t)}\n{body}</section>' for n, (t, body) in enumerate(sections, 1)
    ]
    parts.insert(sum(title == _FIRST for title, _ in sections[:1]), _warnings(found))
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            element("title", f"{name}: eegkit report"),
            f"<style>\n{files(__package__).joinpath('style.css').read_text(encoding='utf-8')}</style>\n</head>\n<body>",
            f"<header>{element('h1', name)}{render(lines)}<nav>{links}</nav></header>\n<main>",
            *parts,
            "</main>",
            element("footer", f"Made by eegkit {eegkit.__version__}. Times count recorded samples, so gaps take none."),
            "</body>\n</html>\n",
        ]
    )


def _outline(recording: Recording) -> str:
    kinds = Counter(channel.type for channel in recording.channels)
    gaps = len(recording.segments) - 1
    return (
        f"{len(recording.channels)} channel{'s' * (len(recording.channels) > 1)} "
        f"({', '.join(f'{count} {kind}' for kind, count in kinds.items())}), "
        f"{recording.n_samples / recording.rate:,.1f} s at {recording.rate:g} Hz"
        + f", {gaps} gap{'s' * (gaps > 1)}"
        * bool(gaps)
    )


def _warnings(found: list[str]) -> str:
    if not found:
        text = "No step and no check found a fault. That is no proof: look at the traces and the spectra."
        return f'<section id="warnings">{element("h2", "No warnings")}{render(text)}</section>'
    listed = [text[:_LONGEST_WARNING] for text in found[:_MOST_WARNINGS]]
    listed += [f"and {len(found) - _MOST_WARNINGS} more"] * (len(found) > _MOST_WARNINGS)
    title = element("h2", f"{len(found)} warning{'s' * (len(found) > 1)}")
    items = "".join(element("li", text) for text in listed)
    return f'<section id="warnings" class="some">{title}<ul>{items}</ul></section>'
