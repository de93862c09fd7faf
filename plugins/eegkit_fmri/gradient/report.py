"""What `fastr` tells: findings for the history, warnings, and events for what it could not clean."""

from typing import Any

import numpy as np

from eegkit import Event, Recording
from eegkit.dsp.arrays import Indices, true_runs
from eegkit.plugin import Context
from eegkit_fmri.gradient.cleaning import Outcome
from eegkit_fmri.marks import VOLUME, merge_to_events
from eegkit_fmri.timing.markers import Markers
from eegkit_fmri.timing.pilot import Pilot
from eegkit_fmri.timing.run import Run

UNCLEANED, CLIPPED = "BAD_gradient", "BAD_clipped"
_MERGE_SECONDS = 0.5
# Of the scan's power in the pilot's band. EEG stays far below this.
_SCANNER_LOUD = 0.02
_FEW_EPOCHS = 25
_HIGH_LINES_DB = 6.0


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
        if not run.has_volumes and not run.trigger:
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
            f"{uncleaned[0].sample / rate:.1f} s. See the {len(uncleaned)} events {UNCLEANED}."
        )
    if clipped:
        context.warn(
            f"the amplifier clipped during {_seconds(clipped, rate):g} s, and the EEG of those samples is lost. "
            f"See the {len(clipped)} events {CLIPPED}."
        )
    if diverged := sorted({names[outcome.row] for outcome in flat if outcome.diverged}):
        context.warn(f"noise cancellation diverged and was left out on {', '.join(diverged)}. Consider anc = false.")
    return [*uncleaned, *clipped, *(Event(sample, VOLUME) for run in runs for sample in _volume_starts(run).tolist())]


def _volume_starts(run: Run) -> Indices:
    """At the scanner's markers, also where one is missing; without markers, at each volume's first slice."""
    starts = run.onsets[:, 0]
    if run.trigger and run.trigger.slices == run.slices:
        starts = np.concatenate([[starts[0] - run.volume_length], starts, [starts[-1] + run.volume_length]])
        nearest = np.rint(np.interp(run.trigger.samples, starts, np.arange(len(starts)))).astype(int)
        starts += np.median(run.trigger.samples - starts[nearest])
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
