"""What NWB's tables say of channels and events. The columns that the standard lacks bear their customary names."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegkit import Channel, EegkitError
from eegkit.plugin import VOLTAGE_TYPES, BadStretches, decode_text, make_channels
from eegkit_formats._clock import Mark
from eegkit_formats.matlab.values import in_metres

NO_DATE = datetime(1970, 1, 1, tzinfo=UTC)
"""NWB demands a start time."""
TO_NWB = 1e6 * np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
"""From metres to the right, front and top, to micrometres to the back, bottom and right."""

_TYPES = {kind: kind for kind in (*VOLTAGE_TYPES, "resp", "stim", "misc")} | {"ekg": "ecg", "trig": "stim"}


def _text(value: Any) -> str:
    if isinstance(value, list | np.ndarray):
        return "/".join(map(_text, value))
    return (decode_text(value) if isinstance(value, bytes) else str(value)).strip()


def _column(table: Any, *names: str) -> list[Any] | None:
    """The first of these that the table has."""
    return next((list(table[name][:]) for name in names if name in table.colnames), None)


def read_channels(series: Any, n_channels: int, warnings: list[str]) -> tuple[list[Channel], list[str]]:
    """The channels, and the units of their values after conversion."""
    table, rows = series.electrodes.table, series.electrodes.data[:].tolist()
    if len(rows) != n_channels:
        raise EegkitError(
            f"'{series.name}' has {n_channels} columns for {len(rows)} electrodes. Write it as (samples, channels)."
        )

    def column(*names: str, default: Any = "") -> list[Any]:
        values = _column(table, *names)
        return [default if values is None else values[row] for row in rows]

    names = list(map(_text, column("channel_name", "label", "name", "electrode_name")))
    units = list(map(_text, column("signal_unit", default="volts")))
    types = [_TYPES.get(_text(kind).casefold()) for kind in column("channel_type", "type")]
    flags = zip(column("bad", "is_bad"), column("good", default=True), column("status"), strict=True)
    bad = [_is_true(bad) or not _is_true(good) or _text(status).casefold() == "bad" for bad, good, status in flags]
    points = np.array([column(axis, default=np.nan) for axis in "xyz"], np.float64).T
    described = zip(
        make_channels(names, units, types), _positions(points, warnings), bad, column("is_reference"), strict=True
    )
    return [replace(c, position=at, bad=bad, reference=_is_true(ref)) for c, at, bad, ref in described], units


def _is_true(flag: Any) -> bool:
    return _text(flag).casefold() in ("true", "yes", "1", "1.0")


def _positions(points: NDArray[np.float64], warnings: list[str]) -> list[tuple[float, float, float] | None]:
    # No head measures 1,000 of any larger unit, and all of them exceed as many micrometres.
    if (np.abs(points) > 1000).any():
        return in_metres(points @ np.linalg.inv(TO_NWB), "m")
    if any(positions := in_metres(points, "")):
        warnings.append(
            "its positions are too small for NWB's micrometres. They are scaled to a head's size, "
            "and x, y and z are taken as right, front and top."
        )
    return positions


def read_marks(pynwb: Any, content: Any) -> Iterator[Mark]:
    for item in sorted(content.objects.values(), key=lambda item: item.name):
        if isinstance(item, pynwb.misc.AnnotationSeries):
            for time, text in zip(item.get_timestamps()[:], item.data[:], strict=True):
                yield Mark(float(time), 0, _text(text) or item.name)
        elif isinstance(item, pynwb.epoch.TimeIntervals):
            begins, ends = (np.array(_column(item, name), np.float64) for name in ("start_time", "stop_time"))
            yield from map(Mark, begins.tolist(), (ends - begins).tolist(), _labels(item))
        elif getattr(item, "neurodata_type", "") == "EventsTable":  # Older pynwb lacks the class.
            begins = np.array(_column(item, "timestamp"), np.float64)
            yield from map(Mark, begins.tolist(), _column(item, "duration") or [0] * len(item), _labels(item))


def _labels(table: Any) -> Iterator[str]:
    """A label stands alone; a tag or condition follows the table's name."""
    labels = _column(table, "label", "annotation") or [""] * len(table)
    kinds = _column(table, "trial_type", "condition", "tags") or [""] * len(table)
    for label, kind in zip(map(_text, labels), map(_text, kinds), strict=True):
        if table.name != "invalid_times":
            yield label or "/".join(filter(None, [table.name, kind]))
        else:
            reason = label or kind or "invalid"
            yield reason if BadStretches.is_label(reason) else f"BAD_{reason}"
