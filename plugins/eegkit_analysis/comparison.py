"""Before against after: what a cleaning removed, where something remains, and three tests of the change.

The original is first brought to the result's rate, stretch and channels. The correlation follows from the variances of
the two and of their difference. The tests are those that Rubešová (2018) applied, but on a random sample.
"""

import warnings
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from eegkit import EegkitError, EegkitWarning, Event, Recording, Registry, Runtime, Segment, apply
from eegkit.dsp.arrays import Doubles, Indices, overlaps
from eegkit.plugin import BadStretches, Samples, abridge
from eegkit_analysis.amplitudes import Levels, joined_levels, variances, window_grid
from eegkit_analysis.selection import for_two_recordings, ratio, select, whole
from eegkit_analysis.significance import FEWEST_SAMPLES, NAMES, paired_tests
from eegkit_analysis.spectra import DrawableSpectrum, Spectrum

_Sums: TypeAlias = tuple[Doubles, Indices]

# These change which samples or channels there are, and clean nothing.
_REPEATED = {
    "crop": "The original was cropped as the result was.",
    "resample": "The original was resampled as the result was, which removes what the new sampling rate cannot hold.",
    "bipolar": "The original was put into the result's bipolar montage.",
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """`before`, `after` and `difference` (before - after) are lazy recordings of the same samples and `channels`.

    `notes` say what was done to match them. `levels_after.loud()` gives the places where a residual may remain.
    `statistics[name]` has one number for each channel, NaN where it is not defined:

    - rms_before, rms_after, rms_difference (µV) and correlation: over all samples, about each window's mean;
    - shapiro_before_w, shapiro_after_w: Shapiro-Wilk's W, which is 1 for normal amplitudes;
    - ks_d: Kolmogorov-Smirnov's D, the largest distance between the two distributions, from 0 to 1;
    - wilcoxon_r: the rank-biserial correlation of the paired Wilcoxon test, positive if samples were larger before;
    - shapiro_before_p, shapiro_after_p, ks_p, wilcoxon_p.

    With thousands of samples, a small p shows that the signal changed, not that the cleaning worked.
    """

    channels: tuple[str, ...]
    before: Recording
    after: Recording
    difference: Recording
    levels_before: Levels
    levels_after: Levels
    levels_difference: Levels
    statistics: dict[str, Doubles]
    notes: tuple[str, ...]
    skipped_s: float = 0.0


def compare(
    before: Recording,
    after: Recording,
    *,
    window: float = 1.0,
    samples: int = 5000,
    skip_bad: bool = True,
    registry: Registry | None = None,
    runtime: Runtime | None = None,
) -> Comparison:
    """Compare a result with its original, in one pass over the channels that they share by name.

    The result's steps crop, resample, bipolar and drop-bad are repeated on the original. The statistics skip the
    result's bad stretches. The tests take `samples` pairs of each channel,
    drawn at random with a fixed seed, or all if there are no more; Shapiro-Wilk's p is rough beyond 5,000.
    """
    return compare_with_spectra(before, after, window, samples, skip_bad, registry, runtime, spectra=False)[0]


def compare_with_spectra(
    before: Recording,
    after: Recording,
    window: float = 1.0,
    samples: int = 5000,
    skip_bad: bool = True,
    registry: Registry | None = None,
    runtime: Runtime | None = None,
    *,
    spectra: bool = True,
) -> tuple[Comparison, list[Spectrum]]:
    """`compare`, and from the same pass the drawable spectra before and after, unless the stretches are too short."""
    for recording in (before, after):
        select(recording, None, 0, None)
    wanted = whole("samples", samples, FEWEST_SAMPLES, 1 << 40)
    old, new, notes = _aligned(before, after, registry, runtime)
    selection = select(new, None, 0, None, for_two_recordings(runtime))
    length, edges = window_grid(selection, window)
    drawn = np.sort(np.random.default_rng(0).choice(new.n_samples, min(wanted, new.n_samples), replace=False))
    pairs = np.empty((2, len(new.channels), len(drawn)))
    sums = [DrawableSpectrum(selection) for _ in (old, new)] if spectra and DrawableSpectrum.fits(new) else []
    unit, margin = sums[0].piece_layout(length) if sums else (length, 0)

    def measure(first: int, cleaned: Samples, own: slice) -> tuple[list[_Sums], list[_Sums]]:
        read = old.get(first, first + cleaned.shape[1]), cleaned
        blocks = [np.ascontiguousarray(block[:, own]) for block in read]
        inside = slice(*np.searchsorted(drawn, [first, first + own.stop]))
        pairs[:, :, inside] = [block[:, drawn[inside] - first] for block in blocks]
        sizes = [variances(block, first, edges) for block in (*blocks, _minus(*blocks))]
        return sizes, [total.measure(first, block, own) for total, block in zip(sums, read, strict=False)]

    parts = []
    for sizes, powers in selection.map_pieces(measure, "comparing", unit, (0, margin)):
        parts.append(sizes)
        for total, part in zip(sums, powers, strict=True):
            total.add(*part)
    of_old, of_new, of_difference = (joined_levels(selection, edges, own) for own in zip(*parts, strict=True))
    power = np.square([of_old.rms, of_new.rms, of_difference.rms])

    bad = BadStretches(new, None if skip_bad else ())
    weights = np.isfinite(power).all(0) * np.diff(edges)
    for row in selection.rows if bad else ():
        weights[row, overlaps(bad.spans([row]), edges[:-1], edges[1:])] = 0
        pairs[:, row, overlaps(bad.spans([row]), drawn, drawn + 1)] = np.nan
    was, stays, removed = ratio((np.nan_to_num(power) * weights).sum(2), weights.sum(1))
    statistics = {"rms_before": np.sqrt(was), "rms_after": np.sqrt(stays), "rms_difference": np.sqrt(removed)}
    statistics["correlation"] = ratio(was + stays - removed, 2 * np.sqrt(was * stays)).clip(-1, 1)
    tests = [paired_tests(*pairs[:, row]) for row in selection.rows]
    statistics |= dict(zip(NAMES, np.array(tests).T, strict=True))
    levels = of_old, of_new, of_difference
    comparison = Comparison(
        selection.names, old, new, _difference(old, new), *levels, statistics, tuple(notes), bad.seconds()
    )
    return comparison, [total.spectrum() for total in sums]


def difference_of(before: Recording, after: Recording) -> Recording:
    """`Comparison.difference` alone, with no pass over the samples."""
    return _difference(*_aligned(before, after, None, None)[:2])


def _difference(old: Recording, new: Recording) -> Recording:
    return new.replace(
        read=lambda start, stop, rows: _minus(old.get(start, stop, rows), new.get(start, stop, rows)),
        dtype=np.result_type(old.dtype, new.dtype).type,
        history=(),
        warnings=(),
        files=[*old.files, *new.files],
    )


def _minus(before: Samples, after: Samples) -> Samples:
    with np.errstate(invalid="ignore"):
        return before - after


def _aligned(
    before: Recording, after: Recording, registry: Registry | None, runtime: Runtime | None
) -> tuple[Recording, Recording, list[str]]:
    """The two, sample for sample and channel for channel; and what was done to get there."""
    notes = []
    known = len(before.history)
    later = after.history[known:] if tuple(after.history[:known]) == tuple(before.history) else ()
    quiet = replace(runtime or Runtime(), warn=lambda _: None)  # The result's own run gave the warnings.
    for entry in later:
        if entry.method in _REPEATED:
            try:
                before = apply(before, entry.method, registry=registry, runtime=quiet, **entry.parameters)
            except EegkitError as error:
                raise EegkitError(
                    f"the result's step does not fit the original ({error}) Give the file that it was made from."
                ) from error
            notes.append(_REPEATED[entry.method])
    if before.rate != after.rate:
        before = apply(before, "resample", registry=registry, runtime=quiet, rate=after.rate)
        notes.append(_REPEATED["resample"])
    if cuts := [entry.findings.get("start_s", 0) for entry in later if entry.method == "drop-bad"]:
        marked = before.replace(events=_dropped(before, after, sum(cuts)))
        before = apply(marked, "drop-bad", registry=registry, runtime=quiet, shortest=0)
        notes.append("The result's bad stretches were cut out of the original too.")

    old = {channel.name: row for row, channel in enumerate(before.channels)}
    new = {channel.name: row for row, channel in enumerate(after.channels)}
    shared = [name for name in new if name in old]
    if not shared:
        raise EegkitError(
            f"the recordings share no channel: one has {abridge(old, 3)}, and the other {abridge(new, 3)}. "
            "Give a result and the file that it was made from."
        )
    for which, names in (("original", old), ("result", new)):
        if alone := [name for name in names if name not in old or name not in new]:
            notes.append(f"Only the {which} has {abridge(alone)}.")
    length = min(before.n_samples, after.n_samples)
    if abs(before.n_samples - after.n_samples) > len(after.segments):
        was, stays = before.n_samples / after.rate, after.n_samples / after.rate
        message = (
            f"the original lasts {was:.6g} s and the result {stays:.6g} s. They are compared as if they began "
            "together; check that they do."
        )
        if runtime and runtime.warn:
            runtime.warn(message)
        else:
            warnings.warn(message, EegkitWarning, stacklevel=4)
    # An export may have lost the gaps.
    gapped = max(after, before, key=lambda recording: len(recording.segments))
    segments = [Segment(s.start, min(s.stop, length), s.onset) for s in gapped.segments if s.start < length]
    return (
        _cut(before, [old[name] for name in shared], segments),
        _cut(after, [new[name] for name in shared], segments),
        list(dict.fromkeys(notes)),
    )


def _dropped(before: Recording, after: Recording, start: float) -> list[Event]:
    """What lies between the result's segments, whose onsets count from `start`."""
    bounds, onsets = [0], [segment.onset for segment in before.segments]
    for segment in after.segments:
        home = before.segments[max(0, bisect_right(onsets, start + segment.onset + 0.5 / after.rate) - 1)]
        first = max(bounds[-1], home.start + round((start + segment.onset - home.onset) * after.rate))
        bounds += [first, first + segment.stop - segment.start]
    spans = np.reshape([*bounds, before.n_samples], (-1, 2)).clip(0, before.n_samples)
    return [Event(low, "BAD", high - low) for low, high in spans.tolist() if low < high]


def _cut(recording: Recording, rows: list[int], segments: Sequence[Segment]) -> Recording:
    return recording.replace(
        n_samples=segments[-1].stop,
        segments=segments,
        channels=[recording.channels[row] for row in rows],
        events=[event for event in recording.events if event.sample <= segments[-1].stop],
        read=lambda start, stop, wanted: recording.get(start, stop, [rows[row] for row in wanted]),
    )
