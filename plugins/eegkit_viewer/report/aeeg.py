"""The section that draws the amplitude-integrated EEG as ward monitors do."""

import math
from collections.abc import Iterator

import numpy as np

from eegkit.dsp.arrays import Doubles
from eegkit_viewer.report import drawing
from eegkit_viewer.report.subject import Subject

# In the order of preference.
_DERIVATIONS = (("C3-P3", "C4-P4"), ("P3-P4",), ("C3-C4",), ("C3-O1", "C4-O2"), ("C3-T3", "C4-T4"))
# Denser caps are not those of a ward.
_MOST_CHANNELS, _LEAST_SECONDS = 25, 60
# A strip of 4 hours is about 6 cm an hour on the page.
_STRIP_SECONDS, _MOST_STRIPS = 4 * 3600, 6
_TICKS = (0, 5, 10, 25, 50, 100)


def aeeg(subject: Subject) -> Iterator[object]:
    recording, seconds = subject.result, subject.result.n_samples / subject.rate
    scalp = [row for row, channel in enumerate(recording.channels) if channel.type == "eeg"]
    if not 0 < len(scalp) <= _MOST_CHANNELS or seconds < _LEAST_SECONDS or subject.rate < 50:
        return
    from eegkit_analysis.newborn import electrode_rows, trends  # It imports SciPy.

    good = {row for row in scalp if not recording.channels[row].bad and recording.channels[row].unit == "uV"}
    usable = (
        [name for name in names if (rows := electrode_rows(recording, name)) and good.issuperset(rows)]
        for names in _DERIVATIONS
    )
    chosen: list[str] | list[int] = next(filter(None, usable), sorted(good) if len(scalp) <= 4 else [])
    if not chosen:
        return
    found = trends(recording, chosen, runtime=subject.runtime)
    # Where there is room, the trace itself shows behind its margins.
    fine = trends(recording, chosen, window=1, runtime=subject.runtime) if seconds < 1800 else None
    strips = min(_MOST_STRIPS, math.ceil(seconds / _STRIP_SECONDS))
    length = seconds if strips == 1 else _STRIP_SECONDS * math.ceil(seconds / strips / _STRIP_SECONDS)
    strips, (unit, name) = math.ceil(seconds / length), (3600, "h") if seconds > 7200 else (60, "min")
    figure = drawing.new_figure(
        1.15 * strips * len(chosen) + 0.5,
        "The band runs from the lower to the upper margin of each 15 s, in µV from peak to peak: linear up to 10 µV, "
        "and logarithmic above. Larger values lie along the top. Bad stretches are left blank. "
        "It is a research measure, not that of a medical device. "
        "`eegkit trends` gives the numbers.",
    )
    panels = figure.subplots(strips * len(chosen), squeeze=False)[:, 0]
    for index, axes in enumerate(panels):
        strip, line = divmod(index, len(chosen))
        for own, opacity in ((found, 0.45), (fine, 1.0)) if fine else ((found, 1.0),):
            shown = (own.times >= strip * length) & (own.times < (strip + 1) * length)
            times = np.append(own.times[shown], min(seconds, (strip + 1) * length)) / unit
            low, high = (_height(own.values[f"aeeg_{side}_uV"][line, shown].repeat(2)) for side in ("lower", "upper"))
            low = np.minimum(low, 1.94)  # What lies above the scale must not look like a blank.
            colours = {"color": drawing.AFTER, "alpha": opacity, "linewidth": 0.5 * opacity**4}
            axes.fill_between(np.repeat(times, 2)[1:-1], low, high, **colours)
        axes.set_yticks(_height(np.array(_TICKS, float)), map(str, _TICKS), size=8)
        axes.set(xlim=(strip * length / unit, (strip + 1) * length / unit), ylim=(0, 2))
        axes.set_ylabel(f"{drawing.short(found.channels[line])}\n(µV)")
        axes.grid(color="#c9d0d8")
    panels[-1].set_xlabel(f"Time ({name})")
    yield figure


def _height(microvolts: Doubles) -> Doubles:
    return np.where(microvolts < 10, microvolts / 10, np.log10(np.maximum(microvolts, 10)))
