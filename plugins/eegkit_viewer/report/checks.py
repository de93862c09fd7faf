"""What a reader must know first: the report's own warnings."""

from collections import defaultdict

import numpy as np

from eegkit.plugin import abridge
from eegkit_viewer.report.subject import Subject, name_of, warn

_LOUDER = 2.0


def check(subject: Subject) -> None:
    result, original, comparison = subject.result, subject.original, subject.comparison
    if original and not result.history:
        warn(
            f"{name_of(result)} keeps no history, so it was taken for the result because it was named first, and the "
            "steps and their warnings are unknown. A result written as .parquet keeps them."
        )
    elif original and result.origin and original.origin and result.origin.file != original.origin.file:
        warn(
            f"the result was made from {result.origin.file}, not {original.origin.file}. Check that they belong together."
        )

    by_label = defaultdict(list)
    for event in subject.marked:
        by_label[event.label].append(event)
    for label, events in by_label.items():
        if not any(label in warning for warning in result.warnings):
            warn(
                f"{subject.seconds(events):.4g} s are marked {label}, the first at {events[0].sample / subject.rate:.1f} s."
            )
    if bad := [channel.name for channel in result.channels if channel.bad]:
        warn(f"these channels are marked bad: {abridge(bad)}.")

    rms, names = subject.levels.rms, np.array(subject.names, object)
    silent = ~(rms > 0).any(1)
    references = np.array([subject.after.channels[row].reference for row in subject.rows])
    if (silent & ~references).any():
        warn(f"these channels are flat or empty: {abridge(names[silent & ~references])}.")
    if comparison:
        was = comparison.levels_before.rms[subject.rows]
        if (lost := (was > 0) & ~(rms > 0) & ~silent[:, None]).any():
            first = subject.levels.edges[lost.any(0).argmax()] / subject.rate
            warn(
                f"signal of the original is flat or missing in the result, first at {first:.1f} s, on "
                f"{abridge(names[lost.any(1)])}. Look at those traces."
            )
        before, after = (comparison.statistics[key][subject.rows] for key in ("rms_before", "rms_after"))
        if (grown := (after > _LOUDER * before) & (before > 0)).any():
            warn(
                f"these channels are over {_LOUDER:g} times as large as in the original: {abridge(names[grown])}. "
                "Unless they were rebuilt or given another reference, the cleaning added to them."
            )
    if loud := subject.loud:
        worst = max(loud, key=lambda event: event.score or 0)
        warn(
            f"for {subject.seconds(loud):.4g} s some channel is over 4 times its usual size; the most is {worst.score:.0f} "
            f"times, on {worst.channels[0]} in the stretch from {worst.sample / subject.rate:.1f} s. This may be artifact "
            "or strong brain activity: see Traces."
        )
