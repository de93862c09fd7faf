"""Results as a BIDS derivative: their names, the tables beside each, and the files of the whole dataset."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from eegkit._core.channels import BRAIN_TYPES, Channel
from eegkit._core.components import Exporter
from eegkit._core.context import Context
from eegkit._core.errors import EegkitError, abridge, warnings_to
from eegkit._core.files import open_recording
from eegkit._core.methods_text import methods_text, sentence_of
from eegkit._core.recording import Recording
from eegkit._core.registry import Registry, offers
from eegkit._core.staging import claim, staged
from eegkit._core.text import decode_text, spreadsheet_text
from eegkit._core.version import VERSION
from eegkit.dsp.electrodes import electrode_labels, show_shafts

SUFFIXES = (".vhdr", ".edf", ".bdf", ".set")
_BIDS_VERSION = "1.10.0"
_ENTITIES = ("sub", "ses", "task", "acq", "run")
_ENTITY = re.compile(r"(?:^|_)(sub|ses|task|acq|run)-([^_.]+)", re.IGNORECASE)
_TYPES = {"stim": "TRIG", "loop": "MISC"}
# What stays true of a recording when it is cleaned.
_INHERITED = re.compile(
    r"Task.*|Instructions|Cog.*|Institution.*|Manufacturer.*|Cap.*|Electrode.*|SoftwareVersions|DeviceSerialNumber"
    r"|HardwareFilters|PowerLineFrequency|i?EEG(Ground|PlacementScheme|Reference)|HeadCircumference"
)
_SPACES = {"eeg": ("EEG", "CapTrak"), "ieeg": ("iEEG", "Other")}
_IGNORED = "*.html\n*.review.toml\nsummary*.csv\n"
_EVENT_COLUMNS = {
    "trial_type": "The event's label. One that begins with BAD marks a stretch that is unfit for analysis.",
    "sample": "The event's first sample, counted from 0.",
    "channel": "The channels that it concerns, separated by commas; n/a means all.",
    "score": "A measure by the method that made the event, such as the size of a removed blink.",
}


def derivative_path(source: Path, options: Mapping[str, Any], registry: Registry) -> Path:
    """Without the suffix. A file with no BIDS name is its own subject, unless a folder such as sub-01 holds it."""
    found = {key.lower(): value for part in source.absolute().parts[-4:] for key, value in _ENTITY.findall(part)}
    if "sub" not in found:
        found["sub"] = source.stem
    labels = {"task": "unknown"} | {key: re.sub("[^A-Za-z0-9]", "", value) or "x" for key, value in found.items()}
    if not labels.get("run", "0").isdigit():
        labels["acq"] = labels.get("acq", "") + labels.pop("run")
    parts = [f"{key}-{labels[key]}" for key in _ENTITIES if key in labels]
    kind = _datatype(source, options, registry)
    return Path(*parts[: 1 + ("ses" in labels)], kind, "_".join([*parts, "desc-clean", kind]))


def _datatype(source: Path, options: Mapping[str, Any], registry: Registry) -> str:
    if named := re.search(r"_(i?eeg)$", source.stem.lower()):
        return named[1]
    with suppress(Exception), warnings_to(lambda repeated_on_opening: None):  # Its job will report the fault.
        brain = [c for c in open_recording(source, options, registry).channels if c.type in BRAIN_TYPES]
        on_scalp = [channel.type == "eeg" for channel in brain]
        if 2 * sum(on_scalp) < len(brain) or show_shafts(electrode_labels([c.name for c in brain], on_scalp)):
            return "ieeg"
    return "eeg"


class WithSidecars(Exporter):
    """Another exporter's file, and the tables that BIDS wants beside it."""

    name: ClassVar[str] = "bids"

    inner: Exporter
    source: Path

    def write(self, recording: Recording, path: Path, context: Context) -> None:
        stem, _, kind = path.stem.rpartition("_")
        recording = _with_safe_names(recording, context)
        # The sidecars keep these.
        plain = recording.replace(history=(), events=[replace(event, score=None) for event in recording.events])
        # First, so that the exporter sees it, and does not warn of losses that the tables make up for.
        _write_table(path.with_name(f"{stem}_channels.tsv"), map(_channel_row, recording.channels))
        self.inner.write(plain, path, context)
        _write_json(path.with_suffix(".json"), self._description(recording, stem, kind, context.registry))
        if rows := _event_rows(recording):
            _write_table(path.with_name(f"{stem}_events.tsv"), rows)
            columns = {name: {"Description": text} for name, text in _EVENT_COLUMNS.items()}
            _write_json(path.with_name(f"{stem}_events.json"), columns)
        _write_electrodes(recording, path.with_name(stem), kind)

    def _description(self, recording: Recording, stem: str, kind: str, registry: Registry) -> dict[str, Any]:
        reference = "iEEGReference" if kind == "ieeg" else "EEGReference"
        described = {"TaskName": dict(_ENTITY.findall(stem))["task"], reference: "n/a", "PowerLineFrequency": "n/a"}
        described |= _inherited(self.source)
        methods, filters = offers(registry, "method"), {}
        for number, entry in enumerate(recording.history, 1):
            if (offer := methods.get(entry.method)) and offer.hook == "eegkit_referencing_methods":
                described[reference] = sentence_of(entry, registry)[0]
            elif offer and offer.value.is_filter:
                filters[f"{number}. {entry.method}"] = entry.shown_findings
            described["PowerLineFrequency"] = entry.findings.get("mains_hz", described["PowerLineFrequency"])
        paragraph, references = methods_text(recording, registry)
        types = [channel.type for channel in recording.channels]
        counts = {f"{own.upper()}ChannelCount": types.count(own) for own in (*BRAIN_TYPES, "ecg", "eog", "emg")}
        steps = [
            {"method": e.method, "parameters": e.parameters, "findings": e.shown_findings} for e in recording.history
        ]
        return described | {
            "SamplingFrequency": recording.rate,
            "SoftwareFilters": filters or "n/a",
            "RecordingDuration": recording.duration,
            "RecordingType": "discontinuous" if len(recording.segments) > 1 else "continuous",
            **{key: count for key, count in counts.items() if count},
            "Description": paragraph or "Converted by eegkit, and not processed.",
            "eegkit": {
                "source": self.source.name,
                "history": steps,
                "references": references,
                "warnings": recording.warnings,
            },
        }


