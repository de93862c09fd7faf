"""The order of the stages of `fastr`, over the sections of a run and groups of channels.

Each section takes two passes over a group. The first subtracts each channel's templates, fits its motion, and measures
its harmonics. Their drift is then separated across the group. The second pass subtracts motion and drift, and what
returns with each volume.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, zip_longest
from typing import Literal, NamedTuple

import numpy as np

from eegkit import Recording
from eegkit.dsp.arrays import Floats, bridge_missing, is_flat
from eegkit.plugin import BadStretches, Context, Scratch
from eegkit_fmri.gradient import drift, published
from eegkit_fmri.gradient.epochs import Section, split
from eegkit_fmri.gradient.motion import Motion, fit_motion
from eegkit_fmri.gradient.quality import Outcome, inspect
from eegkit_fmri.gradient.templates import (
    BRIEF_TILE_SECONDS,
    RINGDOWN_SECONDS,
    returns_with_volumes,
    subtract_ringdown,
    subtract_template,
    subtract_volume_template,
)
from eegkit_fmri.timing.run import Run

# A section's few hundred measurements of the noise give the covariance of so many channels.
_GROUP = 32
_FEWEST_VOLUMES = 6
_VOLUME_COURSES = 4
_WORKING_BYTES_PER_SAMPLE = 64
_ECG_RINGDOWN_SECONDS = 0.012
_OVERHANG_SECONDS = 0.01


class Stages(NamedTuple):
    """The parameters of the step `fastr` that choose among the stages."""

    epochs: Literal["slice", "volume"]
    window: int | None
    alternate: bool
    scale: bool
    align: bool
    basis: int | Literal["auto"]
    refine: bool
    lowpass: float | None
    anc: bool


@dataclass(frozen=True)
class _FirstPass:
    components: int
    motion: Motion | None
    harmonics: Floats | None
    volumes_differ: bool


@dataclass(frozen=True)
class _Stores:
    samples: Scratch
    working: Scratch
    """The group's signals between the passes."""
    fading: Scratch
    """The artifact that the last section found where it overlaps this one."""


