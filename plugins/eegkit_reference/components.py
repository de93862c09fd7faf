"""R1 of Hu, Stead and Worrell: the independent component that is least like any bipolar one.

FastICA is written out here because scikit-learn's takes twice as long for a step, and a second to import.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegkit import EegkitError
from eegkit.plugin import Samples
from eegkit_reference.moments import Moments
from eegkit_reference.regression import Fit, bipolar_basis, calc_weights, shares_nothing

SAMPLE_SIZE = 1 << 15
# FastICA settles in tens of steps where the sources can be told apart, and never where they cannot.
_MOST_STEPS = 200
_SETTLED = 1e-4
_LEAST_AGREEMENT = 0.5


@dataclass(frozen=True)
class Found:
    """`u` is the estimate's largest correlation with the bipolar components, which `bipolar` has the weights of."""

    fit: Fit
    u: float
    iterations: int
    bipolar: Samples


def sample_instants(n_samples: int, seed: int) -> NDArray[np.int64]:
    """One at random from each of equal stretches, since a fixed step would keep time with some rhythm."""
    count = min(n_samples, SAMPLE_SIZE)
    bounds = np.arange(count + 1, dtype=np.int64) * n_samples // count
    return np.random.default_rng(seed).integers(bounds[:-1], bounds[1:])


def find_component(
    sample: Samples, whole: Moments, iterations: int, p: float, seed: int, warn: Callable[[str], None]
) -> Found:
    """The components come from the `sample`; their size and correlations from the `whole` recording."""
    sample = sample[:, np.isfinite(sample).all(0)]
    own, random = Moments.of(sample), np.random.default_rng(seed)
    basis, common = bipolar_basis(own.covariance), calc_weights(own.covariance)
    if own.count < 2 * len(sample) or not len(basis):
        raise EegkitError(
            "the channels are missing, flat or alike nearly all of the time. Crop the recording to where they are not."
        )
    centred = sample - own.mean[:, None]
    rotation = _rotation((basis @ centred).astype(np.float32), random.normal(size=(len(basis), len(basis))))
    bipolar = rotation @ basis
    if shares_nothing(whole) or shares_nothing(own):
        weights = calc_weights(whole.covariance)
        return Found(Fit(weights, whole.mean, 0.0), largest_correlation(weights, bipolar, whole), 0, bipolar)
    # R2 and the bipolar components are uncorrelated and span the channels: white data, and a near answer to start from.
    whitening = np.vstack([common / own.rms(common), bipolar])
    white, start = (whitening @ centred).astype(np.float32), np.eye(len(whitening))
    candidates: list[tuple[float, Samples]] = []
    while len(candidates) < iterations and all(u > p for u, _ in candidates):
        unmixing = _rotation(white, start) @ whitening
        likeness = _correlations(unmixing, bipolar, whole).max(1)
        candidates.append((float(likeness.min()), unmixing[likeness.argmin()]))
        start = random.normal(size=start.shape)
    u, component = min(candidates, key=lambda candidate: candidate[0])
    # The component's column of the mixing matrix; its mean gives the reference's amplitude and sign.
    column = whole.covariance @ component / whole.rms(component) ** 2
    agreement = largest_correlation(component, calc_weights(whole.covariance)[None], whole)
    if u > p:
        warn(
            f"after {iterations} iterations the best component still correlates with a bipolar one by {u:.2f}, above "
            f"p = {p:g}, so it holds brain activity too. Prefer calc, or allow more iterations."
        )
    elif agreement < _LEAST_AGREEMENT:
        warn(
            f"the best component meets p, but {1 - agreement**2:.0%} of its power is in the bipolar channels, spread "
            "over many components, so it is hardly the reference. Prefer calc."
        )
    return Found(Fit(column.mean() * component, whole.mean, 0.0), u, len(candidates), bipolar)


def largest_correlation(weights: Samples, others: Samples, moments: Moments) -> float:
    """Between one weighted sum of the channels and any of the `others`, whatever its sign."""
    return float(_correlations(weights[None], others, moments).max())


def _correlations(first: Samples, second: Samples, moments: Moments) -> Samples:
    covariances = np.abs(first @ moments.covariance @ second.T)
    scales = np.outer([moments.rms(row) for row in first], [moments.rms(row) for row in second])
    correlations: Samples = np.divide(covariances, scales, out=np.zeros_like(scales), where=scales > 0).clip(0, 1)
    return correlations


def _rotation(white: NDArray[np.float32], start: Samples) -> Samples:
    """Parallel FastICA with tanh, of data that is white already. Single precision is finer than the sample can tell."""
    rotation, count = _orthogonal(start), white.shape[1]
    squashed = np.empty_like(white)
    for _ in range(_MOST_STEPS):
        np.tanh(np.matmul(rotation.astype(np.float32), white, out=squashed), out=squashed)
        slopes = count - np.vecdot(squashed, squashed)
        previous, rotation = rotation, _orthogonal(squashed @ white.T - slopes[:, None] * rotation)
        if np.abs(np.vecdot(rotation, previous)).min() > 1 - _SETTLED:
            break
    return rotation


def _orthogonal(matrix: Samples) -> Samples:
    left, _, right = np.linalg.svd(matrix)
    nearest: Samples = left @ right
    return nearest
