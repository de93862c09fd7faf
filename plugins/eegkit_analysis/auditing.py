"""The audit: what a pipeline does to known signals that are planted in the user's own recording.

The pipeline runs three times, a step at a time: on an excerpt, on it with the brain's signals, and on it with
artifacts. After step k, the difference from the first run, regressed on a signal's waveform, is that signal's field
t_k. The step keeps the share t_k . t_(k-1) / |t_(k-1)|^2. It leaks the largest growth of |t| on a channel away from the
signal, over the largest |t_(k-1)|. Shares multiply and leaks add up: apart for the filters, and for all other steps.
"""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from eegkit import EegkitError, Event, Pipeline, Recording, Registry, Runtime, apply
from eegkit.dsp.arrays import Doubles
from eegkit.plugin import BadStretches, Context, Step
from eegkit_analysis.planting import ARTIFACTS, KINDS, Planted, choose_signals, with_signals
from eegkit_analysis.selection import positive, whole

_LABEL = "planted by the audit"
_MOST_VALUES, _LEAST_SECONDS = 1 << 26, 60.0
# Of a signal that the filters have brought below this share, too little is left to judge the other steps by.
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Audit:
    """Each mapping is by the kind of signal, and holds the mean over those planted unless it says otherwise.

    The brain's kinds are spike, slow_wave, spindle, evoked and ripple; the artifacts are pop and blink. Shares are of
    the amplitude. A kind is absent where it does not apply, or the filters leave nothing of it.
    """

    start_s: float
    seconds: float
    """The excerpt."""
    planted: dict[str, int]
    kept: dict[str, float]
    """Of what the filters and montages let through: the share that the other steps keep."""
    least_kept: dict[str, float]
    leak: dict[str, float]
    """What those steps add to another channel, as a share of the signal's size on its own."""
    largest_leak: dict[str, float]
    marked_bad: dict[str, float]
    """The share of the signals, and of the artifacts, that a BAD event comes to cover, or that is cut out."""
    removed: dict[str, float]
    """Of the artifacts."""
    filters_pass: dict[str, float]
    filters_leak: dict[str, float]
    """What the filters, montages and fixed references do. That was asked for, and is no harm."""
    steps: list[tuple[str, dict[str, float]]]
    """Each step that is no filter, and the share that it keeps."""


