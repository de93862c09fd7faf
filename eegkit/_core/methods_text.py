"""A paragraph for a paper's methods, from a recording's history. Each step supplies its sentence and citations."""

from eegkit._core.components import configure, generic_sentence
from eegkit._core.errors import counted
from eegkit._core.recording import HistoryEntry, Recording
from eegkit._core.registry import Registry, default_registry
from eegkit._core.review.file import is_review

_DECISIONS = {
    "channel": ("channel was declared good or bad", "channels were declared good or bad"),
    "mark": ("stretch was marked as bad", "stretches were marked as bad"),
    "unmark": ("bad stretch was unmarked", "bad stretches were unmarked"),
    "restore": ("removal was undone", "removals were undone"),
    "beat": ("heartbeat was corrected", "heartbeats were corrected"),
    "component": ("ICA component was decided on", "ICA components were decided on"),
}


def methods_text(recording: Recording, registry: Registry | None = None) -> tuple[str, list[str]]:
    """The paragraph, and its references in alphabetical order. Both are empty without a history."""
    if not recording.history:
        return "", []
    versions = " and ".join(dict.fromkeys(entry.version for entry in recording.history))
    sentences, references = [f"The recording was processed with eegkit {versions}."], set[str]()
    for entry in recording.history:
        sentence, cited = sentence_of(entry, registry or default_registry())
        sentences.append(sentence)
        references.update(cited)
    return " ".join(filter(None, sentences)), sorted(references, key=str.casefold)


def sentence_of(entry: HistoryEntry, registry: Registry) -> tuple[str, list[str]]:
    if is_review(entry):
        return _of_review(entry), []
    try:
        step = configure(registry.get("method", entry.method), entry.parameters)
        sentence = str(step.methods_sentence(entry.findings))
        return sentence, [str(full) for short, full in step.methods_citations.items() if short in sentence]
    except Exception:  # Its plugin is gone, or is no longer the one that left these findings.
        return generic_sentence(entry.method, entry.parameters), []


def _of_review(entry: HistoryEntry) -> str:
    applied, own = entry.findings.get("_applied", {}), entry.findings.get("_exceptions", [])
    parts = [counted(applied[kind], *words) for kind, words in _DECISIONS.items() if applied.get(kind)]
    parts += [f"it was given settings of its own for {' and '.join(own)}"] * bool(own)
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
    return f"In a review of this recording, {listed}." * bool(parts)
