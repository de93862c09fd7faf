"""The table of the channels."""

from collections.abc import Iterator

import numpy as np

from eegkit_viewer.report.markup import rounded
from eegkit_viewer.report.subject import Subject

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
_LEAST_P = 0.001


class _Number:
    """Text that the table aligns as a number."""

    def __init__(self, key: str, value: float) -> None:
        if key.startswith("rms"):
            self._text = f"{rounded(value):g}"
        else:
            self._text = f"< {_LEAST_P}" if key.endswith("_p") and value < _LEAST_P else f"{value:z.3f}"

    def __str__(self) -> str:
        return self._text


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
    yield (
        "At these sample counts, a small p shows that the signal changed, not that the cleaning worked; and "
        "neighbouring samples are not independent, as the tests assume. Read the effect sizes."
    )
    yield [
        {"channel": channel.name + " (bad)" * channel.bad}
        | {
            title: None if np.isnan(value := float(comparison.statistics[key][row])) else _Number(key, value)
            for key, title in _COLUMNS.items()
        }
        for row, channel in enumerate(subject.after.channels)
    ]
    yield (
        "RMS (µV on voltage channels) and the correlation r of before with after are about each window's mean. The "
        "tests take up to 5,000 random samples. Shapiro-Wilk's W is 1 for normal amplitudes. Kolmogorov-Smirnov's D is "
        "the largest gap between the distributions before and after, from 0 to 1. The paired Wilcoxon test's "
        "rank-biserial r runs from -1 to 1, and is positive if the samples were larger before."
    )