def audit(
    pipeline: Pipeline | str | os.PathLike[str],
    recording: Recording | str | os.PathLike[str],
    *,
    seed: int = 0,
    start: float | None = None,
    seconds: float | None = None,
    artifacts: bool = True,
    registry: Registry | None = None,
    runtime: Runtime | None = None,
) -> Audit:
    """Plant signals in an excerpt of a raw recording, and measure what the pipeline, a preset or a config does to them.

    The excerpt lasts `seconds` from `start` on: by default 5 minutes from the middle, and less of a very large
    recording. The same seed plants the same signals, so pipelines can be compared. Without `artifacts`, one of the
    three runs is saved, and the brain's signals fare the same.
    """
    pipeline = pipeline if isinstance(pipeline, Pipeline) else Pipeline.load(pipeline, registry=registry)
    runtime = runtime or Runtime()
    recording, steps = pipeline.part(0, 0).run(recording, runtime=runtime), pipeline.steps
    # Six copies of the excerpt exist at a time. A step's warnings would be about the planted signals.
    quiet = replace(runtime, warn=lambda _: None, memory=max(1_000_000, runtime.memory // 2))
    for index in (index for index, step in enumerate(steps) if step.name == "crop"):
        recording = pipeline.part(index, index + 1).run(recording, runtime=quiet)
    first, excerpt = _excerpt(recording, start, seconds, quiet)
    planted = choose_signals(excerpt := _stored(excerpt, quiet), whole("seed", seed, 0, 1 << 62))
    planted = [signal for signal in planted if artifacts or signal.kind not in ARTIFACTS]
    # As events, the signals follow a step that resamples or cuts.
    marks = [Event(s.sample, _LABEL, len(s.wave(excerpt.rate)), score=number) for number, s in enumerate(planted)]
    plain = excerpt.replace(events=[*excerpt.events, *marks])
    sides = (False, True) if artifacts else (False,)
    runs = [plain, *(with_signals(plain, [s for s in planted if (s.kind in ARTIFACTS) == bad]) for bad in sides)]
    names = [channel.name for channel in excerpt.channels]
    fates = [_Fate(signal, dict(zip(names, signal.field, strict=True))) for signal in planted]
    cleaners = []
    for index, step in enumerate(steps):
        if step.name == "crop":
            continue
        try:
            runs = [_advanced(pipeline.part(index, index + 1), run, quiet) for run in runs]
        except EegkitError as error:
            raise EegkitError(f"on the {plain.n_samples / plain.rate:g} s from {first:g} s: {error}") from None
        places = [{event.score: event for event in run.events if event.label == _LABEL} for run in runs]
        marked = [BadStretches(run) for run in runs]
        for number, fate in enumerate(fates):
            own = 1 + (fate.signal.kind in ARTIFACTS)
            fate.follow(step, *((runs[k], places[k].get(number), marked[k]) for k in (0, own)))
        if not step.is_filter:
            cleaners.append((step.name, _means((f.signal.kind, f.shares[-1]) for f in fates if f.is_judged)))
    return _summary(fates, first, excerpt.n_samples / excerpt.rate, cleaners)


def _excerpt(
    recording: Recording, start: float | None, seconds: float | None, runtime: Runtime
) -> tuple[float, Recording]:
    total = recording.n_samples / recording.rate
    usual = min(300.0, max(_LEAST_SECONDS, _MOST_VALUES // (len(recording.channels) * recording.rate)))
    seconds = usual if seconds is None else positive("seconds", seconds)
    start = max(0, math.floor((total - seconds) / 2)) if start is None else start
    if not 0 <= start < total:
        raise EegkitError(f"the start is {start:g} s, but the recording lasts {total:g} s. Give one within it.")
    return start, apply(recording, "crop", start=start, stop=start + seconds, runtime=runtime)


def _stored(recording: Recording, runtime: Runtime) -> Recording:
    """So that a lazy step works once, however often its result is read."""
    with Context("audit", runtime) as context:
        return recording.replace(read=context.spool(recording).read)


def _advanced(step: Pipeline, recording: Recording, runtime: Runtime) -> Recording:
    result = step.run(recording, runtime=runtime)
    same_length = abs(result.n_samples / result.rate - recording.n_samples / recording.rate) < 0.1
    if same_length and not any(event.label == _LABEL for event in result.events):  # It has set events of its own.
        scale, marks = result.rate / recording.rate, (event for event in recording.events if event.label == _LABEL)
        moved = (replace(e, sample=int(e.sample * scale), duration=int(e.duration * scale)) for e in marks)
        result = result.replace(events=[*result.events, *moved])
    return result if result.read is recording.read else _stored(result, runtime)


_Place = tuple[Recording, Event | None, BadStretches]


@dataclass
class _Fate:
    """What has become of one planted signal."""

    signal: Planted
    sizes: dict[str, float]
    shares: list[float] = field(default_factory=list)
    leak: float = 0.0
    passed: float = 1.0
    filter_leak: float = 0.0
    marked: bool = False
    unknown: bool = False
    """Its place is cut out even without it, or the rate has become too low to show it."""

    @property
    def is_judged(self) -> bool:
        return not self.unknown and self.passed >= _LEAST_SHARE

    def follow(self, step: Step, without: _Place, within: _Place) -> None:
        wave = self.signal.wave(without[0].rate)
        before, after = (_samples(*place[:2], len(wave)) for place in (without, within))
        self.unknown |= before is None or len(wave) < 3
        sizes = {}
        if before is not None and after is not None and not self.unknown:
            # Without its mean and slope, so that a slow signal nearby does not count.
            trend = np.linalg.qr(np.vander(np.linspace(-1, 1, len(wave)), 2))[0]
            probe = wave - trend @ (trend.T @ wave)
            probe /= probe @ wave + 1e-20
            shared = [name for name in after if name in before]
            change = np.reshape([after[name] - before[name] for name in shared], (-1, len(wave)))
            sizes = dict(zip(shared, (np.nan_to_num(change) @ probe).tolist(), strict=True))
        names = list(self.sizes | sizes)
        old, new = (np.array([own.get(name, 0.0) for name in names]) for own in (self.sizes, sizes))
        peak, is_montage = abs(old).max(initial=0) + 1e-20, bool(sizes) and self.sizes.keys().isdisjoint(sizes)
        growth = 0.0 if is_montage else float(np.max((abs(new) - abs(old))[abs(old) < peak / 2], initial=0) / peak)
        if step.is_filter or is_montage:
            self.passed *= abs(new).max(initial=0) / peak
            self.filter_leak += growth
            share = 1.0
        else:
            share = float(new @ old / (old @ old)) if np.prod(self.shares) > 1e-3 and old.any() else 1.0
            self.leak += growth * float(np.prod(self.shares))
        self.shares.append(share)
        largest = max(sizes, key=lambda name: abs(sizes[name]), default="")
        self.marked = after is None or (_is_marked(*within, largest) and not _is_marked(*without, largest))
        self.sizes = sizes


def _samples(recording: Recording, mark: Event | None, length: int) -> dict[str, Doubles] | None:
    """By channel; None if part of the signal's time was cut out."""
    if mark is None or mark.duration < length - 2 or mark.sample + length > recording.n_samples:
        return None
    samples = recording.get(mark.sample, mark.sample + length).astype(np.float64)
    return {c.name: line for c, line in zip(recording.channels, samples, strict=True) if c.unit == "uV"}


def _is_marked(recording: Recording, mark: Event | None, bad: BadStretches, name: str) -> bool:
    rows = [row for row, channel in enumerate(recording.channels) if channel.name == name]
    return mark is not None and bad.seconds(rows, mark.sample, mark.sample + mark.duration) > 0


def _by_kind(pairs: Iterable[tuple[str, float]]) -> dict[str, list[float]]:
    pairs = list(pairs)
    return {kind: own for kind in KINDS if (own := [float(value) for name, value in pairs if name == kind])}


def _means(pairs: Iterable[tuple[str, float]]) -> dict[str, float]:
    return {kind: round(float(np.mean(own)), 3) + 0 for kind, own in _by_kind(pairs).items()}


def _summary(fates: Sequence[_Fate], start: float, seconds: float, steps: list[tuple[str, dict[str, float]]]) -> Audit:
    known = [fate for fate in fates if not fate.unknown]
    judged = [fate for fate in known if fate.is_judged]
    brain = [fate for fate in judged if fate.signal.kind not in ARTIFACTS]
    kept = [(fate.signal.kind, float(np.prod(fate.shares))) for fate in brain]
    leaks = [(fate.signal.kind, fate.leak) for fate in brain]
    return Audit(
        start_s=start,
        seconds=seconds,
        planted={kind: len(own) for kind, own in _by_kind((fate.signal.kind, 0) for fate in known).items()},
        kept=_means(kept),
        least_kept={kind: round(min(own), 3) + 0 for kind, own in _by_kind(kept).items()},
        leak=_means(leaks),
        largest_leak={kind: round(max(own), 3) for kind, own in _by_kind(leaks).items()},
        marked_bad=_means((fate.signal.kind, fate.marked) for fate in judged),
        removed=_means((f.signal.kind, 1 - float(np.prod(f.shares))) for f in judged if f.signal.kind in ARTIFACTS),
        filters_pass=_means((fate.signal.kind, fate.passed) for fate in known),
        filters_leak=_means((fate.signal.kind, fate.filter_leak) for fate in known),
        steps=steps,
    )


def table(result: Audit) -> list[dict[str, str]]:
    """A row for each kind, for people to read."""

    def percent(shares: dict[str, float], kind: str, worst: dict[str, float] | None = None) -> str:
        if kind not in shares:
            return ""
        return f"{100 * shares[kind]:z.0f} %" + (f" ({100 * worst[kind]:z.0f})" if worst else "")

    return [
        {
            "signal": kind.replace("_", " "),
            "planted": str(count),
            "kept (least)": percent(result.kept, kind, result.least_kept),
            "leak (largest)": percent(result.leak, kind, result.largest_leak),
            "removed": percent(result.removed, kind),
            "marked bad": percent(result.marked_bad, kind),
            "filters pass": percent(result.filters_pass, kind),
            "filters leak": percent(result.filters_leak, kind),
        }
        for kind, count in result.planted.items()
    ]


def harms(result: Audit) -> list[str]:
    """A sentence for each way in which the brain's signals suffer. The limits are rules of thumb."""
    found = []
    for kind, kept in result.kept.items():
        name = f"the added {kind.replace('_', ' ')}s".replace("evokeds", "evoked responses")
        # A single response is so small that the run's other differences show in it.
        is_large = kind != "evoked"
        if not is_large and result.planted[kind] < 5 and kept > 0.7:
            continue
        if kept < 0.9 or (is_large and result.least_kept[kind] < 0.5):
            step = min(result.steps, key=lambda step: step[1].get(kind, 1))[0]
            least = result.least_kept[kind]
            found.append(
                f"{name} keep {kept:.0%} of their amplitude on average, and {least:z.0%} at worst. "
                f"`{step}` removes the most."
            )
        if (result.largest_leak if is_large else result.leak)[kind] > 0.5:
            found.append(
                f"{name} are copied into other channels, at up to {result.largest_leak[kind]:.0%} of their amplitude."
            )
        if result.marked_bad[kind] > 0.1:
            found.append(f"{result.marked_bad[kind]:.0%} of {name} are marked as bad.")
    return found


EXPLANATION = (
    "Kept, leak and removed describe the cleaning steps, as fractions of the amplitude. A leak is what another "
    "channel gains. The effect of filters, montages and fixed references is intended, so it is listed separately."
)
