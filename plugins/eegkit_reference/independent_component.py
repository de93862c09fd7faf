"""`reference-find`: R1 of Hu, Stead and Worrell (2007), the independent component that is least like any bipolar one.

FastICA separates the channels, and again their differences, which hold none of the reference. A component's u is its
largest correlation with a bipolar component. The one with the least u is the estimate, scaled by the mean of its column
of the mixing matrix; ICA starts again until u is at most p. Unlike in the paper, ICA sees a bounded sample, the first
start is R2 with the bipolar components, and a start that falls behind is given up.
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from eegkit import EegkitError, Recording
from eegkit.dsp.covariance import Moments
from eegkit.dsp.ica import Map, fastica_steps, tanh
from eegkit.plugin import Context, Samples
from eegkit_reference.citations import CITATIONS
from eegkit_reference.regression import (
    ReferenceWeights,
    bipolar_basis,
    calc_weights,
    judged,
    shares_nothing,
    warn_of_harm,
)
from eegkit_reference.subtraction import CommonReference, ReferenceGroup, map_groups, rounded

# Instants that ICA sees. A correlation is then known to 0.006, and the time does not grow with the recording.
SAMPLE_SIZE = 1 << 15
# ICA settles in tens of steps where the sources can be told apart, and never where they cannot. A later start that
# has not beaten the best one so far is given up at every _TRIAL_STEPS.
_MOST_STEPS, _TRIAL_STEPS = 200, 20
# A component that correlates less with R2 gets a warning: three quarters of its power are bipolar. A rule of thumb.
_LEAST_AGREEMENT = 0.5


@dataclass(frozen=True)
class FoundComponent:
    """`u` is the estimate's largest correlation with the bipolar components, which `bipolar` has the weights of."""

    fit: ReferenceWeights
    u: float
    iterations: int
    bipolar: Samples


class ReferenceFind(CommonReference):
    """Subtract the contacts' independent component that is least like any bipolar one (R1).

    It suits a reference that is one distinct source, such as a heartbeat or line noise. Otherwise prefer
    reference-calc.
    """

    name: ClassVar[str] = "reference-find"
    methods_citations = CITATIONS

    iterations: int = Field(
        default=20, ge=1, description="The maximum number of ICA runs. After these, the best result is used."
    )
    p: float = Field(
        default=0.25,
        ge=0,
        le=1,
        description="A component is accepted if its correlation with every bipolar component is at most this value.",
    )
    seed: int = Field(
        default=0, ge=0, description="The random seed for the choice of samples and the starting points of ICA."
    )

    def run(self, recording: Recording, context: Context) -> Recording:
        groups = self._groups(recording, context)
        estimators, findings = [], []
        for group, (sample, moments) in zip(groups, sampled(recording, groups, self.seed, context), strict=True):
            facts = judged(recording, group, moments, context)
            found = self._find(group, sample, moments, context)
            rms = rounded(moments.rms(found.fit.weights))
            findings.append(facts | {"estimate_rms": rms, "u": rounded(found.u), "iterations": found.iterations})
            estimators.append(partial(_estimate, found.fit, moments))
            warn_of_harm(recording, group, estimators[-1], found.fit.weights, context)
        context.note(estimates=findings)
        return self._subtract(recording, groups, estimators)

    def methods_sentence(self, findings: Mapping[str, Any]) -> str:
        return (
            f"The reference signal{' of each shaft' * self.per_shaft} was estimated by independent component analysis "
            "(method R1 of Hu et al., 2007) and subtracted."
        )

    def _find(self, group: ReferenceGroup, sample: Samples, moments: Moments, context: Context) -> FoundComponent:
        def warn(message: str) -> None:
            context.warn(f"shaft {group.name}: {message}" if self.per_shaft else message)

        each = partial(context.map, task="separating")
        return find_component(sample, moments, self.iterations, self.p, self.seed, warn, each)


def _estimate(fit: ReferenceWeights, moments: Moments, start: int, samples: Samples) -> Samples:
    return fit.estimate(samples, moments.covariance)


def sampled(
    recording: Recording, groups: list[ReferenceGroup], seed: int, context: Context
) -> list[tuple[Samples, Moments]]:
    """For each group, a bounded sample of its instants and the moments of all."""
    instants = sample_instants(recording.n_samples, seed)
    samples = [np.empty((len(group.sources), len(instants)), recording.dtype) for group in groups]
    totals = [Moments.of(sample[:, :0]) for sample in samples]

    def measure(start: int, blocks: list[Samples]) -> list[Moments]:
        low, high = np.searchsorted(instants, [start, start + blocks[0].shape[1]])
        for sample, block in zip(samples, blocks, strict=True):
            sample[:, low:high] = block[:, instants[low:high] - start]
        return list(map(Moments.of, blocks))

    for parts in map_groups(recording, groups, measure, context):
        totals = list(map(add, totals, parts))
    return list(zip(samples, totals, strict=True))