def _inherited(source: Path) -> dict[str, Any]:
    """From the source's own sidecar and those above it, as far as their entities are the source's."""
    if not source.stem.endswith("eeg"):
        return {}
    entities, found = set(source.stem.split("_")), dict[str, Any]()
    for folder in reversed(source.absolute().parents[:4]):
        for file in sorted(folder.glob(f"*{source.stem.rpartition('_')[2]}.json"), key=lambda file: len(file.name)):
            with suppress(OSError, ValueError, AttributeError):
                if entities.issuperset(file.stem.split("_")):
                    found |= {
                        k: v for k, v in json.loads(decode_text(file.read_bytes())).items() if _INHERITED.fullmatch(k)
                    }
    return found


def _with_safe_names(recording: Recording, context: Context) -> Recording:
    """A name must be the same in the data file and in the table, where a spreadsheet must not run it."""
    names = {channel.name: _text(channel.name) for channel in recording.channels}
    if not (changed := [name for name, new in names.items() if name != new]):
        return recording
    context.warn(f"these channel names were changed, so that they stay text in a table: {abridge(changed)}.")
    return recording.replace(
        channels=[replace(channel, name=names[channel.name]) for channel in recording.channels],
        events=[replace(e, channels=tuple(names.get(name, name) for name in e.channels)) for e in recording.events],
    )


def _channel_row(channel: Channel) -> dict[str, Any]:
    return {
        "name": channel.name,
        "type": _TYPES.get(channel.type, channel.type.upper()),
        "units": _text(channel.unit.replace("uV", "µV")),
        "low_cutoff": None,
        "high_cutoff": None,
        "status": "bad" if channel.bad else "good",
    }


