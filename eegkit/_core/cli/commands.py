"""What the commands print: what a file holds, and what is installed."""

import json
from collections import Counter, defaultdict
from typing import Any

import typer

from eegkit._core.channels import Channel
from eegkit._core.cli.display import history_rows, say, show_rows
from eegkit._core.components import own_doc, parameter_rows
from eegkit._core.config import format_config
from eegkit._core.errors import EegkitError, abridge, suggest
from eegkit._core.recording import Recording, outline
from eegkit._core.registry import Registry, offers
from eegkit._core.store import describe

_KINDS = ("method", "reader", "exporter")
_HEADINGS = {
    "eegkit_artifact_cleaners": "Artifact cleaners",
    "eegkit_referencing_methods": "Referencing methods",
    "eegkit_steps": "Other steps",
    "eegkit_readers": "Readers",
    "eegkit_exporters": "Exporters",
    "eegkit_separations": "Separation algorithms",
}


def show_recording(recording: Recording) -> None:
    by_type = defaultdict(list)
    for channel in recording.channels:
        by_type[channel.type].append(channel.name)
    labels = Counter(event.label for event in recording.events).most_common()
    gaps = (f"at sample {segment.start} (resumes at {segment.onset:g} s)" for segment in recording.segments[1:])
    rows = [
        ("origin", f"{recording.origin.file} ({recording.origin.format})" if recording.origin else ""),
        ("size", f"{outline(recording)} ({recording.n_samples} samples)"),
        ("start", recording.start_time.isoformat(" ") if recording.start_time else ""),
        *((kind, f"{len(names)}: {abridge(names)}") for kind, names in by_type.items()),
        ("bad", abridge(channel.name for channel in recording.channels if channel.bad)),
        ("gaps", abridge(gaps, 4)),
        ("events", abridge(f"{count} x {label}" for label, count in labels) or "none"),
        *(("step", f"{method} - {findings}") for method, findings in history_rows(recording.history)),
        *(("warning", warning) for warning in recording.warnings),
    ]
    show_rows([row for row in rows if row[1]], indent=0)
    if recording.history:
        say("\nMethods", bold=True)
        show_methods(recording)


def show_channels(recording: Recording) -> None:
    cells = [
        (c.type, c.unit, _reason(c) + "; marked bad" * c.bad + "; the reference" * c.reference)
        for c in recording.channels
    ]
    width = max(len(unit) for _, unit, _ in cells)
    texts = (f"{kind:<4}  {unit:<{width}}  {reason}" for kind, unit, reason in cells)
    show_rows(zip(recording.channel_names, texts, strict=True), indent=0)


def _reason(channel: Channel) -> str:
    return channel.type_reason or "the file states it"


def show_methods(recording: Recording) -> None:
    from eegkit._core.methods_text import methods_text

    paragraph, references = methods_text(recording)
    if not paragraph:
        raise EegkitError("this file keeps no history, so its methods are unknown. Give a result in Parquet.")
    say("\n\n".join(filter(None, [paragraph, "\n".join(references)])), wrap=True)


def show_json(recording: Recording) -> None:
    described = describe(recording)
    for entry, channel in zip(described["channels"], recording.channels, strict=True):
        entry["type_reason"] = _reason(channel)
    typer.echo(json.dumps(described, indent=1))


def show_config(recording: Recording) -> None:
    from eegkit._core.pipeline import steps_in

    # Not through Pipeline, so that it works without the plugins that made the result.
    steps = ({"method": entry.method, **entry.parameters} for entry in steps_in(recording))
    config = format_config(steps, recording.origin.options if recording.origin else {})
    typer.echo(config.encode(), nl=False)  # TOML is UTF-8 in any locale.


def show_all(registry: Registry) -> None:
    offered = [item for kind in (*_KINDS, "separation") for item in sorted(offers(registry, kind).items())]
    for hook, heading in _HEADINGS.items():
        if rows := [(name, _headline(offer.value)) for name, offer in offered if offer.hook == hook]:
            say(heading, underline=True)
            show_rows(rows)
    say("\n`eegkit methods NAME` shows the parameters; `eegkit preset` lists ready pipelines.")


def show_one(registry: Registry, name: str) -> None:
    kinds = [kind for kind in _KINDS if name.lower() in registry.names(kind)]
    if not kinds:
        known = [known for kind in _KINDS for known in registry.names(kind)]
        raise EegkitError(f"there is no method or format '{name}'. {suggest(name, known)}")
    for kind in kinds:
        offer = offers(registry, kind)[name.lower()]
        say(f"{name.lower()} ({kind}, from {offer.plugin})", bold=True)
        say(own_doc(offer.value) + "\n")
        show_rows(parameter_rows(offer.value) or [("", "It takes no parameters.")])


def show_presets(registry: Registry) -> None:
    show_rows((name, registry.get("preset", name).partition("\n")[0].lstrip("# ")) for name in registry.names("preset"))


def _headline(offered: Any) -> str:
    suffixes = " ".join(getattr(offered, "suffixes", ()))
    return (offered.__doc__ or "").strip().partition("\n")[0] + (f" ({suffixes})" if suffixes else "")
