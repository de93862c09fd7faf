"""The first section, on what the reader must decide, and the paragraph for a paper's methods."""

from collections.abc import Iterator

from eegkit import methods_text
from eegkit.plugin import abridge, counted
from eegkit_viewer.findings import rebuilt_channels, removal_labels
from eegkit_viewer.report.markup import Code
from eegkit_viewer.report.subject import Subject, name_of


def to_decide(subject: Subject) -> Iterator[object]:
    if not subject.result.history:
        return
    rows = [{"question": question, "found": found} for question, found in _questions(subject)]
    yield rows or "No channel or stretch was marked, and no single removal was made. Check the traces and the spectra."
    if subject.result.files and subject.result.files[0].suffix.lower() == ".parquet":
        yield "Decide in the viewer's panel Review, and then repeat the run:"
        yield Code(" ".join(["eegkit view", *(name_of(own) for own in (subject.original, subject.result) if own)]))


def _questions(subject: Subject) -> Iterator[tuple[str, str]]:
    result = subject.result
    for entry in result.history:
        if left := entry.findings.get("not_applied"):
            yield "Do these decisions still matter? They no longer fit.", abridge(left, 4)
    if bad := [channel.name for channel in result.channels if channel.bad]:
        yield "Are these channels bad?", abridge(bad)
    if rebuilt := rebuilt_channels(result):
        yield "Were these channels bad? They were interpolated.", abridge(rebuilt)
    for label in dict.fromkeys(event.label for event in subject.marked):
        yield f"Are the stretches {label} bad?", _events(subject, label)
    for label in removal_labels(result, subject.registry):
        if any(event.label == label for event in result.events):
            yield f"Did a removal labelled {label} take brain activity?", _events(subject, label)
    for findings in (entry.findings for entry in result.history if "_components" in entry.findings):
        numbers = abridge(map(str, findings["numbers_removed"]))
        yield "Which ICA components are artifacts?", f"removed: {f'numbers {numbers}' if numbers else 'none'}"


def _events(subject: Subject, label: str) -> str:
    events = [event for event in subject.result.events if event.label == label]
    first = events[0].sample / subject.rate
    return f"{counted(len(events), 'event')}, {subject.seconds(events):.4g} s in all, from {first:.1f} s on"


def methods(subject: Subject) -> Iterator[object]:
    paragraph, references = methods_text(subject.result, subject.registry)
    yield from filter(None, [paragraph, *references])
