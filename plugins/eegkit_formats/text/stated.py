"""What the lines above a table state: the rate, the size and the scale."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from eegkit_formats._fields import check_gain, check_rate

_NUMBER = r"(\d{1,9}(?:[.,]\d{1,12})?(?:e[+-]?\d\d?)?)"
_IS = r"""["']?\s*[=:,;\t]\s*["']?"""
_RATE = re.compile(
    rf"(?<![a-z])(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|srate|sfreq|fs)\s*(?:[\[(](k?)hz[\])])?{_IS}"
    rf"(?:eeg_)?{_NUMBER}(?![.,]?\d)\s*(?:(k?)hz)?",
    re.IGNORECASE,
)
# Nihon Kohden's ASCII export (.m00) and BESA's (.mul) have these two.
_INTERVAL = re.compile(rf"sampling ?interval ?\[ms\]{_IS}{_NUMBER}", re.IGNORECASE)
_COUNTS = re.compile(rf"bins/[uµ]v{_IS}{_NUMBER}", re.IGNORECASE)
_ROWS = re.compile(rf"timepoints{_IS}{_NUMBER}", re.IGNORECASE)
_CHANNELS = re.compile(rf"number of channels{_IS}{_NUMBER}", re.IGNORECASE)


@dataclass(frozen=True)
class Stated:
    rate: float | None
    counts_per_microvolt: float | None
    n_samples: float | None
    n_eeg: int | None
    """OpenBCI's files without a row of names have their EEG first, and then other sensors."""


def read_stated(lines: Sequence[str], n_signals: int) -> Stated:
    text = "\n".join(lines)
    rate = None
    # "1,000 Hz" could be one or a thousand.
    if (found := _RATE.search(text)) and not re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[2]):
        rate = float(found[2].replace(",", ".")) * (1000 if found[1] or found[3] else 1)
    elif (interval := _value(_INTERVAL, text)) and interval < 1000:
        # It is rounded to three decimals: 3.906 ms means 256 Hz.
        rate = round(1000 / interval) if abs(1000 / round(1000 / interval) - interval) <= 5e-4 else 1000 / interval
    if rate:
        check_rate(rate)
    if counts := _value(_COUNTS, text):
        check_gain(1 / counts, "all")
    n_eeg = None
    if "openbci" in text.casefold():  # Its boards have 4, 8 or 16 inputs.
        n_eeg = int(_value(_CHANNELS, text) or max((n for n in (4, 8, 16) if n <= n_signals), default=n_signals))
    return Stated(rate or None, counts, _value(_ROWS, text), n_eeg)


def _value(pattern: re.Pattern[str], text: str) -> float | None:
    found = pattern.search(text)
    return float(found[1].replace(",", ".")) or None if found else None
