"""The sections in text and tables: each step's findings, the channels, and the config that runs the steps again."""

from collections import UserString
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import tomli_w

from eegkit import EegkitError, Pipeline
from eegkit_analysis import auditing
from eegkit_viewer.report.markup import Alert, Code, Folded, Heading, rounded
from eegkit_viewer.report.subject import Subject

_WIDEST_TABLE = 7
_MOST_GRIDS = 8
_LEAST_AUDITED_SECONDS, _AUDITED_SECONDS, _AUDITED_VALUES = 40.0, 120.0, 1 << 23

_COLUMNS = {
    "rms_before": "RMS before",
    "rms_after": "RMS after",
    "rms_difference": "RMS removed",
    "correlation": "r",
    "shapiro_before_w": "W before",
    "shapiro_before_p": "W before: p",
    "shapiro_after_w": "W after",
    "shapiro_after_p": "W after: p",
    "ks_d": "D",
    "ks_p": "D: p",
    "wilcoxon_r": "Wilcoxon r",
    "wilcoxon_p": "Wilcoxon p",
}
_PLAIN_COLUMNS = 4
_LEAST_P = 0.001


def steps(subject: Subject) -> Iterator[object]:
    for index, entry in enumerate(subject.result.history):
        yield Heading(f"{index + 1}. {entry.method}")
        yield from (Alert(text) for text in subject.result.warnings if text.startswith(f"{entry.method}: "))
        yield from _findings(entry.shown_findings)
        if any(value is not None for value in entry.parameters.values()):
            yield Folded("Parameters", entry.parameters)


def audit(subject: Subject) -> Iterator[object]:
    """The result's own steps, tried on the original."""
    result, original = subject.result, subject.original
    if not original or tuple(result.history[: len(original.history)]) != tuple(original.history):
        return
    own = result.replace(history=result.history[len(original.history) :], origin=None)
    if not own.history:
        return
    affordable = _AUDITED_VALUES // (len(original.channels) * original.rate)
    seconds = min(_AUDITED_SECONDS, max(_LEAST_AUDITED_SECONDS, affordable))
    # Artifacts need a run of their own, and no warning depends on them.
    artifacts = affordable >= _LEAST_AUDITED_SECONDS
    try:
        pipeline = Pipeline.from_history(own, registry=subject.registry, same_recording=True)
        found = auditing.audit(pipeline, original, seconds=seconds, artifacts=artifacts, runtime=subject.runtime)
    except EegkitError as error:
        yield f"There is no audit: {error}"
        return
    yield f"The steps were run on {found.seconds:g} s of the original from {found.start_s:g} s, with signals planted."
    yield auditing.table(found)
    more = "" if artifacts else ", and also plants artifacts, which are left out here because the recording is large"
    yield f"{auditing.EXPLANATION} `eegkit audit` takes a longer excerpt{more}."
    for harm in auditing.harms(found):
        subject.warn(f"In the audit, {harm}")


def config(subject: Subject) -> Iterator[object]:
    result = subject.result
    if not result.history:
        return
    try:
        text = Pipeline.from_history(result, registry=subject.registry).to_toml()
    except EegkitError as error:
        yield Alert(f"This installation cannot run the config: {error}")
        tables = [{"method": entry.method, **entry.parameters} for entry in result.history]
        text = tomli_w.dumps(_given({"read": result.origin.options if result.origin else {}, "step": tables}))
    versions = " and ".join(dict.fromkeys(entry.version for entry in result.history))
    source = result.origin.file if result.origin else "the original"
    yield f"eegkit {versions} ran these steps on {source}. To run them again, save them as steps.toml:"
    yield Code(text)
    yield Code("eegkit run steps.toml INPUT -o clean.parquet --report")


def _given(value: Any) -> Any:
    """Without None, which TOML lacks."""
    if isinstance(value, Mapping):
        return {key: _given(item) for key, item in value.items() if item is not None}
    return list(map(_given, value)) if isinstance(value, list) else value


def _findings(findings: Mapping[str, Any]) -> Iterator[object]:
    tables = {
        key: value
        for key, value in findings.items()
        if value and isinstance(value, list) and all(isinstance(row, Mapping) for row in value)
    }
    if simple := {key: value for key, value in findings.items() if key not in tables}:
        yield simple
    for key, rows in tables.items():
        if len(rows[0]) > _WIDEST_TABLE and len(rows) <= _MOST_GRIDS:
            for number, row in enumerate(rows, 1):
                yield from (f"{key.removesuffix('s').capitalize()} {number}", row)
        else:
            yield from (key.replace("_", " ").capitalize(), rows)


class _Number(UserString):
    """Text that the table aligns as a number."""


def _number(key: str, value: float) -> _Number:
    if key.startswith("rms"):
        return _Number(f"{rounded(value):g}")
    return _Number(f"< {_LEAST_P}" if key.endswith("_p") and value < _LEAST_P else f"{value:z.3f}")


def channels(subject: Subject) -> Iterator[object]:
    if not (comparison := subject.comparison):
        usual, levels = subject.levels.usual, subject.levels
        yield [
            {
                "channel": name,
                f"usual RMS ({subject.unit})": rounded(size),
                f"largest RMS ({subject.unit})": rounded(most),
            }
            for name, size, most in zip(subject.names, usual, np.fmax.reduce(levels.rms, axis=1), strict=True)
        ]
        return

    def table(keys: list[str]) -> list[dict[str, object]]:
        return [
            {"channel": channel.name + " (bad)" * channel.bad}
            | {
                _COLUMNS[key]: None
                if np.isnan(value := float(comparison.statistics[key][row]))
                else _number(key, value)
                for key in keys
            }
            for row, channel in enumerate(subject.after.channels)
        ]

    yield table(list(_COLUMNS)[:_PLAIN_COLUMNS])
    yield (
        "RMS (µV on voltage channels) and the correlation r of before with after are about each window's mean."
        + f" Bad stretches are skipped: {comparison.skipped_s:.4g} s." * bool(comparison.skipped_s)
    )
    explanation = (
        "At these sample counts, a small p shows that the signal changed, not that the cleaning worked; and "
        "neighbouring samples are not independent, as the tests assume. Read the effect sizes. The "
        "tests take up to 5,000 random samples. Shapiro-Wilk's W is 1 for normal amplitudes. Kolmogorov-Smirnov's D is "
        "the largest distance between the distributions before and after, from 0 to 1. The paired Wilcoxon test's "
        "rank-biserial r runs from -1 to 1, and is positive if the samples were larger before."
    )
    yield Folded("Tests of normality and of change", [explanation, table(list(_COLUMNS)[_PLAIN_COLUMNS:])])
