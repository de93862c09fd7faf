"""Separation by covariances alone: BGSEP, WASOBI and BARBI. None of them draws a random number.

All three seek the W that makes W M W' diagonal for a set of target covariances M, by the Gauss steps of WEDGE
(Tichavský and Yeredor 2009). BGSEP's targets are of blocks in time, WASOBI's of lags (Yeredor 2000), and BARBI's of
both (Tichavský, Yeredor and Koldovský 2009). The last two weigh them by an autoregression fitted to each source; its
lags or coefficients lie along the last axis. Step counts and tolerances are the authors'. Unlike in their programs, a
pair of sources that nothing tells apart is left as it is.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from eegkit import EegkitError
from eegkit.dsp.arrays import Doubles
from eegkit_transients.separation import _kernels
from eegkit_transients.separation.rank import at_full_rank, reduces_rank, require_whole

_NO_WEIGHTS = np.empty(0)

# As published: the weights are renewed so many times, for so many steps each.
_ROUNDS, _STEPS_A_ROUND = 3, 5
# As published: BGSEP leaves out a block with less than this share of the mean power.
_QUIET_BLOCK = 0.1
_LEAST_POWER = 1e-12

# As published: an autoregression's roots are drawn in to this radius.
_LARGEST_ROOT = 0.99
# Keeps a silent block or a pure tone solvable, and is too small to show otherwise.
_RIDGE = 1e-13


class Weighting(IntEnum):
    """How a pair of sources i > j weighs the targets."""

    UNIFORM = 0
    """Alike (U-WEDGE)."""
    PER_TARGET = 1
    """By weights[i] * weights[j]; the weights are (sources, targets)."""
    PER_PAIR = 2
    """By a symmetric matrix; the weights are (pairs, targets, targets), in the order of `np.tril_indices`."""
    PER_SOURCE = 3
    """The pair's two equations are projected on weights[i] and weights[j]; the weights are (sources, targets)."""


class Rule(IntEnum):
    """What must fall to the tolerance."""

    OFF_CHANGE = 0
    """The change of the sum of squares off the targets' diagonals."""
    SQUARED_STEP = 1
    """The sum of squares of the remaining mixing, off its diagonal."""
    ABSOLUTE_STEP = 2
    """The same with absolute values."""


class Diagonaliser:
    """Seeks the `unmixing` W that makes W M W' diagonal for all targets M, with ones on the diagonal for `scale`."""

    def __init__(self, targets: Doubles, scale: Doubles) -> None:
        self._targets = np.ascontiguousarray(targets.transpose(1, 2, 0))
        self._scale = np.ascontiguousarray(scale)
        self.unmixing = _kernels.start(self._scale)
        self.diagonals: Doubles = np.empty((0, 0))
        """(sources, targets), after the last `descend`."""

    def descend(
        self,
        steps: int,
        rule: Rule = Rule.ABSOLUTE_STEP,
        tolerance: float = 0,
        weighting: Weighting = Weighting.UNIFORM,
        weights: Doubles = _NO_WEIGHTS,
    ) -> bool:
        """Take up to so many steps, and tell whether the tolerance was met."""
        self.diagonals, met = _kernels.descend(
            self.unmixing, self._targets, self._scale, weighting, weights.ravel(), steps, rule, tolerance
        )
        return met


def lagged_covariances(x: Doubles, blocks: int, order: int) -> Doubles:
    """(blocks, order + 1, channels, channels), each symmetric. Samples beyond the last whole block are unused."""
    length = x.shape[1] // blocks
    terms = length - order
    cut = x[:, : blocks * length].reshape(len(x), blocks, length).transpose(1, 0, 2)
    lags = [cut[:, :, :terms] @ cut[:, :, lag : lag + terms].transpose(0, 2, 1) for lag in range(order + 1)]
    products = np.stack(lags, axis=1)
    symmetric: Doubles = (products + products.swapaxes(2, 3)) / (2 * terms)
    return symmetric


@reduces_rank
def bgsep(data: ArrayLike, blocks: int = 10) -> Doubles:
    """Separate sources whose power changes differently over `blocks` equal parts.

    `data` is (channels, samples); as published, its mean is not removed. Returns the (rank, channels) unmixing matrix.
    """
    require_whole("blocks", blocks, 2)

    def separate(x: Doubles) -> Doubles:
        return _kernels.bgsep(x, blocks, _QUIET_BLOCK, _ROUNDS, _STEPS_A_ROUND)

    return at_full_rank(separate, data, least_samples=2 * blocks, centre=False)


@reduces_rank
def wasobi(data: ArrayLike, order: int = 10) -> Doubles:
    """Separate sources that differ in spectrum, as autoregressions of that `order`.

    `data` is (channels, samples). Returns the (rank, channels) unmixing matrix.
    """
    require_whole("order", order, 1)

    def separate(x: Doubles) -> Doubles:
        targets = lagged_covariances(x, 1, order)[0]
        joint = Diagonaliser(targets, targets[0])
        joint.descend(20, Rule.OFF_CHANGE, 1e-7)
        for _ in range(_ROUNDS):
            joint.descend(_STEPS_A_ROUND, weighting=Weighting.PER_PAIR, weights=_pair_weights(joint.diagonals))
        return joint.unmixing

    return at_full_rank(separate, data, least_samples=2 * (order + 1))


