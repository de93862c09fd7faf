"""The table with a row for each recording of a folder of results, and a recording's figures for it."""

import csv
import io
import math
import os
import statistics
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from eegkit._core.bad_stretches import BadStretches
from eegkit._core.batch.index import index_page
from eegkit._core.batch.inputs import BatchJob
from eegkit._core.batch.ledger import Ledger, Stamps, absolute, stamps
from eegkit._core.batch.outcome import Outcome
from eegkit._core.channels import BRAIN_TYPES
from eegkit._core.context import Context
from eegkit._core.errors import blame
from eegkit._core.recording import Recording, Samples
from eegkit._core.runtime import Runtime
from eegkit._core.staging import claim, staged
from eegkit._core.text import spreadsheet_text
from eegkit.dsp.kernels import window_variances

_COLUMNS = ("input", "output", "status", "error", "warnings", "seconds", "version")


def write_summary(folder: Path, jobs: Sequence[BatchJob], outcomes: Mapping[Path, Outcome]) -> tuple[Path, Path]:
    """The table and the page, with the rows of this batch and of the other batches that wrote to this folder."""
    ledger, taken = Ledger(folder), {job.target for job in jobs}

    def place(name: str, text: str, encoding: str) -> Path:
        path, present = next(_free_names(folder / name, ledger, taken))

        def remember(files: list[Path]) -> None:
            ledger.put("summary", path, {"outputs": stamps(files), "replaced": present})

        with staged(path, (), overwrite=bool(present), before_placing=remember) as temporary:
            temporary.write_text(text, encoding, "backslashreplace", newline="")
        return path

    with blame(folder / "summary.csv"), claim(folder / "summary.csv"):
        rows = _rows(folder, ledger, jobs, outcomes)
        table = place("summary.csv", _as_csv(rows), "utf-8-sig")
        return table, place("index.html", index_page(rows, absolute(folder).name, table.name), "utf-8")


def _as_csv(rows: list[dict[str, Any]]) -> str:
    keys = list(dict.fromkeys([*_COLUMNS, *(key for row in rows for key in row if key != "report")]))
    steps = [key.partition(".")[0] for key in keys]
    columns = sorted(keys, key=lambda key: steps.index(key.partition(".")[0]))
    table: list[list[Any]] = [columns]
    for row in (row | {"warnings": " | ".join(row["warnings"])} for row in rows):
        table.append([row.get(column) for column in columns])
    text = io.StringIO()
    csv.writer(text).writerows([spreadsheet_text(c) if isinstance(c, str) else c for c in cells] for cells in table)
    return text.getvalue()


def _rows(
    folder: Path, ledger: Ledger, jobs: Sequence[BatchJob], outcomes: Mapping[Path, Outcome]
) -> list[dict[str, Any]]:
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for entry in ledger.entries("result"):
        if (folder / entry["output"]).exists():
            known = {key: entry[key] for key in ("warnings", "seconds", "version")}
            pages = (PurePosixPath(entry["output"]).with_name(name) for name in entry["report"])
            known["report"] = next((str(page) for page in pages if (folder / page).exists()), None)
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
        row | {"input": source, "output": name, "warnings": row.get("warnings", ())}
        for (name, source), row in sorted(rows.items())
    ]


def _free_names(usual: Path, ledger: Ledger, taken: set[Path]) -> Iterator[tuple[Path, Stamps]]:
    """A file that the user made or edited, or that a spreadsheet holds open, is left alone."""
    for number in count(1):
        path = usual.with_stem(usual.stem + f"-{number}" * (number > 1))
        if path in taken:
            continue
        if not os.path.lexists(path):
            yield path, {}
        with suppress(OSError):
            path.open("r+b").close()
            present, entry = stamps([path]), ledger.get("summary", path) or {}
            if present in (entry.get("outputs"), entry.get("replaced")):
                yield path, present


class QualityFigures:
    """The result's amplitudes are taken as `watched` is written, which spares its lazy steps a second pass."""

    def __init__(self, original: Recording, result: Recording, runtime: Runtime) -> None:
        self._original, self._result = original, result
        self._before, self._after = _Amplitudes(original), _Amplitudes(result)
        self.watched = self._after.watched
        with Context("measuring the input", runtime) as context:
            for _ in context.map_pieces(self._before.watched, lambda *_: None):
                pass

    def cells(self) -> dict[str, Any]:
        result, entries = self._result, self._result.history[len(self._original.history) :]
        listed = (entry.findings.get("rebuilt") for entry in entries)
        rebuilt = {str(name) for names in listed if isinstance(names, list) for name in names}
        figures: dict[str, Any] = {
            "channels": len(result.channels),
            "rate_hz": result.rate,
            "duration_s": round(result.n_samples / result.rate, 3),
            "bad_channels": len(rebuilt.union(channel.name for channel in result.channels if channel.bad)),
            "bad_time_percent": round(100 * BadStretches(result).seconds() * result.rate / result.n_samples, 2),
            "amplitude_before_uV": self._before.rms,
            "amplitude_after_uV": self._after.rms,
            "largest_second_after_uV": self._after.largest,
        }
        seen: Counter[str] = Counter()
        for entry in entries:
            seen[entry.method] += 1
            step = entry.method + f"#{seen[entry.method]}" * (seen[entry.method] > 1)
            figures |= _flattened(step, entry.shown_findings)
        return figures


class _Amplitudes:
    """Of the good brain channels, in each second about its mean, over all that is read from `watched`."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._sums = recording, dict[tuple[int, int, int], tuple[float, int, float]]()
        self._good = np.array([channel.type in BRAIN_TYPES and not channel.bad for channel in recording.channels])
        self._gaps = np.array([segment.start for segment in recording.segments])
        self.watched = recording.replace(read=self._read)

    def _read(self, start: int, stop: int, rows: list[int]) -> Samples:
        samples = self._recording.get(start, stop, rows)
        seconds = np.linspace(start, stop, max(1, int((stop - start) / self._recording.rate)) + 1).astype(np.int64)
        edges = np.union1d(seconds, self._gaps[(self._gaps > start) & (self._gaps < stop)]) - start
        power = window_variances(samples, edges)[0][self._good[rows]]
        lengths = np.isfinite(power) * np.diff(edges)
        power[lengths == 0] = 0
        self._sums[start, stop, rows[0]] = float(np.sum(power * lengths)), int(lengths.sum()), power.max(initial=0)
        return samples

    @property
    def rms(self) -> float | None:
        count = sum(count for _, count, _ in self._sums.values())
        return float(f"{math.sqrt(math.fsum(sums[0] for sums in self._sums.values()) / count):.4g}") if count else None

    @property
    def largest(self) -> float | None:
        return None if self.rms is None else float(f"{math.sqrt(max(sums[2] for sums in self._sums.values())):.4g}")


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