def _event_rows(recording: Recording) -> list[dict[str, Any]]:
    rows = [(e.sample, e.duration, e.label, ",".join(e.channels), e.score) for e in recording.events]
    # Readers take the events from this table alone, and MNE neither filters nor cuts epochs across these two.
    rows += [(s.start, 0, f"{word} boundary", "", None) for s in recording.segments[1:] for word in ("BAD", "EDGE")]
    return [
        {"onset": round(sample / recording.rate, 9), "duration": round(duration / recording.rate, 9)}
        | dict(zip(_EVENT_COLUMNS, (_text(label), sample, _text(channels), score), strict=True))
        for sample, duration, label, channels, score in sorted(rows, key=lambda row: row[0])
    ]


def _write_electrodes(recording: Recording, stem: Path, kind: str) -> None:
    """They are required for contacts, even without positions."""
    electrodes = [channel for channel in recording.channels if channel.type in BRAIN_TYPES]
    if not electrodes or (kind == "eeg" and not any(channel.position for channel in electrodes)):
        return
    space = _SPACES[kind][1]
    name = stem.name.replace("_desc-clean", f"_space-{space}")  # BIDS allows these files no description.
    rows = ({"name": c.name} | dict(zip("xyz", c.position or [None] * 3, strict=True)) for c in electrodes)
    _write_table(
        stem.with_name(f"{name}_electrodes.tsv"), (row | ({"size": None} if kind == "ieeg" else {}) for row in rows)
    )
    _write_json(stem.with_name(f"{name}_electrodes.json"), {"SpatialReference": "orig"})


def check_dataset(folder: Path) -> None:
    with suppress(FileNotFoundError):
        text = decode_text((folder / "dataset_description.json").read_bytes())
        if not re.search(r'"DatasetType"\s*:\s*"derivative"', text):
            raise EegkitError("this is a raw BIDS dataset. Give -o a folder within it, such as derivatives/eegkit.")


def write_dataset(folder: Path) -> None:
    """Files that exist are the user's, and stay; only subjects that are missing are added to their table."""
    description = {
        "Name": "EEG cleaned by eegkit",
        "BIDSVersion": _BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "eegkit", "Version": VERSION}],
    }
    texts = {
        "dataset_description.json": json.dumps(description, indent=2) + "\n",
        ".bidsignore": _IGNORED,
        "README": "EEG recordings that eegkit has cleaned.\n\nThe JSON file beside each recording says what was done "
        "to it, with parameters and references.\nindex.html shows the whole study, and summary.csv has its figures.\n",
    }
    # BIDS has one coordinate system for all runs of a session.
    for kind, (prefix, space) in _SPACES.items():
        system = {"System": space, "Units": "m", "SystemDescription": "As in the source: x right, y forward, z up."}
        for place in {path.parent.relative_to(folder) for path in folder.glob(f"sub-*/**/{kind}/*_electrodes.tsv")}:
            name = "_".join([*place.parts[:-1], f"space-{space}", "coordsystem.json"])
            texts[str(place / name)] = json.dumps({f"{prefix}Coordinate{k}": v for k, v in system.items()}, indent=2)
    with claim(table := folder / "participants.tsv"):
        for name in (name for name in texts if not os.path.lexists(folder / name)):
            with staged(folder / name, (), overwrite=False) as temporary:
                temporary.write_text(texts[name], encoding="utf-8")
        lines = decode_text(table.read_bytes()).splitlines() if table.exists() else ["participant_id"]
        listed = {line.partition("\t")[0] for line in lines}
        if new := sorted(
            path.name for path in folder.glob("sub-*/") if path.name not in listed and any(path.rglob("sub-*"))
        ):
            with staged(table, (), overwrite=True) as temporary:
                lines += (name + "\tn/a" * lines[0].count("\t") for name in new)
                temporary.write_text("\n".join([*lines, ""]), encoding="utf-8", newline="\n")


def _text(text: str) -> str:
    return spreadsheet_text(text.replace("\t", " ").replace('"', "'"))


def _write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    listed: Sequence[Mapping[str, Any]] = list(rows)
    lines = [
        list(listed[0]),
        *(["n/a" if cell in (None, "") else str(cell) for cell in row.values()] for row in listed),
    ]
    path.write_text("".join("\t".join(line) + "\n" for line in lines), "utf-8", "replace", newline="\n")


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8", newline="\n")
