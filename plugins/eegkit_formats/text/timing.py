"""The rate and the gaps from a column of times, which may be rounded, or stamped as packets arrived."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eegkit import Segment
from eegkit.plugin import counted
from eegkit_formats._fields import check_rate
from eegkit_formats._options import need_rate

# Without a unit, a step shorter than this is in seconds: as milliseconds, it would mean over 50 kHz.
_LONGEST_PLAIN_STEP = 0.02
_LAG = 32
_COARSEST_ROUNDING_S = 0.011
# Nobody pauses a recording every second, time after time.
_LONGEST_PACKET_S, _FEWEST_PACKETS = 1.0, 8
_SHORTEST_PAUSE_AMONG_PACKETS_S = 0.25
# Shares of the time that the rows between the jumps cover: bursts little, and packets at their true pace all.
_BURST_SHARE, _WHOLE_SHARE = 1 / 3, 0.995
_FASTEST_SAMPLE_S = 2e-4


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
    jumps = np.flatnonzero((steps > longest) | (steps < 0)) + 1
    # All samples of a packet may have one time. That is no rounding if the time then rises by so much.
    is_shared = (
        4 * np.count_nonzero(steps) < len(steps)
        and np.median(steps[steps > 0]) * (seconds_per or 1) > _COARSEST_ROUNDING_S
    )
    if packets := _among_packets(times, np.flatnonzero(steps) + 1 if is_shared else jumps, seconds_per, given):
        step, jumps = packets
    bounds = [0, *jumps.tolist(), len(times)]
    if len(jumps) > max(2, len(times) / 8):
        if not given:
            raise need_rate("its times are too uneven to tell the sampling rate")
        warnings.append("its times are uneven, and are ignored: the rows are taken as evenly spaced.")
        return given, []
    start, stop = max(pairwise(bounds), key=lambda span: span[1] - span[0])
    if seconds_per is None and not given and step > _LONGEST_PLAIN_STEP:
        raise need_rate(f"its times rise by {step:g}, which may be seconds, milliseconds or a count")
    seconds_per = seconds_per or _unit_of(step, given)
    found = _roundest_rate(times[start:stop] * seconds_per, step * seconds_per if packets else None)
    if packets and not given:
        warnings.append(
            f"its times are those of packets, not of samples. The rows are taken as evenly spaced, at {found:g} Hz; "
            "the option rate overrides that."
        )
    if not (rate := given or found):
        raise need_rate("its time column does not rise")
    check_rate(rate)
    if given and abs(found / given - 1) > 0.01:
        warnings.append(f"its times mean {found:g} Hz, but it is read at the {given:g} Hz that were given or stated.")
    segments: list[Segment] = []
    earliest = 0.0
    for start, stop in pairwise(bounds):
        segments.append(Segment(start, stop, max(earliest, round((times[start] - times[0]) * seconds_per, 9))))
        earliest = segments[-1].onset + (stop - start) / rate
    if len(segments) > 1:
        warnings.append(f"its times jump {counted(len(segments) - 1, 'time')}; each jump is read as a gap.")
    return rate, segments


def _unit_of(step: float, rate: float | None) -> float:
    if not rate:
        return 1.0
    misfit, unit = min((abs(math.log(step * unit * rate)), unit) for unit in (1.0, 1e-3, 1e-6, 1e-9))
    # A column that rises by 1 may count the samples.
    return unit if misfit < (0.05 if abs(step - 1) < 0.05 else math.log(10)) else 1 / (step * rate)


def _usual_step(times: NDArray[np.float64]) -> float:
    steps = np.diff(times)
    if (steps == 0).any():
        lag = min(_LAG, len(steps))
        return float(np.median(times[lag:] - times[:-lag])) / lag or float(steps.mean())
    usual = np.quantile(steps, 0.5, method="lower")
    return float(steps[(steps > 0) & (steps <= 2 * usual)].mean()) if usual > 0 else 0.0


def _among_packets(
    times: NDArray[np.float64], jumps: NDArray[np.intp], seconds_per: float | None, rate: float | None
) -> tuple[float, NDArray[np.intp]] | None:
    """The true step and the gaps, if the jumps come from stamping each packet on arrival.

    Such times scatter about a straight line. A gap shifts that line for good, whereas late packets catch up.
    """
    if len(jumps) < _FEWEST_PACKETS or (packet := float(np.median(np.diff(times[jumps])))) <= 0:
        return None
    sizes = np.abs(times[jumps] - times[jumps - 1])
    seconds_per = seconds_per or _unit_of(packet / float(np.median(np.diff(jumps))), rate)
    within = _slope(times, jumps)
    covered = within * (len(times) - 1) / max(float(times[-1] - times[0]), 1e-12)
    if (np.diff(times) >= 0).all() and _BURST_SHARE < covered < _WHOLE_SHARE:
        return None  # The rows between the jumps keep a true pace, so samples are missing.
    is_burst = covered < _BURST_SHARE / 4 and within * seconds_per < _FASTEST_SAMPLE_S
    if packet * seconds_per >= _LONGEST_PACKET_S and not is_burst:
        return None
    least = max(_SHORTEST_PAUSE_AMONG_PACKETS_S / seconds_per, 2 * float(np.quantile(sizes, 0.75)))
    suspects = jumps[sizes > least]
    if (step := _slope(times, suspects)) <= 0:
        return None
    delays = times - step * np.arange(len(times))

    def lasts(at: int) -> bool:
        reach = round(min(len(times), (2 * abs(times[at] - times[at - 1]) + _FEWEST_PACKETS * packet) / step)) + 1
        return bool(abs(delays[at : at + reach].min() - delays[max(0, at - reach) : at].min()) > least / 2)

    pauses = suspects[[lasts(at) for at in suspects]]
    # The later rows of a burst would flatten the line.
    step = _slope(times, pauses, jumps if covered < _BURST_SHARE else None)
    return (step, pauses) if step > 0 else None


def _slope(times: NDArray[np.float64], jumps: NDArray[np.intp], rows: NDArray[np.intp] | None = None) -> float:
    """By least squares over the `rows`, by default all, with an offset for each stretch between the jumps."""
    rows = np.arange(len(times)) if rows is None else rows
    parts = (part for part in np.split(rows, np.searchsorted(rows, jumps)) if len(part))
    stretches = [(times[part] - times[part].mean(), part - part.mean()) for part in parts]
    return float(sum(t @ n for t, n in stretches) / (sum(n @ n for _, n in stretches) or np.inf))


def _roundest_rate(times: NDArray[np.float64], step: float | None) -> float:
    """The rate with the fewest decimals that the times allow, given how they were rounded."""
    if (span := float(times[-1] - times[0])) < 1e-12:
        return 0.0
    scatter = np.ptp(times - np.linspace(times[0], times[-1], len(times))) + 2 * np.spacing(np.abs(times).max())
    rate = 1 / step if step else (len(times) - 1) / span
    allowed = rate * min(0.01, 1.5 * float(scatter) / span)
    return next((round(rate, places) for places in range(10) if abs(round(rate, places) - rate) <= allowed), rate)
