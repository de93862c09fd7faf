"""The events that the scanner's steps add."""

from collections.abc import Iterable, Sequence

from eegkit import Event
from eegkit.dsp.arrays import Indices

VOLUME = "Volume"


def merge_to_events(label: str, found: Iterable[tuple[str, Indices]], gap: int, everyone: Sequence[str]) -> list[Event]:
    """One event for all the stretches that lie within `gap` samples of each other, naming their channels."""
    marks = sorted((int(start), int(stop), name) for name, rows in found for start, stop in rows)
    groups: list[tuple[int, int, set[str]]] = []
    for start, stop, name in marks:
        if groups and start <= groups[-1][1] + gap:
            first, last, names = groups[-1]
            names.add(name)
            groups[-1] = (first, max(last, stop), names)
        else:
            groups.append((start, stop, {name}))
    return [
        Event(
            start, label, stop - start, () if len(names) == len(everyone) else tuple(n for n in everyone if n in names)
        )
        for start, stop, names in groups
    ]