def sample_instants(n_samples: int, seed: int) -> NDArray[np.int64]:
    """One at random from each of equal stretches, since a fixed step would keep time with some rhythm."""
    count = min(n_samples, SAMPLE_SIZE)
    bounds = np.arange(count + 1, dtype=np.int64) * n_samples // count
    return np.random.default_rng(seed).integers(bounds[:-1], bounds[1:])


def find_component(
    sample: Samples, whole: Moments, iterations: int, p: float, seed: int, warn: Callable[[str], None], each: Map = map
) -> FoundComponent:
    """The components come from the `sample`; their size and correlations from the `whole` recording."""
    sample = sample[:, np.isfinite(sample).all(0)]
    own, random = Moments.of(sample), np.random.default_rng(seed)
    basis, common = bipolar_basis(own.covariance), calc_weights(own.covariance)
    if own.count < 2 * len(sample) or not len(basis):
        raise EegkitError(
            "the channels are missing, flat or identical nearly all of the time. Crop the recording to a usable part."
        )
    centred = sample - own.mean[:, None]
    start = random.normal(size=(len(basis), len(basis)))
    # Single precision is finer than the sample can tell.
    ((rotation, _),) = deque(fastica_steps((basis @ centred).astype(np.float32), start, tanh, _MOST_STEPS, each), 1)
    bipolar = rotation @ basis
    if shares_nothing(whole) or shares_nothing(own):
        weights = calc_weights(whole.covariance)
        return FoundComponent(
            ReferenceWeights(weights, whole.mean, 0.0), largest_correlation(weights, bipolar, whole), 0, bipolar
        )
    # R2 and the bipolar components are uncorrelated and span the channels: white data, and a near answer to start from.
    whitening = np.vstack([common / own.rms(common), bipolar])
    white, start = (whitening @ centred).astype(np.float32), np.eye(len(whitening))
    candidates: list[tuple[float, Samples]] = []
    while len(candidates) < iterations and all(u > p for u, _ in candidates):
        to_beat = min((u for u, _ in candidates), default=np.inf)
        for step, (rotation, _) in enumerate(fastica_steps(white, start, tanh, _MOST_STEPS, each), 1):
            if step % _TRIAL_STEPS == 0 and _least_like(rotation @ whitening, bipolar, whole)[0] >= to_beat:
                break
        candidates.append(_least_like(rotation @ whitening, bipolar, whole))
        start = random.normal(size=start.shape)
    u, component = min(candidates, key=lambda candidate: candidate[0])
    # The component's column of the mixing matrix; its mean gives the reference's amplitude and sign.
    column = whole.covariance @ component / whole.rms(component) ** 2
    agreement = largest_correlation(component, calc_weights(whole.covariance)[None], whole)
    if u > p:
        warn(
            f"after {iterations} iterations the best component still correlates with a bipolar one by {u:.2f}, above "
            f"p = {p:g}, so it contains brain activity too. Prefer calc, or allow more iterations."
        )
    elif agreement < _LEAST_AGREEMENT:
        warn(
            f"the best component meets p, but {1 - agreement**2:.0%} of its power is in the bipolar channels, spread "
            "over many components, so it is probably not the reference. Prefer calc."
        )
    return FoundComponent(ReferenceWeights(column.mean() * component, whole.mean, 0.0), u, len(candidates), bipolar)


def largest_correlation(weights: Samples, others: Samples, moments: Moments) -> float:
    """Between one weighted sum of the channels and any of the `others`, whatever its sign."""
    return float(_correlations(weights[None], others, moments).max())


def _least_like(unmixing: Samples, bipolar: Samples, moments: Moments) -> tuple[float, Samples]:
    closest = _correlations(unmixing, bipolar, moments).max(1)
    return float(closest.min()), unmixing[closest.argmin()]


def _correlations(first: Samples, second: Samples, moments: Moments) -> Samples:
    covariances = np.abs(first @ moments.covariance @ second.T)
    scales = np.outer([moments.rms(row) for row in first], [moments.rms(row) for row in second])
    correlations: Samples = np.divide(covariances, scales, out=np.zeros_like(scales), where=scales > 0).clip(0, 1)
    return correlations
