"""The last stage of `transients`: judge each cluster of bursts once, and subtract what is an artifact.

The cluster's spatial filters are reduced to distinct sources by greedy deflation, and these are fitted (fitting.py). A
source goes if no sign spares it (sparing.py), and if that lowers the energy. A weight t of its topography, with the
standard error e, is multiplied by max(0, 1 - (3 e / t)^4). This is eegkit's own. The constants were chosen on simulated
artifacts and cerebral events, two adults of PhysioNet eegmat and one newborn (docs/transients.md).
"""

import threading
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np

from eegkit import Event
from eegkit.dsp.arrays import Doubles, Indices, Mask
from eegkit_transients.cleaning import _kernels, sparing
from eegkit_transients.cleaning.bursts import Burst, BurstSurvey, Cluster, Spared, batches, bursts_in, clusters
from eegkit_transients.cleaning.fitting import SURROUNDING_SECONDS, Surroundings, fit_sources
from eegkit_transients.cleaning.segments import LARGEST_GROUP, CleaningPlan
from eegkit_transients.separation.second_order import bgsep

# A removal fades in and out over so long.
_RAMP_SECONDS = 0.06
# A channel whose share is within so many standard errors of zero stays as it is.
_STANDARD_ERRORS = 3.0
# An artifact may have hidden some EEG, so a channel's peaks may grow by so many of its standard deviations.
_GROWTH = 2.0
# A source on more than so many channels may be part of a discharge.
_PARTED_CHANNELS = 1.5
# A cluster of more than so many times the longest burst is no short artifact.
_LONGEST_CLUSTER = 5
# A burst that is already suspect is followed somewhat below the threshold, where its score varies with the estimate.
_LENIENCE = 2.0
# In values a second. On less, the arrays are so small that threads lose more to the interpreter's lock than they gain.
_WORTH_THREADS = 10_000


@dataclass(frozen=True)
class Removal:
    """topography x wave is subtracted from `rows`, the most affected first, from `start` on."""

    start: int
    rows: Indices
    topography: Doubles
    wave: Doubles
    score: float


@dataclass
class _Suspect:
    span: slice
    within: slice
    """Its samples among the surroundings', and among the cluster's."""
    topography: Doubles
    errors: Doubles
    wave: Doubles
    score: float
    reason: str | None = None
    """To spare it."""


@dataclass
class Verdict:
    removals: list[Removal] = field(default_factory=list)
    spared: list[Spared] = field(default_factory=list)


