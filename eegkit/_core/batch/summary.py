"""The table with a row for each recording of a folder of results, and a recording's figures for it."""

import csv
import os
import statistics
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from eegkit._core.batch.inputs import BatchJob
from eegkit._core.batch.ledger import Ledger, Stamps, absolute, stamps
from eegkit._core.batch.outcome import Outcome
from eegkit._core.channels import BRAIN_TYPES
from eegkit._core.errors import blame
from eegkit._core.recording import Recording
from eegkit._core.staging import claim, staged
from eegkit._core.text import spreadsheet_text
from eegkit.dsp.arrays import covered_length

_COLUMNS = ("input", "output", "status", "error", "warnings", "seconds", "version")

_GLIMPSES = 8
_GLIMPSE_SECONDS = 2.0


def write_summary(folder: Path, jobs: Sequence[BatchJob], outcomes: Mapping[Path, Outcome]) -> Path:
    """The rows of this batch, and those of the other batches that wrote to this folder."""
    ledger = Ledger(folder)
    with blame(folder / "summary.csv"), claim(folder / "summary.csv"):
        rows = _rows(folder, ledger, jobs, outcomes)
        keys = list(dict.fromkeys([*_COLUMNS, *(key for row in rows for key in row)]))
        steps = [key.partition(".")[0] for key in keys]
        columns = sorted(keys, key=lambda key: steps.index(key.partition(".")[0]))
        path, present = next(_free_names(folder, ledger, {job.target for job in jobs}))

        def remember(files: list[Path]) -> None:
            ledger.put("summary", path, {"outputs": stamps(files), "replaced": present})

        with (
            staged(path, (), overwrite=bool(present), before_placing=remember) as temporary,
            temporary.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file,
        ):
            writer = csv.writer(file)
            table: list[list[Any]] = [columns, *([row.get(column) for column in columns] for row in rows)]
            for cells in table:
                writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return path


def _rows(
    folder: Path, ledger: Ledger, jobs: Sequence[BatchJob], outcomes: Mapping[Path, Outcome]
) -> list[dict[str, Any]]:
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for entry in ledger.entries("result"):
        if (folder / entry["output"]).exists():
            known = {key: entry[key] for key in ("warnings", "seconds", "version")}
            rows[entry["output"], entry["source"]] = {"status": "done", **known, **entry["figures"]}
    for entry in ledger.entries("failure"):
        if Path(entry["source"]).exists():
            rows[entry["output"], entry["source"]] = {"status": "failed", "error": entry["error"]}
    for job in jobs:
        key = job.target.relative_to(folder).as_posix(), str(absolute(job.source))
        if not (outcome := outcomes.get(job.target)):
            rows[key] = {"status": "not run"}
        elif outcome.error:
            rows[key] = {"status": "failed", "error": outcome.error, "warnings": outcome.warnings}
        else:
            rows[key] = rows.get(key, {}) | {"status": outcome.status, "error": None}
    return [
        row | {"input": source, "output": name, "warnings": " | ".join(row.get("warnings", ()))}
        for (name, source), row in sorted(rows.items())
    ]


def _free_names(folder: Path, ledger: Ledger, taken: set[Path]) -> Iterator[tuple[Path, Stamps]]:
    """A table that the user made or edited, or that a spreadsheet holds open, is left alone."""
    for number in count(1):
        path = folder / f"summary{f'-{number}' * (number > 1)}.csv"
        if path in taken:
            continue
        if not os.path.lexists(path):
            yield path, {}
        with suppress(OSError):
            path.open("r+b").close()
            present, entry = stamps([path]), ledger.get("summary", path) or {}
            if present in (entry.get("outputs"), entry.get("replaced")):
                yield path, present


def quality_figures(original: Recording, result: Recording) -> dict[str, Any]:
    marks = (event for event in result.events if event.label.upper().startswith("BAD"))
    bad = [(event.sample, min(event.sample + event.duration, result.n_samples)) for event in marks]
    figures: dict[str, Any] = {
        "channels": len(result.channels),
        "rate_hz": result.rate,
        "duration_s": round(result.n_samples / result.rate, 3),
        "bad_channels": sum(channel.bad for channel in result.channels),
        "bad_time_percent": round(100 * covered_length(bad) / result.n_samples, 2),
        "amplitude_before_uV": _amplitude(original),
        "amplitude_after_uV": _amplitude(result),
    }
    seen: Counter[str] = Counter()
    for entry in result.history[len(original.history) :]:
        seen[entry.method] += 1
        step = entry.method + f"#{seen[entry.method]}" * (seen[entry.method] > 1)
        figures |= _flattened(step, entry.findings)
    return figures


def _amplitude(recording: Recording) -> float | None:
    """The median standard deviation of the good brain channels in a few stretches, which spares a whole pass."""
    rows = [row for row, channel in enumerate(recording.channels) if channel.type in BRAIN_TYPES and not channel.bad]
    length = min(recording.n_samples, max(2, round(_GLIMPSE_SECONDS * recording.rate)))
    starts = {(2 * glimpse + 1) * (recording.n_samples - length) // (2 * _GLIMPSES) for glimpse in range(_GLIMPSES)}
    spreads = []
    for start in sorted(starts):
        samples = recording.get(start, start + length, rows)
        spreads += samples[np.isfinite(samples).all(1)].std(1, dtype=np.float64).tolist()
    return float(f"{statistics.median(spreads):.4g}") if spreads else None


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A cell for each finding. Tables in a list, such as a scanner's runs, give their count and a cell for each key."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flattened(f"{name}.{key}", item)
    elif isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        yield name, len(value)
        for key in dict.fromkeys(key for item in value for key in item):
            items = [item[key] for item in value if item.get(key) is not None]
            numeric = items and all(isinstance(item, int | float) for item in items)
            yield from _flattened(f"{name}.{key}", statistics.median(items) if numeric else list(map(_cell, items)))
    else:
        yield name, _cell(value)


def _cell(value: Any) -> Any:
    return "; ".join(str(_cell(item)) for item in value) or None if isinstance(value, list) else value