def clean_run(
    recording: Recording,
    samples: Scratch,
    rows: list[int],
    run: Run,
    limit: int,
    stages: Stages,
    context: Context,
) -> Iterator[Outcome]:
    """Clean the samples in place. The ringing after the run is followed up to the sample `limit` at most."""
    hearts = [row for row in rows if recording.channels[row].type == "ecg"]
    others = [row for row in rows if row not in hearts]
    # Interleaved, so that each group covers the head.
    count = -(-len(others) // _GROUP)
    groups = [others[first::count] for first in range(count)] + [[row] for row in hearts]
    bad = BadStretches(recording).for_fit([], context).spans([])
    sections = [
        Section(run, volumes, recording.rate, bad, align=stages.align) for volumes in split(run, recording.rate)
    ]
    overlaps = [0, *(before.stop - after.start for before, after in pairwise(sections)), 0]
    longest = max(section.size for section in sections)
    stores = _Stores(
        samples,
        context.scratch(max(map(len, groups)), longest),
        context.scratch(len(recording.channels), max(1, *overlaps)),
    )
    each = partial(context.map, task="cleaning", bytes_each=longest * _WORKING_BYTES_PER_SAMPLE)
    finishing: list[Callable[[], Outcome] | None] = []
    for shared in pairwise(overlaps):
        # Taken off the list, since a section keeps its epochs' tables.
        cleaner = _SectionCleaner(sections.pop(0), stages, stores, shared, limit)
        for group in groups:
            is_ecg = group[0] in hearts
            starting = [partial(cleaner.first_pass, row, slot, is_ecg) for slot, row in enumerate(group)]
            done = list(each(_in_turn, list(zip_longest(finishing, starting))))
            yield from (outcome for outcome, _ in done if outcome)
            finishing = cleaner.second_passes(group, [first for _, first in done], is_ecg)
    yield from (outcome for outcome, _ in each(_in_turn, list(zip_longest(finishing, []))) if outcome)


def _in_turn(
    passes: tuple[Callable[[], Outcome] | None, Callable[[], _FirstPass | None] | None],
) -> tuple[Outcome | None, _FirstPass | None]:
    """A slot's second pass frees it for the next group's first. So threads wait for each other only once a group."""
    second, first = passes
    return second() if second else None, first() if first else None


class _SectionCleaner:
    def __init__(
        self, section: Section, stages: Stages, stores: _Stores, overlaps: tuple[int, int], limit: int
    ) -> None:
        self._section, self._stages, self._stores, self._overlaps = section, stages, stores, overlaps
        run, rate = section.run, section.rate
        self._ringdown = min(limit - section.stop, round(RINGDOWN_SECONDS * rate)) if section.closes_run else 0
        self._by_slices = stages.epochs == "slice" and run.slices > 1
        self._by_volumes_too = stages.refine and self._by_slices and len(section.volumes.whole_rows) >= _FEWEST_VOLUMES
        self._epochs = section.volumes if stages.epochs == "volume" else section.slices
        # The first volume template has taken the slices' differences where there is a dead time.
        self._cycle = run.slices if self._by_volumes_too and not run.tail else 1
        self._pieces = self._epochs.pieces(rate)
        self._harmonics = None
        long_enough = len(self._epochs) * run.period > drift.SHORTEST_SECONDS * rate
        if stages.basis == "auto" and len(self._pieces) == 1 and self._epochs.length < 1.5 * run.period and long_enough:
            self._harmonics = drift.Harmonics(self._epochs, run.period, rate, run.volume_length / run.slices / rate)

    def second_passes(
        self, rows: list[int], firsts: list[_FirstPass | None], is_ecg: bool
    ) -> list[Callable[[], Outcome] | None]:
        """For each slot; None where it holds no channel, or a flat one."""
        live = {slot: first for slot, first in enumerate(firsts) if first}
        drifts: dict[int, tuple[Floats, Floats]] = {}
        if self._harmonics and live:
            measured = np.array([first.harmonics for first in live.values()])
            transforms, waves = drift.separate_drift(measured, self._harmonics.hertz)
            if len(waves):
                drifts = {slot: (transform, waves) for slot, transform in zip(live, transforms, strict=True)}
        return [
            partial(self._second_pass, rows[slot], slot, first, drifts.get(slot), is_ecg) if first else None
            for slot, first in enumerate(firsts)
        ]

    def first_pass(self, row: int, slot: int, is_ecg: bool) -> _FirstPass | None:
        """None for a flat channel."""
        section, stages, epochs, rate = self._section, self._stages, self._epochs, self._section.rate
        (recorded,) = self._stores.samples.read(section.start, section.stop, [row])
        if is_flat(recorded):
            return None
        signal = self._without_templates(section.working_signal(bridge_missing(recorded)), is_ecg)
        differ = self._by_volumes_too and (section.run.tail > 0 or returns_with_volumes(signal, section.cycles))
        components, motion, harmonics = 0, None, None
        if stages.basis == "auto":
            for piece in self._pieces:
                aligned = piece.cut_aligned(signal)
                found = fit_motion(aligned, piece, rate, self._cycle if differ and piece is epochs else 1)
                components = max(components, len(found.courses))
                if piece is epochs:  # It waits for the drift, so that one pass subtracts both.
                    motion, harmonics = found, self._harmonics.measure(aligned, found) if self._harmonics else None
                elif len(found.waves):
                    piece.subtract_aligned(signal, found.waves, found.regressors)
        elif stages.basis and not is_ecg:
            components = published.subtract_basis(signal, epochs, rate, stages.basis)
        self._stores.working.write(0, [slot], signal[None])
        return _FirstPass(components, motion, harmonics, differ)

    def _without_templates(self, original: Floats, is_ecg: bool) -> Floats:
        section, stages, rate, signal = self._section, self._stages, self._section.rate, original.copy()
        if stages.window is None:
            subtract_template(signal, self._epochs, rate, original, alternating=len(self._pieces) > 1)
        else:
            scale = stages.scale and not is_ecg
            published.subtract_sliding(signal, self._epochs, stages.window, alternate=stages.alternate, scale=scale)
        if self._by_slices and section.run.tail >= 1 and len(section.dead_times.whole_rows) >= 2:
            # Fitted to the original, since a dead time's last column may already be the next slice's first.
            subtract_template(signal, section.dead_times, rate, original, BRIEF_TILE_SECONDS, alternating=True)
        if self._by_volumes_too and section.run.tail:
            # Once before the changes are sought, or the ringing at a dead time would pass for one.
            no_courses = np.empty((0, len(section.cycles)))
            subtract_volume_template(signal, section.cycles, no_courses, rate, BRIEF_TILE_SECONDS, ringing=True)
        return signal

    def _second_pass(
        self, row: int, slot: int, first: _FirstPass, drifting: tuple[Floats, Floats] | None, is_ecg: bool
    ) -> Outcome:
        section, stages, n = self._section, self._stages, self._section.stop - self._section.start
        (signal,) = self._stores.working.read(0, section.size, [slot])
        courses: Floats = np.empty((0, len(self._epochs)))
        if first.motion:
            regressors, waves, courses = first.motion
            if drifting and self._harmonics:
                slow, mixes = self._harmonics.courses(drifting[0]), drifting[1]
                regressors, waves = np.vstack([regressors, slow]), np.vstack([waves, mixes @ self._harmonics.waves])
                courses = np.vstack([courses, slow * np.linalg.norm(mixes, axis=1, keepdims=True) / 2**0.5])
            if len(waves):
                self._epochs.subtract_aligned(signal, waves, regressors)
        if first.volumes_differ:
            courses = _principal(courses[:, section.edge_slices])
            subtract_volume_template(signal, section.cycles, courses, section.rate, ringing=section.run.tail > 0)

        (recorded,) = self._stores.samples.read(section.start, section.stop + self._ringdown, [row])
        bridged = bridge_missing(recorded)
        artifact = section.working_signal(bridged[:n])
        artifact = np.subtract(artifact, signal, out=artifact)[slice(*section.valid)]
        cleaned = np.empty_like(bridged)
        np.subtract(bridged[:n], artifact, out=cleaned[:n])
        cleaned[n:] = bridged[n:]
        if stages.refine:
            self._subtract_ringdowns(cleaned, n, _ECG_RINGDOWN_SECONDS if is_ecg else RINGDOWN_SECONDS)
        diverged, anc = False, stages.anc and not is_ecg
        if stages.lowpass or anc:
            length = self._epochs.length
            diverged = published.finish(cleaned[:n], artifact, length, section.rate, stages.lowpass, anc=anc)
        own = self._crossfade(row, bridged, cleaned)
        if bridged is not recorded:
            cleaned = np.where(np.isfinite(recorded), cleaned, recorded)
        self._stores.samples.write(section.start, [row], cleaned[None, own])
        return Outcome(row, first.components, diverged, inspect(recorded[own], cleaned[own], section, is_ecg=is_ecg))

    def _subtract_ringdowns(self, cleaned: Floats, n: int, seconds: float) -> None:
        rate = self._section.rate
        length = round(seconds * rate)
        if self._section.opens_run:
            subtract_ringdown(cleaned[:length], cleaned[length:n], rate)
        if self._section.closes_run:
            begin = max(0, n - min(length // 2, round(_OVERHANG_SECONDS * rate)))
            subtract_ringdown(cleaned[begin : begin + length], cleaned[:begin][::-1], rate)

    def _crossfade(self, row: int, recorded: Floats, cleaned: Floats) -> slice:
        """Fade in from the last section, and leave the overlap with the next to that one. Returns what is finished."""
        before, after = self._overlaps
        if before:
            earlier = recorded[:before] - self._stores.fading.read(0, before, [row])[0]
            cleaned[:before] += np.linspace(1, 0, before, dtype=np.float32) * (earlier - cleaned[:before])
        if after:
            self._stores.fading.write(0, [row], (recorded[-after:] - cleaned[-after:])[None])
        return slice(len(cleaned) - after)


def _principal(courses: Floats) -> Floats:
    """The first principal components of (..., volumes)."""
    rows = courses.reshape(-1, courses.shape[-1]).astype(np.float64)
    rows -= rows.mean(axis=1, keepdims=True)
    return np.asarray(np.linalg.eigh(rows @ rows.T)[1][:, : -_VOLUME_COURSES - 1 : -1].T @ rows)
