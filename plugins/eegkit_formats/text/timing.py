"""The rate and the pauses, from a column of rounded times."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eegkit import Segment
from eegkit_formats._fields import check_rate, count
from eegkit_formats._options import need_rate

# Without a unit, a step shorter than this is in seconds: as milliseconds, it would mean over 50 kHz.
_LONGEST_PLAIN_STEP = 0.02
_LAG = 32


def read_timing(
    times: NDArray[np.float64], seconds_per: float | None, given: float | None, warnings: list[str]
) -> tuple[float, list[Segment]]:
    """`seconds_per` is the column's unit, if it has one. A `given` rate wins."""
    step = _usual_step(times) if len(times) > 1 and (np.abs(times) < 1e19).all() else 0
    if step < 1e-12:
        if not given:
            raise need_rate("its time column does not rise, or has gaps")
        return given, []
    steps = np.diff(times)
    # Times rounded more coarsely than a step repeat, and then jump by one unit of their last digit.
    longest = 1.5 * max(step, steps[steps > 0].min())
    bounds = [0, *(np.flatnonzero((steps > longest) | (steps < 0)) + 1).tolist(), len(times)]
    if len(bounds) - 2 > max(2, len(times) / 8):
        if not given:
            raise need_rate("its times are too uneven to tell the rate")
        warnings.append("its times are uneven, and are ignored: the rows are taken as evenly spaced.")
        return given, []
    start, stop = max(pairwise(bounds), key=lambda span: span[1] - span[0])
    if seconds_per is None and given:
        units = (1.0, 1e-3, 1e-6, 1e-9)
        seconds_per = next((unit for unit in units if abs(step * unit * given - 1) < 0.05), 1 / (step * given))
    elif seconds_per is None and step > _LONGEST_PLAIN_STEP:
        raise need_rate(f"its times rise by {step:g}, which may be seconds, milliseconds or a count")
    seconds_per = seconds_per or 1.0
    found = _roundest_rate(times[start:stop] * seconds_per)
    if not (rate := given or found):
        raise need_rate("its time column does not rise")
    check_rate(rate)
    if given and abs(found / given - 1) > 0.01:
        warnings.append(f"its times mean {found:g} Hz, but it is read at the {given:g} Hz that were given.")
    segments: list[Segment] = []
    earliest = 0.0
    for start, stop in pairwise(bounds):
        segments.append(Segment(start, stop, max(earliest, round((times[start] - times[0]) * seconds_per, 9))))
        earliest = segments[-1].onset + (stop - start) / rate
    if len(segments) > 1:
        warnings.append(f"its times jump {count(len(segments) - 1, 'time')}; each jump is read as a pause.")
    return rate, segments


def _usual_step(times: NDArray[np.float64]) -> float:
    steps = np.diff(times)
    if (steps == 0).any():
        lag = min(_LAG, len(steps))
        return float(np.median(times[lag:] - times[:-lag])) / lag
    usual = np.quantile(steps, 0.5, method="lower")
    return float(steps[(steps > 0) & (steps <= 2 * usual)].mean()) if usual > 0 else 0.0


def _roundest_rate(times: NDArray[np.float64]) -> float:
    """The rate with the fewest decimals that the times allow, given how they were rounded."""
    if (span := float(times[-1] - times[0])) < 1e-12:
        return 0.0
    scatter = np.ptp(times - np.linspace(times[0], times[-1], len(times))) + 2 * np.spacing(np.abs(times).max())
    rate = (len(times) - 1) / span
    allowed = rate * min(0.01, 1.5 * float(scatter) / span)
    return next((round(rate, places) for places in range(10) if abs(round(rate, places) - rate) <= allowed), rate)
