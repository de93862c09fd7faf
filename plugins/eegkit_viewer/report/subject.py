"""What the report is about: the recordings, what is measured on them once, and the warnings that follow from it."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import eegkit_analysis as analysis
from eegkit import EegkitError, Event, Recording, Registry, Runtime
from eegkit.dsp.arrays import covered_length
from eegkit.dsp.medians import finite_median
from eegkit.plugin import BRAIN_TYPES, BadStretches, abridge
from eegkit_analysis.comparison import compare_with_spectra
from eegkit_analysis.spectra import DrawableSpectrum, drawable_spectrum
from eegkit_viewer.report import drawing

LOUD = 4.0

# These limits are rules of thumb, fitted to no data. A channel may grow so many times in the cleaning.
_GROWN = 2.0
# The usual RMS that scalp EEG can have.
_SCALP_MICROVOLTS = (0.2, 200.0)
# A line stands so high above the spectrum within so many Hz. Below the last, brain rhythms can be as narrow.
_LINE_DB, _BESIDE_HZ, _LOWEST_LINE_HZ = 10.0, 2.0, 15.0
# So far below the EEG's own level lies a filter's stop band, where lines do not count.
_STOP_BAND_DB = 40.0
_FEWEST_WINDOWS = 3


class Subject:
    """`after` and `before` match sample for sample. Without a comparison, `after` is the result and `before` None."""

    def __init__(
        self,
        result: Recording,
        original: Recording | None,
        registry: Registry,
        runtime: Runtime | None,
        found: list[str],
    ) -> None:
        self.warn = found.append
        """The page lists these first."""
        self.result, self.original, self.registry, self.runtime = result, original, registry, runtime
        self.comparison: analysis.Comparison | None = None
        self._spectra: list[analysis.Spectrum] = []
        if original:
            try:
                heeded = replace(runtime or Runtime(), warn=self.warn)
                self.comparison, self._spectra = compare_with_spectra(
                    original, result, registry=registry, runtime=heeded
                )
            except EegkitError as error:
                self.warn(f"The result is shown alone, without a comparison: {error}")
        if self.comparison and 2 * len(_brain(self.comparison.after)) < len(_brain(result)):
            self.comparison = None
            self.warn("The result is shown alone, without a comparison: the original lacks most of its brain channels.")
        self.after = self.comparison.after if self.comparison else result
        self.before = self.comparison.before if self.comparison else None
        self.rate = result.rate
        channels = self.after.channels
        brain = _brain(self.after)
        self.rows = [row for row in brain if not channels[row].bad] or brain or list(range(len(channels)))
        """The channels that the figures sum up: the good brain channels, if there are any."""
        self.names = [channels[row].name for row in self.rows]
        units = {channels[row].unit for row in self.rows}
        self.unit = units.pop().replace("uV", "µV") if len(units) == 1 else "mixed units"
        whole = self.comparison.levels_after if self.comparison else analysis.levels(result, runtime=runtime)
        missing = None if whole.missing is None else whole.missing[self.rows]
        self.levels = analysis.Levels(tuple(self.names), whole.edges, whole.rms[self.rows], missing)

    @cached_property
    def loud(self) -> list[Event]:
        return self.levels.loud(LOUD)

    @cached_property
    def marked(self) -> list[Event]:
        return BadStretches(self.result).events

    @cached_property
    def spectra(self) -> dict[str, analysis.Spectrum]:
        """Of `rows`, by "before" and "after"; none if no stretch is long enough."""
        if not DrawableSpectrum.fits(self.after):
            return {}
        if not self.comparison:
            return {"after": drawable_spectrum(self.after, self.rows, self.runtime)}
        skipped = BadStretches(self.after).seconds(self.rows)
        return {
            key: analysis.Spectrum(tuple(self.names), own.frequencies, own.power[self.rows], skipped)
            for key, own in zip(("before", "after"), self._spectra, strict=True)
        }

    def seconds(self, events: list[Event]) -> float:
        """The time that the events cover; overlaps count once."""
        return covered_length((event.sample, event.sample + event.duration) for event in events) / self.rate


def _brain(recording: Recording) -> list[int]:
    return [row for row, channel in enumerate(recording.channels) if channel.type in BRAIN_TYPES]


def name_of(recording: Recording) -> str:
    return recording.files[0].name if recording.files else "a recording in memory"


def check(subject: Subject) -> None:
    for own in (_provenance, _marks, _losses, _size, _lines, _loud):
        own(subject)


def _provenance(subject: Subject) -> None:
    result, original = subject.result, subject.original
    if original and not result.history:
        subject.warn(
            f"Neither file keeps a history, so the first, {name_of(result)}, is taken for the result. Its steps and "
            "their warnings are unknown; a result written as .parquet keeps them."
        )
    elif original and result.origin and original.origin and result.origin.file != original.origin.file:
        subject.warn(
            f"The result was made from {result.origin.file}, and is compared with {name_of(original)}. Check that."
        )


def _marks(subject: Subject) -> None:
    by_label = defaultdict(list)
    for event in subject.marked:
        by_label[event.label].append(event)
    for label, events in by_label.items():
        if not any(label in warning for warning in subject.result.warnings):
            first = events[0].sample / subject.rate
            subject.warn(f"Events {label} mark {subject.seconds(events):.4g} s as bad, the first at {first:.1f} s.")
    if bad := [channel.name for channel in subject.result.channels if channel.bad]:
        subject.warn(f"These channels are marked as bad: {abridge(bad)}.")


def _losses(subject: Subject) -> None:
    rms, names = subject.levels.rms, np.array(subject.names, object)
    silent = ~(rms > 0).any(1)
    references = np.array([subject.after.channels[row].reference for row in subject.rows])
    if (silent & ~references).any():
        subject.warn(f"These channels are flat or empty: {abridge(names[silent & ~references])}.")
    gaps = ~(rms > 0) & (rms > 0).any(1, keepdims=True)
    had_signal = subject.comparison.levels_before.rms[subject.rows] > 0 if subject.comparison else False
    for where, text in ((gaps & had_signal, "Signal that the original has"), (gaps & ~np.array(had_signal), "Signal")):
        if where.any():
            seconds = np.diff(subject.levels.edges)[where.any(0)].sum() / subject.rate
            first = subject.levels.edges[where.any(0).argmax()] / subject.rate
            listed = abridge(names[where.any(1)])
            subject.warn(f"{text} is flat or missing for {seconds:.4g} s, first at {first:.1f} s: {listed}.")
    # A few samples leave a window's size as it is.
    if (missing := subject.levels.missing) is not None and (few := (missing > 0) & (rms > 0).all(1)).any():
        total = missing[few].sum()
        subject.warn(f"{total:,} sample{'s are' if total > 1 else ' is'} NaN or infinite, in {abridge(names[few])}.")


def _size(subject: Subject) -> None:
    """An artifact that fills the recording never stands out, so the usual RMS is judged too."""
    scalp = [subject.after.channels[row].type == "eeg" for row in subject.rows]
    usual = finite_median(subject.levels.usual[scalp])
    if subject.unit == "µV" and (usual < _SCALP_MICROVOLTS[0] or usual > _SCALP_MICROVOLTS[1]):
        subject.warn(
            f"The usual RMS of the eeg channels is {usual:.3g} µV, which is unlike scalp EEG. Check for an artifact "
            "that lasts throughout, and check the units and the channel types."
        )
    if subject.comparison:
        before, after = (subject.comparison.statistics[key][subject.rows] for key in ("rms_before", "rms_after"))
        if (grown := (after > _GROWN * before) & (before > 0)).any():
            subject.warn(
                f"These channels are over {_GROWN:g} times as large as in the original: "
                f"{abridge(np.array(subject.names, object)[grown])}. Unless they were interpolated or given another "
                "reference, the cleaning added to them."
            )


def _lines(subject: Subject) -> None:
    if not (spectrum := subject.spectra.get("after")):
        return
    frequencies, level = spectrum.frequencies, drawing.spread(spectrum.decibels)[1]
    reach = round(_BESIDE_HZ / frequencies[1])
    # In the mean of fewer windows, chance alone makes such peaks.
    windows = sum(int((s.stop - s.start) / subject.rate * frequencies[1] + 1e-9) for s in subject.after.segments)
    if windows < _FEWEST_WINDOWS or reach < 4 or len(level) <= 2 * reach:
        return
    around, own = sliding_window_view(level, 2 * reach + 1), slice(reach, -reach)
    # The higher side counts, so that a filter's edge is no line.
    height = level[own] - np.maximum(np.median(around[:, :reach], axis=1), np.median(around[:, -reach:], axis=1))
    audible = level[own] > finite_median(level[frequencies < 2 * _LOWEST_LINE_HZ]) - _STOP_BAND_DB
    lines = (height > _LINE_DB) & (level[own] == around.max(1)) & audible & (frequencies[own] >= _LOWEST_LINE_HZ)
    if lines.any():
        subject.warn(
            f"Narrow peaks stand up to {height[lines].max():.0f} dB above the spectrum, at "
            f"{abridge(f'{frequency:.4g} Hz' for frequency in frequencies[own][lines])}. They point to line noise, "
            "a scanner or a stimulus: see Spectra."
        )


def _loud(subject: Subject) -> None:
    if loud := subject.loud:
        worst = max(loud, key=lambda event: event.score or 0)
        subject.warn(
            f"For {subject.seconds(loud):.4g} s a channel is over {LOUD:g} times its usual RMS; the maximum is "
            f"{worst.score:.1f} times, on {worst.channels[0]} in the stretch from {worst.sample / subject.rate:.1f} s. "
            "This may be artifact or strong brain activity: see Traces."
        )
