"""How well the cleaning went, judged without a truth, and what `fastr` tells of it. The measures are eegkit's own.

- A frame of one slice still holds artifact if its mean squared step from sample to sample is far above both the
  channel's usual and a twentieth of the artifact's.
- The amplifier clipped where an extreme value comes far more often than those just short of it.
- Some channels' spectra show what is left at the slice harmonics, and how the scan compares with the time outside it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from eegkit import Event, Recording
from eegkit.dsp.arrays import Floats, Indices, as_float32, finite_range, true_runs
from eegkit.dsp.kernels import window_variances
from eegkit.dsp.spectra import summed_periodograms
from eegkit.plugin import Context, Scratch, counted
from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.epochs import LONGEST_SLICE_SECONDS, Section
from eegkit_fmri.marks import VOLUME, merge_to_events
from eegkit_fmri.timing.markers import Markers
from eegkit_fmri.timing.pilot import Pilot
from eegkit_fmri.timing.run import Run

_FRAME_SECONDS = 0.06
# A frame is flagged if it is rough both for this channel and for this artifact; both are ratios of power.
_TIMES_USUAL = 25.0
_SHARE_OF_ARTIFACT = 0.05**2
# So much, all the time, is no EEG either.
_FAILED_SHARE = 0.25**2
_LEAST_ARTIFACT = 100.0
_TIMES_AT_THE_LIMIT = 8
_MEASURED_SECONDS = 16
_NOWHERE: Indices = np.empty((0, 2), np.int64)
_CHANNELS = 6
_WINDOWS = 16
_WINDOW_SECONDS = 4.0
_BAND_HZ = (1.0, 70.0)
_HIGHEST_HARMONIC_HZ = 100.0
_LINE_HZ = 0.4
_CLEARANCE_SECONDS = 0.5
UNCLEANED, CLIPPED = "BAD_gradient", "BAD_clipped"
_MERGE_SECONDS = 0.5
# Of the scan's power in the pilot's band. EEG stays far below this.
_SCANNER_LOUD = 0.02
_FEW_EPOCHS = 25
_HIGH_LINES_DB = 6.0


@dataclass(frozen=True)
class Inspection:
    before: float
    after: float
    """Mean squares, without drift."""
    residual: Indices
    clipped: Indices
    """Rows (start, stop) in samples of the recording."""


@dataclass(frozen=True)
class Outcome:
    """Of one channel in one section."""

    row: int
    components: int
    diverged: bool
    inspection: Inspection


def inspect(recorded: Floats, cleaned: Floats, section: Section, *, is_ecg: bool) -> Inspection:
    period, limits = section.run.period, finite_range(recorded)
    frame = period if period < LONGEST_SLICE_SECONDS * section.rate else _FRAME_SECONDS * section.rate
    bounds = np.linspace(0, len(recorded), max(2, round(len(recorded) / frame) + 1)).astype(np.int64)
    _, _, artifact = _kernels.roughness(as_float32(recorded), bounds)
    after, usual, _ = _kernels.roughness(as_float32(cleaned), bounds)
    # A QRS complex is rough for its channel too.
    threshold = max(_TIMES_USUAL * usual, (1 if is_ecg else _SHARE_OF_ARTIFACT) * artifact)
    # Where the artifact is hardly above the EEG, what remains is EEG. Its steps are small beside its size.
    if not is_ecg and artifact > _LEAST_ARTIFACT**2 * (1000 / section.rate) ** 2:
        threshold = min(threshold, _FAILED_SHARE * artifact)
    residual = clipped = _NOWHERE
    if (rough := after > threshold).any():
        residual = section.start + bounds[true_runs(rough)]
    if np.count_nonzero(recorded == limits[0]) + np.count_nonzero(recorded == limits[1]) > 3:
        frames = np.zeros(len(bounds) - 1, bool)
        frames[np.searchsorted(bounds, _clipped_samples(recorded, *limits), "right") - 1] = True
        clipped = section.start + bounds[true_runs(frames)]
    second = min(len(recorded), round(section.rate))
    return Inspection(_usual_power(recorded, second), _usual_power(cleaned, second), residual, clipped)


def _usual_power(samples: Floats, second: int) -> float:
    """The mean variance of some seconds at even distances, of those that miss no sample."""
    seconds = samples[: len(samples) // second * second].reshape(-1, second)
    power, missing = window_variances(
        as_float32(seconds[:: -(-len(seconds) // _MEASURED_SECONDS)]), np.array([0, second])
    )
    return float(power[missing == 0].sum() / max(1, np.count_nonzero(missing == 0)))


def _clipped_samples(recorded: Floats, low: float, high: float) -> Indices:
    found = [np.empty(0, np.int64)]
    for limit in (low, high):
        at = np.flatnonzero(recorded == limit)
        if len(at) >= _TIMES_AT_THE_LIMIT or np.any(at[2:] - at[:-2] == 2):
            others = recorded[(recorded != limit) & (np.abs(recorded - limit) < 0.002 * (high - low))]
            if len(at) > 2 * np.unique(others, return_counts=True)[1].max(initial=0):
                found.append(at)
    return np.concatenate(found)


def judge(recording: Recording, samples: Scratch, rows: list[int], runs: list[Run]) -> list[dict[str, float | None]]:
    """For each run, in decibels: the slice harmonics over the spectrum between them, and the scan's power over that
    outside it. Both are near 0 for a clean signal, and negative where EEG was removed."""
    rate, length = recording.rate, round(_WINDOW_SECONDS * recording.rate)
    on_head = [row for row in rows if recording.channels[row].type != "ecg"] or rows
    some = on_head[:: -(-len(on_head) // _CHANNELS)]
    hertz = np.fft.rfftfreq(length, 1 / rate)
    band = (hertz >= _BAND_HZ[0]) & (hertz <= _BAND_HZ[1])
    clearance = round(_CLEARANCE_SECONDS * rate)
    walls = sorted({0, *(s.stop for s in recording.segments), *(end for run in runs for end in (run.start, run.stop))})
    quiet = [(a + clearance, b - clearance) for a, b in pairwise(walls) if not any(r.start <= a < r.stop for r in runs)]
    outside = _spectra(samples, some, quiet, length)
    figures = []
    for run in runs:
        inside = _spectra(samples, some, [(run.start, run.stop)], length)
        harmonics = power = None
        if inside is not None:
            harmonics = _harmonics(inside, hertz, rate / run.period)
            if outside is not None:
                power = _decibels(inside[:, band].sum(axis=1), outside[:, band].sum(axis=1))
        figures.append({"slice_harmonics_dB": harmonics, "scan_over_outside_dB": power})
    return figures


def _spectra(samples: Scratch, rows: list[int], stretches: Sequence[tuple[int, int]], length: int) -> Floats | None:
    """(channels, frequencies): the mean power of windows spread over the stretches."""
    starts = [start for low, high in stretches for start in range(low, high - length + 1, length // 2)]
    chosen = starts[:: -(-len(starts) // _WINDOWS)] if starts else []
    windows = [window for start in chosen if np.isfinite(window := samples.read(start, start + length, rows)).all()]
    if not windows:
        return None
    return summed_periodograms(np.stack(windows, axis=1), as_float32(np.hanning(length)), 1)[0] / len(windows)


def _harmonics(spectra: Floats, hertz: Floats, slice_hz: float) -> float | None:
    on, beside = [], []
    for harmonic in np.arange(slice_hz, min(_HIGHEST_HARMONIC_HZ, 0.8 * hertz[-1]), slice_hz):
        distance = np.abs(hertz - harmonic)
        flanks = (distance > 2 * _LINE_HZ) & (distance < min(3.0, slice_hz / 2))
        if flanks.any():
            on.append(spectra[:, distance <= _LINE_HZ].mean(axis=1))
            beside.append(spectra[:, flanks].mean(axis=1))
    return _decibels(np.ravel(on), np.ravel(beside))


def _decibels(power: Floats, reference: Floats) -> float | None:
    live = (power > 0) & (reference > 0)
    return round(float(np.mean(10 * np.log10(power[live] / reference[live]))), 1) if live.any() else None


def report(
    recording: Recording,
    rows: list[int],
    runs: list[Run],
    outcomes: list[list[Outcome]],
    quality: list[dict[str, float | None]],
    pilot: Pilot,
    markers: Markers,
    context: Context,
) -> list[Event]:
    rate, names = recording.rate, [channel.name for channel in recording.channels]
    everyone, gap = [names[row] for row in rows], round(_MERGE_SECONDS * rate)
    flat = [outcome for of_run in outcomes for outcome in of_run]
    missed = _loud_outside(runs, pilot) if runs else np.empty((0, 2), np.int64)
    found = [(names[o.row], o.inspection.residual) for o in flat] + [(name, missed) for name in everyone]
    uncleaned = merge_to_events(UNCLEANED, found, gap, everyone)
    clipped = merge_to_events(CLIPPED, ((names[o.row], o.inspection.clipped) for o in flat), gap, everyone)
    context.note(
        runs=[_describe(run, own, rate) | figures for run, own, figures in zip(runs, outcomes, quality, strict=True)],
        uncleaned_s=_seconds(uncleaned, rate),
        clipped_s=_seconds(clipped, rate),
    )

    if not runs:
        context.warn(
            f"there are markers '{next(iter(markers.trusted))}', but no gradient artifact that repeats, so nothing "
            "was changed. If the recording is cleaned already, leave this step out."
        )
    for run, figures in zip(runs, quality, strict=True):
        place = f"the run at {run.start / rate:.1f} s"
        if (lines := figures["slice_harmonics_dB"] or 0) > _HIGH_LINES_DB:
            context.warn(f"in {place} the slice harmonics still stand {lines:g} dB high. Look at its spectrum.")
        if not run.has_volumes and not run.trigger and not _led_into(run, runs):
            context.warn(
                f"neither markers nor the signal show the volumes of {place}, so each repeat of "
                f"{1000 * run.period / rate:.1f} ms got an event {VOLUME}. If those are slices, give `slices`."
            )
        if (count := int((run.stop - run.start) / run.period)) < _FEW_EPOCHS:
            context.warn(
                f"{place} has only {count} epochs, so its template takes much EEG with it. Check that stretch."
            )
    for label, samples in markers.trusted.items() if runs else ():
        stray = [s for s in samples.tolist() if not any(r.start - r.volume_length <= s <= r.stop + gap for r in runs)]
        if len(stray) > 1 and any(run.trigger and run.trigger.label == label for run in runs):
            context.warn(
                f"{len(stray)} markers '{label}', from {stray[0] / rate:.1f} s on, have no repeating artifact. "
                "The signal there was left as it is; look at it."
            )
    if uncleaned:
        context.warn(
            f"{_seconds(uncleaned, rate):g} s may still hold artifact, the first at "
            f"{uncleaned[0].sample / rate:.1f} s. See the {counted(len(uncleaned), 'event')} {UNCLEANED}."
        )
    if clipped:
        context.warn(
            f"the amplifier clipped during {_seconds(clipped, rate):g} s, and the EEG of those samples is lost. "
            f"See the {counted(len(clipped), 'event')} {CLIPPED}."
        )
    if diverged := sorted({names[outcome.row] for outcome in flat if outcome.diverged}):
        context.warn(f"noise cancellation diverged and was left out on {', '.join(diverged)}. Consider anc = false.")
    return [
        *uncleaned,
        *clipped,
        *(Event(sample, VOLUME) for run in runs for sample in _volume_starts(run, runs).tolist()),
    ]


def _led_into(run: Run, runs: list[Run]) -> Run | None:
    """The run that follows at once at the same pace, if this one shows no volumes: then it holds reference scans."""
    later = (other for other in runs if other.start > run.start and other.has_volumes and not run.has_volumes)
    return next((r for r in later if r.start - run.stop < run.period and abs(r.period / run.period - 1) < 0.001), None)


def _volume_starts(run: Run, runs: list[Run]) -> Indices:
    """At the scanner's markers, also where one is missing; without markers, where each volume's gradients begin."""
    starts = run.onsets[:, 0]
    if (main := _led_into(run, runs)) and len(known := _volume_starts(main, runs)):
        starts = known[0] - main.volume_length * np.arange(len(starts), 0, -1)
    elif run.trigger and run.trigger.slices == run.slices:
        starts = np.concatenate([[starts[0] - run.volume_length], starts, [starts[-1] + run.volume_length]])
        nearest = np.rint(np.interp(run.trigger.samples, starts, np.arange(len(starts)))).astype(int)
        starts += np.median(run.trigger.samples - starts[nearest])
    elif run.start > 0 and len(leads := starts[starts > run.start] - run.start):
        # Spin labelling comes before the slices, and so the run begins with what seems a dead time.
        starts = starts - leads[0] * (2 * run.period < leads[0] < run.volume_length - (run.slices - 0.5) * run.period)
    begun = (starts > run.start - run.period / 2) & (starts < run.stop - run.period / 2)
    return np.maximum(0, np.rint(starts[begun])).astype(np.int64)


def _seconds(events: list[Event], rate: float) -> float:
    return round(sum(event.duration for event in events) / rate, 2)


def _loud_outside(runs: list[Run], pilot: Pilot) -> Indices:
    """Where something as loud as a scanner belongs to no run: a localiser, a shim, a run of too few epochs."""
    loud = pilot.power > _SCANNER_LOUD * min(
        pilot.power[r.start // pilot.frame : r.stop // pilot.frame + 1].mean() for r in runs
    )
    for run in runs:
        loud[max(0, run.start - pilot.frame // 4) // pilot.frame : (run.stop + pilot.frame // 2) // pilot.frame + 1] = (
            False
        )
    return np.minimum(true_runs(loud) * pilot.frame, pilot.n_samples)


def _describe(run: Run, outcomes: list[Outcome], rate: float) -> dict[str, Any]:
    def usual(values: list[float]) -> float:
        return float(np.median(values)) if values else 0.0

    # The silent part of the last pause lies outside the run.
    count = (run.stop - run.start + run.volume_length - run.slices * run.period - run.tail) / run.volume_length
    described: dict[str, Any] = {
        "start_s": round(run.start / rate, 3),
        "stop_s": round(run.stop / rate, 3),
        "trigger": run.trigger.label if run.trigger else "none: timing from the signal",
        "volumes": round(count, 1) if run.has_volumes else None,
        "tr_s": round(run.volume_length / rate, 6) if run.has_volumes else None,
        "slices": run.slices if run.has_volumes else None,
        "slice_ms": round(1000 * run.period / rate, 4),
        "pause_ms": round(1000 * max(0.0, run.volume_length - run.slices * run.period) / rate, 2),
    }
    return (
        described
        | _marker_faults(run)
        | {
            "components": round(usual([outcome.components for outcome in outcomes])),
            "rms_before_uV": round(usual([outcome.inspection.before for outcome in outcomes]) ** 0.5, 1),
            "rms_after_uV": round(usual([outcome.inspection.after for outcome in outcomes]) ** 0.5, 1),
        }
    )


def _marker_faults(run: Run) -> dict[str, float]:
    """The volumes before the first marker, and the markers that were lost or are too many; only those that occur."""
    if run.trigger is None:
        return {}
    due = run.onsets[:, 0] if run.trigger.slices > 1 else run.onsets.ravel()
    due = due[(due > run.start - run.period / 2) & (due < run.stop - run.period / 2)]
    if len(due) < 2:
        return {}
    spacing = run.volume_length if run.trigger.slices > 1 else run.period
    samples = run.trigger.samples
    # Markers may come at any fixed delay after the onset.
    lag = samples - due[np.rint(np.interp(samples, due, np.arange(len(due)))).astype(int)]
    on_time = samples - float(np.quantile(lag, 0.5, method="lower"))
    nearest = np.rint(np.interp(on_time, due, np.arange(len(due)))).astype(int)
    hit = np.unique(nearest[np.abs(on_time - due[nearest]) < min(spacing, run.period) / 2])
    faults = {
        "dummy_volumes": round(hit[0] * spacing / run.volume_length) if run.has_volumes else 0,
        "lost_markers": len(due) - hit[0] - len(hit),
        "extra_markers": len(samples) - len(hit),
    }
    return {name: int(count) for name, count in faults.items() if count}
