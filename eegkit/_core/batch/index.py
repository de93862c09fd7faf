"""The page that shows a study at a glance: a row for each recording, with the figures that stand out from the rest."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import PurePath
from typing import Any
from urllib.parse import quote

import numpy as np

from eegkit._core.errors import counted
from eegkit._core.text import format_finding

Row = Mapping[str, Any]

# A title, and the least spread: in the figure's unit, or as a factor for those that are compared by their ratio.
_FIGURES = {
    "duration_s": ("duration (s)", 1.05),
    "channels": ("channels", 0.1),
    "rate_hz": ("sampling rate (Hz)", 0.1),
    "bad_channels": ("bad channels", 0.8),
    "bad_time_percent": ("bad time (%)", 1.5),
    "amplitude_before_uV": ("RMS before (µV)", 1.2),
    "amplitude_after_uV": ("RMS after (µV)", 1.2),
    "largest_second_after_uV": ("largest second after (µV)", 1.3),
}
_BY_RATIO = ("duration_s", "amplitude_before_uV", "amplitude_after_uV", "largest_second_after_uV")
# The modified z-score of Iglewicz and Hoaglin, from the median and the median absolute deviation.
_MAX_Z, _MAD_TO_SD, _FEWEST = 3.5, 1.4826, 4
# A step's findings have no known scale, so their least spread is a share of their median, and at least 1.
_LEAST_SHARE = 0.15
_SUBJECT = re.compile(r"(?:^|[/_])sub-([^\W_]+)")
_STYLE = """
body { margin: 24px; color: #1c2530; font: 14px/1.45 system-ui, sans-serif; }
h1 { margin: 0; font-size: 24px; } p { margin: 6px 0; } a { color: #14568f; } small, .hint { color: #5b6673; }
table { margin-top: 14px; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 5px 10px; border-bottom: 1px solid #e3e7ec; text-align: left; vertical-align: top; }
thead { position: sticky; top: 0; background: #f4f6f8; } th { vertical-align: bottom; line-height: 1.2; }
.number { text-align: right; } .outlier { background: #ffe3b8; font-weight: 600; } .failed { background: #fde8e6; }
td:nth-child(-n+2), td:last-child { min-width: 7em; overflow-wrap: anywhere; } details[open] { width: 26em; }
summary { white-space: nowrap; cursor: pointer; } ul { margin: 0; padding-left: 18px; }
body:has(#flagged:checked) tbody tr:not(.flagged) { display: none; }
"""


def index_page(rows: Sequence[Row], title: str, table: str) -> str:
    """`table` names the CSV file with all the figures."""
    medians, outliers = _outliers(rows)
    statuses = Counter("done" if row["status"] == "skipped" else row["status"] for row in rows)
    tally = [f"{count} {status}" for status, count in sorted(statuses.items())]
    tally += [
        f"{sum(bool(row['warnings']) for row in rows)} with warnings",
        f"{sum(map(bool, outliers))} with outliers",
    ]
    heads = "".join(f'<th class="number">{name}</th>' for name, _ in _FIGURES.values())
    usual = "".join(f'<td class="number">{_number(medians.get(key))}</td>' for key in _FIGURES)
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">",
            f"<title>{escape(title)}: eegkit study</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>\n<p>{counted(len(rows), 'recording')}: {', '.join(tally)}.</p>",
            f'<p class="hint">An outlier lies over {_MAX_Z} robust standard deviations from the median of {_FEWEST} or '
            f"more recordings. It is worth a look, and need not be wrong. {_link(table, table)} has all figures.</p>",
            '<p><label><input type="checkbox" id="flagged"> Only failures and outliers</label></p>',
            f"<table>\n<thead><tr><th>subject</th><th>result</th><th>status</th>{heads}<th>to look at</th></tr>",
            f"<tr><td></td><td>median</td><td></td>{usual}<td></td></tr></thead>\n<tbody>",
            *(_row(row, own, medians) for row, own in zip(rows, outliers, strict=True)),
            "</tbody>\n</table>\n</body>\n</html>\n",
        ]
    )


def subject_of(output: str, source: str) -> str:
    """BIDS's subject; else the result's first folder, or its name."""
    if found := _SUBJECT.search(output) or _SUBJECT.search("/".join(PurePath(source).parts[-4:])):
        return found[1]
    return PurePath(output).parts[0] if "/" in output else PurePath(output).stem


def _outliers(rows: Sequence[Row]) -> tuple[dict[str, float], list[list[str]]]:
    """Each figure's median, and for each row the figures that stand out."""
    medians, outliers = {}, list[list[str]]([] for _ in rows)
    for key in dict.fromkeys(key for row in rows for key in row if key in _FIGURES or "." in key):
        known = {index: row[key] for index, row in enumerate(rows) if type(row.get(key)) in (int, float)}
        if not known:
            continue
        values = np.array(list(known.values()), float)
        medians[key] = float(np.median(values))
        least = _FIGURES[key][1] if key in _FIGURES else max(1, _LEAST_SHARE * abs(medians[key]))
        if key in _BY_RATIO:
            values, least = np.log(np.maximum(values, 1e-12)), math.log(least)
        deviations = abs(values - np.median(values))
        limit = _MAX_Z * max(least, _MAD_TO_SD * np.median(deviations))
        for index in np.array(list(known))[deviations > limit] if len(known) >= _FEWEST else ():
            outliers[index].append(key)
    return medians, outliers


def _row(row: Row, outliers: list[str], medians: Mapping[str, float]) -> str:
    notes, far = [escape(str(row["error"]))] if row.get("error") else [], []
    for key in outliers:
        step, _, finding = key.rpartition(".")
        name, _, unit = format_finding(finding, 0)
        what = f"{step}: {name}{f' ({unit})' * bool(unit)}" if step else _FIGURES[key][0]
        far.append(f"{what} is {_number(row[key])}; the median is {_number(medians[key])}")
    for texts, kind, style in ((far, "outlier", ' class="outlier"'), (row["warnings"], "warning", "")):
        if listed := "".join(f"<li>{escape(text)}</li>" for text in texts):
            notes.append(f"<details><summary{style}>{counted(len(texts), kind)}</summary><ul>{listed}</ul></details>")
    status = "done" if row["status"] == "skipped" else row["status"]
    decisions = row.get("review.decisions_applied")
    cells = [
        f"<td>{escape(subject_of(row['output'], row['input']))}</td>",
        f'<td title="{escape(row["input"])}">{escape(PurePath(row["output"]).name)}'
        + (f" {_link(row['report'], 'report')}" if row.get("report") else "")
        + "</td>",
        f"<td>{status}{f'<br><small>reviewed: {decisions}</small>' * (decisions is not None)}</td>",
        *(f'<td class="number{" outlier" * (key in outliers)}">{_number(row.get(key))}</td>' for key in _FIGURES),
        f"<td>{''.join(f'<div>{note}</div>' for note in notes)}</td>",
    ]
    kind = "flagged failed" if status != "done" else "flagged" * bool(outliers)
    return f'<tr class="{kind}">{"".join(cells)}</tr>'


def _link(path: str, text: str) -> str:
    return f'<a href="./{quote(path, errors="surrogateescape")}">{escape(text)}</a>'


def _number(value: object) -> str:
    return (
        f"{value:.4g}"
        if isinstance(value, float) and abs(value) < 1e4
        else f"{value:.0f}"
        if isinstance(value, int | float)
        else ""
    )
