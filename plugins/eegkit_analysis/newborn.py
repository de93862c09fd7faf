"""The trends that a newborn's EEG is read by. They are research measures, not those of a medical device.

Amplitude-integrated EEG (aEEG; Maynard, Prior and Scott 1969): a filter passes 2 to 15 Hz, rising by 12 dB a decade,
with a gain of 1 at 10 Hz. Its output is rectified and averaged over 0.5 s: times pi, a sine's peak-to-peak size.
Range EEG (rEEG; O'Reilly, Navakatikyan and others 2012) is the peak-to-peak size in 2 s, here from 1 to 20 Hz.
An inter-burst interval lasts 2 s or more, in which every second's peak-to-peak size stays under a threshold. What
lies between two intervals is a burst, if it lasts 0.5 s.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from eegkit import Channel, EegkitError, Event, Recording, Runtime
from eegkit.dsp import fir
from eegkit.dsp.arrays import Doubles, Floats, Indices, Mask, bridge_missing, merged_spans, true_runs
from eegkit.dsp.convolution import Convolution
from eegkit.dsp.electrodes import electrode_labels, standard_site
from eegkit.dsp.medians import finite_median
from eegkit.plugin import BRAIN_TYPES, BadStretches, Samples, select_channels
from eegkit_analysis.selection import Channels, finite, positive, ratio, select

_FRAMES_A_SECOND = 8
# All in frames: the aEEG's smoothing, the rEEG's window, the window of a quiet second; the shortest interval and burst.
_SMOOTHING, _RANGE, _QUIET, _SHORTEST_INTERVAL, _SHORTEST_BURST = 4, 16, 8, 16, 4
_AEEG_MARGINS, _REEG_MARGINS = (0.1, 0.5, 0.9), (0.05, 0.5, 0.95)
_LEAST_RATE, _FILTER_SECONDS = 50, 3
_ROWS_AT_ONCE = 4


@dataclass(frozen=True)
class Trends:
    """`values` holds a (channels, windows) array for each column of `eegkit trends`; `times` are the windows' starts.

    `intervals` has, for each channel, a row (start, stop) in seconds for each inter-burst interval. `complete` tells
    which of them have a burst at both ends, and not a gap, a bad stretch or an end of the recording.
    """

    channels: tuple[str, ...]
    times: Doubles
    values: dict[str, Doubles]
    intervals: tuple[Doubles, ...]
    complete: tuple[Mask, ...]
    skipped_s: float = 0.0


def trends(
    recording: Recording,
    channels: Channels = None,
    start: int = 0,
    stop: int | None = None,
    *,
    window: float = 15.0,
    threshold: float = 25.0,
    skip_bad: bool = True,
    runtime: Runtime | None = None,
) -> Trends:
    """aEEG, rEEG, bursts and suppression, for each `window` of seconds. Sizes are microvolts from peak to peak.

    `channels` may hold derivations, such as "C3-P3"; by default it is the good brain channels as they were recorded.
    The EEG is suppressed where it stays under `threshold`.
    """
    selection = select(recording, None, start, stop, runtime)
    if recording.rate < _LEAST_RATE:
        raise EegkitError(
            f"the trends need frequencies up to 20 Hz, and so a sampling rate of {_LEAST_RATE} Hz or more."
        )
    if positive("window", window) < 1:
        raise EegkitError(f"`window` is {window:g}. Give 1 s or more.")
    derived = _derived(recording, channels)
    selection = replace(selection, recording=derived, rows=list(range(len(derived.channels)))).without_bad(skip_bad)
    measure = _Measure(
        recording.rate, min(window, 1 + selection.longest / recording.rate), positive("threshold", threshold)
    )
    parts = list(selection.map_pieces(measure.piece, "trends", measure.unit, (measure.margin,) * 2))
    edges = np.vstack([part.edges for part in parts])
    sizes = np.concatenate([part.sizes for part in parts], axis=2)
    names = [f"{kind}_{level}_uV" for kind in ("aeeg", "reeg") for level in ("lower", "median", "upper")]
    bursts, longest = np.zeros((2, *sizes.shape[1:]))
    intervals, complete = [], []
    for line in range(len(selection.rows)):
        spans, (after_burst, before_burst) = _joined([part.quiet[line] for part in parts], recording)
        np.add.at(bursts[line], np.searchsorted(edges[:, 0], spans[before_burst, 1], "right") - 1, 1)
        for low, high in spans.tolist():
            touched = slice(np.searchsorted(edges[:, 1], low, "right"), np.searchsorted(edges[:, 0], high))
            longest[line, touched] = np.maximum(longest[line, touched], (high - low) / recording.rate)
        intervals.append(spans / recording.rate)
        complete.append(after_burst & before_burst)
    unknown = np.where(np.isnan(sizes[-1]), np.nan, 0)
    values = dict(zip(names, sizes, strict=False))
    values |= {"bursts": bursts + unknown, "longest_interval_s": longest + unknown, "suppression_ratio": sizes[-1]}
    times = edges[:, 0] / recording.rate
    return Trends(selection.names, times, values, tuple(intervals), tuple(complete), selection.skipped_s)


def summary(found: Trends) -> list[dict[str, str]]:
    """A row of text for each channel, over the whole time."""

    def text(value: float, digits: int = 1) -> str:
        return f"{value:.{digits}f}" if np.isfinite(value) else "-"

    rows = []
    for line, name in enumerate(found.channels):
        own = {key: finite(values[line]) for key, values in found.values.items()}
        lengths, suppressed = np.diff(found.intervals[line])[:, 0], own["suppression_ratio"]
        rows.append(
            {
                "channel": name,
                "aEEG (uV)": " to ".join(text(finite_median(own[f"aeeg_{side}_uV"])) for side in ("lower", "upper")),
                "rEEG (uV)": text(finite_median(own["reeg_median_uV"])),
                "bursts": text(own["bursts"].sum(), 0),
                "median interval (s)": text(finite_median(lengths[found.complete[line]])),
                "longest (s)": text(lengths.max(initial=-np.inf)),
                "suppression ratio": text(suppressed.mean() if len(suppressed) else np.nan, 2),
            }
        )
    return rows


def _derived(recording: Recording, wanted: Channels) -> Recording:
    """The wanted channels and derivations, with their bad stretches."""
    known = recording.channels
    if wanted is None:
        wanted = [row for row, channel in enumerate(known) if channel.type in BRAIN_TYPES and not channel.bad]
    members: dict[str, list[int]] = {}
    for entry in wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]:
        try:
            members |= {known[row].name: [row] for row in select_channels(known, entry)}
        except EegkitError:
            if not (rows := electrode_rows(recording, str(entry))):
                raise
            members[str(entry)] = rows
    if not members:
        raise EegkitError("there is no good EEG channel to take. Name the channels, or set their types when reading.")
    if odd := [known[row].name for rows in members.values() for row in rows if known[row].unit != "uV"]:
        raise EegkitError(f"channel '{odd[0]}' is no voltage. Choose EEG channels.")
    sums = list(members.values())

    def read(start: int, stop: int, lines: list[int]) -> Samples:
        rows = list(dict.fromkeys(row for line in lines for row in sums[line]))
        samples = recording.get(start, stop, rows)
        if len(rows) == len(lines) and all(len(sums[line]) == 1 for line in lines):
            return samples
        own = [samples[[rows.index(row) for row in sums[line]]] for line in lines]
        with np.errstate(invalid="ignore"):
            return np.array([pair[0] - pair[1:].sum(0) for pair in own])

    marks: list[Event] = []
    for event in BadStretches(recording).events:
        heirs = tuple(name for name, rows in members.items() if any(known[row].name in event.channels for row in rows))
        marks += [replace(event, channels=heirs)] if heirs or not event.channels else []
    return recording.replace(channels=[Channel(name) for name in members], read=read, events=marks)


def electrode_rows(recording: Recording, name: str) -> list[int]:
    """The row of an electrode or of a recorded derivation, or the two rows of one that can be formed; else none."""
    labels = electrode_labels([c.name for c in recording.channels], [c.type == "eeg" for c in recording.channels])

    def key(label: str) -> object:
        return standard_site(label) or tuple(
            standard_site(p) or p for p in label.casefold().replace(" ", "").split("-")
        )

    rows = {key(label): row for row, label in enumerate(labels)}
    for parts in ([name], name.split("-", 1)):
        if all(key(part.strip()) in rows for part in parts):
            return [rows[key(part.strip())] for part in parts]
    return []


@dataclass(frozen=True)
class _Piece:
    edges: Indices
    """(windows, 2)"""
    sizes: Doubles
    """(7, channels, windows): the aEEG's and the rEEG's three levels, and the suppression ratio."""
    quiet: list[Indices]
    """For each channel, a row (start, stop, a burst comes before, a burst follows) for each interval."""


class _Measure:
    def __init__(self, rate: float, window: float, threshold: float) -> None:
        self.unit, self._frames, self._threshold = round(window * rate), round(window * _FRAMES_A_SECOND), threshold
        self._half = round(_FILTER_SECONDS * rate)
        self._reach = _SHORTEST_INTERVAL + _SHORTEST_BURST + _QUIET + 1
        self.margin = self._half + round((self._reach + 1) * self.unit / self._frames)
        hertz = np.fft.rfftfreq(8 * self._half, 1 / rate).clip(1e-3)
        window_taps = fir.kaiser(np.arange(-self._half, self._half + 1.0), self._half, 40)

        def filtered_by(gain: Floats) -> Convolution:
            taps = np.roll(np.fft.irfft(gain), self._half)[: len(window_taps)] * window_taps
            return Convolution(taps - window_taps * taps.sum() / window_taps.sum())

        self._aeeg = filtered_by((hertz / 10) ** 0.6 * _band(hertz, 2, 6, 15, 12))
        self._wide = filtered_by(_band(hertz, 1, 4, 20, 10))

    def piece(self, first: int, samples: Samples, own: slice) -> _Piece:
        windows = -(-(own.stop - own.start) // self.unit)
        count = windows * self._frames
        bounds = own.start + np.arange(-self._reach, count + self._reach + 1) * self.unit // self._frames
        bounds = bounds.clip(0, samples.shape[1])
        level, high, low = np.full((3, len(samples), len(bounds) - 1), np.nan)
        filled = np.flatnonzero(np.diff(bounds))
        starts, last = bounds[filled], bounds[-1]
        for top in range(0, len(samples), _ROWS_AT_ONCE):
            some = slice(top, top + _ROWS_AT_ONCE)
            lines = samples[some].astype(np.float64)
            missing = np.where(np.isfinite(np.add.reduceat(abs(lines[:, :last]), starts, axis=1)), 0, np.nan)
            lines = np.pad([bridge_missing(line) for line in lines], ((0, 0), (self._half,) * 2), "reflect")
            rectified, wide = abs(self._aeeg(lines)[:, self._half :][:, :last]), self._wide(lines)[:, self._half :]
            level[some, filled] = np.add.reduceat(rectified, starts, axis=1) / np.diff(bounds)[filled] + missing
            high[some, filled] = np.maximum.reduceat(wide[:, :last], starts, axis=1) + missing
            low[some, filled] = np.minimum.reduceat(wide[:, :last], starts, axis=1) + missing
        present = ~np.isnan(level)
        aeeg = np.pi * ndimage.correlate1d(level, np.full(_SMOOTHING, 1 / _SMOOTHING), mode="constant", cval=np.nan)
        quiet = ndimage.maximum_filter1d(_range(high, low, _QUIET) < self._threshold, _QUIET, origin=-1)
        quiet = ndimage.binary_opening(quiet, np.ones((1, _SHORTEST_INTERVAL), bool))
        quiet = ndimage.binary_closing(quiet, np.ones((1, _SHORTEST_BURST), bool)) & present
        # The frames beyond `stop` belong to no window.
        within = np.where(bounds[:-1] < own.stop, 0, np.nan)
        aeeg, reeg, suppressed = (
            (values + within)[:, self._reach : -self._reach].reshape(len(samples), windows, -1)
            for values in (aeeg, _range(high, low, _RANGE), np.where(present, quiet, np.nan))
        )
        share = ratio(np.nansum(suppressed, axis=2), np.count_nonzero(~np.isnan(suppressed), axis=2))
        sizes = np.concatenate([_quantiles(aeeg, _AEEG_MARGINS), _quantiles(reeg, _REEG_MARGINS), share[None]])
        spans = []
        for line, is_burst in zip(quiet, present & ~quiet, strict=True):
            runs = true_runs(line[self._reach : -self._reach]) + self._reach
            own_runs = np.column_stack([first + bounds[runs].clip(max=own.stop), is_burst[runs + np.array([-1, 0])]])
            spans.append(own_runs[own_runs[:, 1] > own_runs[:, 0]])
        edges = (own.start + self.unit * np.arange(windows + 1)).clip(max=own.stop) + first
        return _Piece(np.column_stack([edges[:-1], edges[1:]]), sizes, spans)


def _band(hertz: Floats, low: float, low_order: int, high: float, high_order: int) -> Floats:
    """The gain of two Butterworth filters."""
    gain: Floats = ((1 + (low / hertz) ** (2 * low_order)) * (1 + (hertz / high) ** (2 * high_order))) ** -0.5
    return gain


def _range(high: Doubles, low: Doubles, frames: int) -> Doubles:
    """Over so many frames around each; NaN unless all are there."""
    top, bottom = (
        ndimage.maximum_filter1d(np.where(np.isnan(own), np.inf, own), frames, mode="constant", cval=np.inf)
        for own in (high, -low)
    )
    return np.where(np.isinf(top), np.nan, top + bottom)


def _quantiles(values: Doubles, shares: tuple[float, ...]) -> Doubles:
    """Along the last axis, of what is not NaN; far quicker than np.nanquantile."""
    ordered, count = np.sort(values), np.count_nonzero(~np.isnan(values), axis=-1)
    places = (np.rint(share * np.maximum(count - 1, 0)).astype(int)[..., None] for share in shares)
    return np.stack([np.take_along_axis(ordered, own, -1)[..., 0] for own in places])


def _joined(parts: list[Indices], recording: Recording) -> tuple[Indices, tuple[Mask, Mask]]:
    """One channel's intervals from all pieces, and whether a burst comes before and after each."""
    runs = np.vstack(parts)
    owners = np.searchsorted([segment.start for segment in recording.segments], runs[:, 0], "right")
    # Shifted by their segment's number, those on the two sides of a gap do not touch.
    shifted = runs[:, :2] + owners[:, None]
    spans = merged_spans(shifted.tolist())
    first, last = (np.searchsorted(shifted[:, side], spans[:, side]) for side in (0, 1))
    return spans - owners[first, None], (runs[first, 2] > 0, runs[last, 3] > 0)