@dataclass(frozen=True)
class Judge:
    rate: float
    segment: int
    threshold: float
    most: int
    longest: int
    spare: bool

    def verdict(self, bursts: list[Burst], surroundings: Surroundings, level: float) -> Verdict:
        filters = self._filters(bursts, surroundings)
        if not len(filters):
            return Verdict()
        fit = fit_sources(
            surroundings.samples, filters, surroundings.start, surroundings.stop, surroundings.frames, surroundings.hop
        )
        components = filters @ surroundings.samples
        suspects = []
        for score, source, span, length in self._suspects(components, bursts, surroundings):
            within = slice(span.start - surroundings.start, span.stop - surroundings.start)
            wave = self._faded(fit.waves[source, within], surroundings, span)
            suspect = _Suspect(span, within, fit.topographies[source], fit.errors[source], wave, score)
            if length > self.longest:
                suspect.reason = "long"
            elif self.spare:
                suspect.reason = self._reason(suspect, components[source], surroundings, level)
            suspects.append(suspect)
        # The separation parts a discharge into sources. Where one is the brain's, so are the others with a field.
        cerebral = [suspect.span for suspect in suspects if suspect.reason in ("broad", "field", "spike")]
        for suspect in suspects:
            beside = any(span.start < suspect.span.stop and suspect.span.start < span.stop for span in cerebral)
            if beside and not suspect.reason and sparing.breadth(suspect.topography) > _PARTED_CHANNELS:
                suspect.reason = "many sources"

        before = surroundings.samples[:, surroundings.start : surroundings.stop]
        frames, harmed = np.arange(0, before.shape[1], 2 * surroundings.hop), np.zeros(len(before), bool)
        # A removal must give no channel a wave that it did not have. Those that would get one are left out.
        while True:
            verdict = _remove(after := before.copy(), suspects, surroundings, harmed)
            old, new = (np.maximum.reduceat(abs(samples), frames, axis=1) for samples in (before, after))
            grown = (new - old).max(axis=1) > _GROWTH * surroundings.deviations
            if not (grown & ~harmed).any():
                return verdict
            harmed |= grown

    def _suspects(
        self, components: Doubles, bursts: list[Burst], surroundings: Surroundings
    ) -> list[tuple[float, int, slice, int]]:
        """(score, source, span within the cluster, whole length), the highest score first."""
        found = []
        for source, component in enumerate(components):
            for start, stop, _ in bursts_in(component, self.rate, self.segment, self.threshold - _LENIENCE):
                span = slice(max(start, surroundings.start), min(stop, surroundings.stop))
                score = _kernels.score(component[span], self.segment)
                if score > self.threshold - _LENIENCE:
                    score = max(
                        score, _nominated(bursts, surroundings.origin + span.start, surroundings.origin + span.stop)
                    )
                    found.append((score, source, span, stop - start))
        return sorted((suspect for suspect in found if suspect[0] > self.threshold), key=lambda suspect: -suspect[0])

    def _filters(self, bursts: list[Burst], surroundings: Surroundings) -> Doubles:
        """One spatial filter for each source. Several passes and groups have seen the same ones, in different mixes."""
        offered = np.zeros((len(bursts), len(surroundings.rows)))
        for weights, burst in zip(offered, bursts, strict=True):
            if (places := surroundings.places(burst.rows)) is not None:
                weights[places] = burst.weights
        offered = _in_medians(offered, surroundings)
        samples = surroundings.samples[:, surroundings.start : surroundings.stop]
        waves, shift = offered @ samples, surroundings.origin + surroundings.start
        chosen: list[Doubles] = []
        while len(chosen) < min(self.most, len(bursts)):
            scores = [
                _kernels.score(wave[burst.start - shift : burst.stop - shift], self.segment)
                for wave, burst in zip(waves, bursts, strict=True)
            ]
            best = int(np.argmax(scores))
            if scores[best] <= self.threshold - (0 if chosen else _LENIENCE):
                break
            chosen.append(offered[best])
            shares = waves @ waves[best] / (waves[best] @ waves[best])
            waves = waves - shares[:, None] * waves[best]
        filters = np.array(chosen)
        if len(chosen) > 1:
            # Blocks this short tell apart artifacts that overlap in time.
            filters = bgsep(filters @ samples, max(2, samples.shape[1] // surroundings.hop)) @ filters
            filters = _in_medians(filters, surroundings)
        return filters

    def _faded(self, wave: Doubles, surroundings: Surroundings, span: slice) -> Doubles:
        """It begins and ends at 0, except where the signal itself does."""
        length = min(round(_RAMP_SECONDS * self.rate), len(wave) // 2)
        ramp = np.sin(np.pi / 2 * np.arange(1, length + 1) / (length + 1)) ** 2
        wave = wave * surroundings.valid[span]
        if surroundings.valid[span.start - 1]:
            wave[:length] *= ramp
        if surroundings.valid[span.stop]:
            wave[len(wave) - length :] *= ramp[::-1]
        return wave

    def _reason(self, suspect: _Suspect, component: Doubles, surroundings: Surroundings, level: float) -> str | None:
        topography, errors, wave, span = suspect.topography, suspect.errors, suspect.wave, suspect.span
        peaks = abs(topography) * abs(wave).max()
        if sparing.is_small(peaks, surroundings.deviations, level) or sparing.is_ordinary(peaks, level):
            return "small"
        if sparing.lingers(component, surroundings.valid, span, self.rate):
            return "long"
        nearest = np.argsort(-abs(topography), kind="stable")[:LARGEST_GROUP]
        nearby = sparing.around(surroundings.samples, span.start, span.stop, self.rate)[nearest]
        usual = surroundings.covariance(nearest)
        energy = _kernels.squared_distance(topography[nearest], usual) * float(wave @ wave)
        if sparing.is_crowded(nearby, usual, energy, sparing.breadth(topography)):
            return "many sources"
        levels = float(peaks.max() / (level + 1e-300))
        if sparing.is_broad(topography, errors, levels):
            return "broad"
        if sparing.is_spike(wave, self.rate):
            return "spike"
        return "field" if sparing.has_field(topography, surroundings.background, levels) else None


def _remove(left: Doubles, suspects: list[_Suspect], surroundings: Surroundings, harmed: Mask) -> Verdict:
    """From `left`, the cluster's samples, in place."""
    verdict = Verdict()
    for suspect in suspects:
        start, wave, sizes = surroundings.origin + suspect.span.start, suspect.wave, abs(suspect.topography)
        kept, order = _significant(suspect.topography, suspect.errors, harmed), np.argsort(-sizes, kind="stable")
        # Sources that were not told apart can have large parts that cancel; one alone would add to the signal.
        is_clear = kept[order[0]] and 2 * kept @ left[:, suspect.within] @ wave > (kept @ kept) * (wave @ wave)
        if suspect.reason or not is_clear:
            rows = surroundings.rows[order[sizes[order] >= sizes.max() / 2]].tolist()
            verdict.spared.append(Spared(start, len(wave), suspect.reason or "unclear", suspect.score, rows))
        else:
            left[:, suspect.within] -= kept[:, None] * wave
            order = np.argsort(-abs(kept), kind="stable")[: np.count_nonzero(kept)]
            verdict.removals.append(Removal(start, surroundings.rows[order], kept[order], wave, suspect.score))
    return verdict


def remove_bursts(plan: CleaningPlan, judge: Judge) -> tuple[list[Event], list[Spared]]:
    """The events of the removals, and the bursts that stay."""
    survey = BurstSurvey(plan, judge.longest)
    suspects = clusters(
        b for b in survey.bursts if b.stop - b.start <= judge.longest and not (judge.spare and b.crowded)
    )
    spared = survey.spared_without(suspects)

    in_turn = threading.Lock() if len(plan.rows) * judge.rate < _WORTH_THREADS else nullcontext()

    def decide(batch: Sequence[Cluster]) -> list[Verdict]:
        with in_turn:
            return [_decide(plan, judge, survey, cluster) for cluster in batch]

    events = []
    for verdicts in plan.context.map(decide, batches(plan, suspects), "removing", bytes_each=plan.bytes_each):
        for verdict in verdicts:
            spared += verdict.spared
            marks = [plan.event(r.start, len(r.wave), r.rows.tolist(), r.score) for r in verdict.removals]
            restored = plan.context.review.restores(plan.recording, marks)
            for removal, mark, is_restored in zip(verdict.removals, marks, restored, strict=True):
                if not is_restored:
                    start, rows = removal.start, removal.rows.tolist()
                    so_far = plan.correction.read(start, start + mark.duration, rows)
                    plan.correction.write(start, rows, so_far + removal.topography[:, None] * removal.wave)
                    events.append(mark)
    return events, spared


def _decide(plan: CleaningPlan, judge: Judge, survey: BurstSurvey, cluster: Cluster) -> Verdict:
    if cluster.stop - cluster.start > _LONGEST_CLUSTER * judge.longest:
        return Verdict(spared=[cluster.spared("long")])
    stretch, reach = survey.stretch(cluster.start), round(SURROUNDING_SECONDS * judge.rate)
    start, stop = max(stretch.start, cluster.start - reach), min(stretch.stop, cluster.stop + reach)
    excerpt = plan.excerpt(start, stop, frozenset(row for burst in cluster.bursts for row in burst.rows.tolist()))
    surroundings = Surroundings(excerpt, survey.busy(start, stop), cluster, judge.rate)
    if not surroundings.known:
        return Verdict(spared=[cluster.spared("unclear")])
    return judge.verdict(cluster.bursts, surroundings, survey.level(cluster.start))


def _nominated(bursts: list[Burst], start: int, stop: int) -> float:
    """The least score that a pass gave to a burst here, which is above the threshold."""
    return min((b.score for b in bursts if b.start < stop and b.stop > start), default=0)


def _in_medians(filters: Doubles, surroundings: Surroundings) -> Doubles:
    _, medians = _kernels.anomality(filters @ surroundings.background)
    scaled: Doubles = filters / np.where(medians > 0, medians, np.inf)[:, None]
    return scaled


def _significant(topography: Doubles, errors: Doubles, harmed: Mask) -> Doubles:
    """Without the channels whose share is within what the EEG explains by chance, and the `harmed`."""
    bound = (_STANDARD_ERRORS * errors) ** 4
    kept: Doubles = topography * (1 - bound / np.maximum(topography**4, np.maximum(bound, 1e-300)))
    kept[harmed] = 0
    # An average reference stays one.
    if kept.any() and abs(topography.sum()) < 1e-4 * abs(topography).sum():
        kept -= kept.mean()
    return kept