def _pair_weights(covariances: Doubles) -> Doubles:
    """For each pair of sources, the inverse covariance of their cross-covariances."""
    polynomials, _ = _fit_autoregression(covariances)
    first, second = np.tril_indices(len(polynomials), -1)
    f = _autocovariances(_polynomial_products(polynomials[first], polynomials[second]))
    f /= f[:, :1]
    lags = np.arange(covariances.shape[1])
    spread = f[:, abs(lags - lags[:, None])] + f[:, lags + lags[:, None]] + 5e-7 * np.eye(len(lags))
    return np.asarray(np.linalg.inv(spread), np.float64)


@reduces_rank
def barbi(data: ArrayLike, blocks: int = 10, order: int = 1) -> Doubles:
    """Separate sources that are autoregressions of that `order` in each of `blocks` equal parts.

    `data` is (channels, samples). Returns the (rank, channels) unmixing matrix, the best separated component first.
    """
    require_whole("blocks", blocks, 1)
    require_whole("order", order, 0)
    if blocks == 1 and order == 0:
        raise EegkitError("one block at order 0 cannot separate sources. Raise `blocks` or `order`.")

    def separate(x: Doubles) -> Doubles:
        d = len(x)
        targets = lagged_covariances(x, blocks, order)
        joint = Diagonaliser(targets.reshape(-1, d, d), targets[:, 0].mean(0))
        joint.descend(100, Rule.ABSOLUTE_STEP, 1e-4 * d * d)
        for _ in range(15):
            models = _fit_autoregression(joint.diagonals.reshape(d, blocks, order + 1), reflect=order > 2)
            if joint.descend(1, Rule.ABSOLUTE_STEP, 2e-6 * d * d, Weighting.PER_SOURCE, _inverse_spectra(*models)):
                break
        return joint.unmixing[np.argsort(_interference(*models), kind="stable")]

    return at_full_rank(separate, data, least_samples=2 * blocks * (order + 1))


def _interference(polynomials: Doubles, variances: Doubles) -> Doubles:
    """How much of the other sources each component is expected to hold, up to a common factor."""
    covariances = _autocovariances(polynomials) * variances[..., None]
    f = 2 * np.einsum("ibt,jbt->ij", _inverse_spectra(polynomials, variances), covariances)
    power = covariances[..., 0].mean(1)
    ratios = power[:, None] / power * f.T / np.maximum(f * f.T - variances.shape[1] ** 2, _LEAST_POWER)
    np.fill_diagonal(ratios, 0)
    total: Doubles = ratios.sum(1)
    return total


def _fit_autoregression(covariances: Doubles, *, reflect: bool = True) -> tuple[Doubles, Doubles]:
    """Stable polynomials (1, a1, ...) and innovation variances, from the autocovariances of unit-power sources."""
    order = covariances.shape[-1] - 1
    power = np.maximum(covariances[..., 0], _LEAST_POWER)
    if order == 0:
        return np.ones_like(covariances), power
    correlations = covariances / power[..., None]
    correlations[..., 0] = 1 + _RIDGE
    tail = np.linalg.solve(_toeplitz(correlations[..., :-1]), -correlations[..., 1:, None])[..., 0]
    polynomials = _stabilised(np.asarray(tail, np.float64), reflect)
    return polynomials, power / _autocovariances(polynomials)[..., 0]


def _stabilised(tail: Doubles, reflect: bool) -> Doubles:
    order = tail.shape[-1]
    companion = np.zeros((*tail.shape, order)) + np.eye(order, k=-1)
    companion[..., 0, :] = -tail
    roots = np.linalg.eigvals(companion).astype(complex)
    if reflect:
        roots /= np.maximum(abs(roots), 1) ** 2
    roots *= _LARGEST_ROOT / np.maximum(abs(roots).max(-1, keepdims=True), _LARGEST_ROOT)
    polynomials = np.zeros((*tail.shape[:-1], order + 1), complex)
    polynomials[..., 0] = 1
    for k in range(order):
        polynomials[..., 1:] -= roots[..., k, None] * polynomials[..., :-1]
    return np.ascontiguousarray(polynomials.real)


def _autocovariances(polynomials: Doubles) -> Doubles:
    """Of the processes with these polynomials and unit innovation, at the lags 0 to their order."""
    size = polynomials.shape[-1]
    lags = np.arange(size)
    system = np.zeros((*polynomials.shape, size))
    for m in range(size):
        system[..., lags, abs(lags - m)] += polynomials[..., m, None]
    solved: Doubles = np.linalg.solve(system, np.eye(size)[0])
    return solved


def _toeplitz(lags: Doubles) -> Doubles:
    index = np.arange(lags.shape[-1])
    return lags[..., abs(index - index[:, None])]


def _polynomial_products(first: Doubles, second: Doubles) -> Doubles:
    size = first.shape[-1]
    result = np.zeros((*first.shape[:-1], 2 * size - 1))
    for m in range(size):
        result[..., m : m + size] += first[..., m, None] * second
    return result


def _inverse_spectra(polynomials: Doubles, variances: Doubles) -> Doubles:
    """The coefficients q of 1 / spectrum, with q[0] halved."""
    size = polynomials.shape[-1]
    q = np.stack([(polynomials[..., : size - t] * polynomials[..., t:]).sum(-1) for t in range(size)], axis=-1)
    q[..., 0] /= 2
    scaled: Doubles = q / variances[..., None]
    return scaled
