"""Autoregressive models, many at once: the last axis holds the lags or coefficients."""

import numpy as np

from eegkit_transients.arrays import Floats

_LARGEST_ROOT = 0.99
# Keeps a silent block or a pure tone solvable, and is too small to show otherwise.
_RIDGE = 1e-13
_LEAST_POWER = 1e-12


def fit(covariances: Floats, *, reflect: bool = True) -> tuple[Floats, Floats]:
    """Stable polynomials (1, a1, ...) and innovation variances, from the autocovariances of unit-power sources."""
    order = covariances.shape[-1] - 1
    power = np.maximum(covariances[..., 0], _LEAST_POWER)
    if order == 0:
        return np.ones_like(covariances), power
    correlations = covariances / power[..., None]
    correlations[..., 0] = 1 + _RIDGE
    tail = np.linalg.solve(toeplitz(correlations[..., :-1]), -correlations[..., 1:, None])[..., 0]
    polynomials = _stabilised(np.asarray(tail, np.float64), reflect)
    return polynomials, power / autocovariances(polynomials)[..., 0]


def _stabilised(tail: Floats, reflect: bool) -> Floats:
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


def autocovariances(polynomials: Floats) -> Floats:
    """Of the processes with these polynomials and unit innovation, at the lags 0 to their order."""
    size = polynomials.shape[-1]
    lags = np.arange(size)
    system = np.zeros((*polynomials.shape, size))
    for m in range(size):
        system[..., lags, abs(lags - m)] += polynomials[..., m, None]
    solved: Floats = np.linalg.solve(system, np.eye(size)[0])
    return solved


def toeplitz(lags: Floats) -> Floats:
    index = np.arange(lags.shape[-1])
    return lags[..., abs(index - index[:, None])]


def products(first: Floats, second: Floats) -> Floats:
    size = first.shape[-1]
    result = np.zeros((*first.shape[:-1], 2 * size - 1))
    for m in range(size):
        result[..., m : m + size] += first[..., m, None] * second
    return result


def inverse_spectra(polynomials: Floats, variances: Floats) -> Floats:
    """The coefficients q of 1 / spectrum, with q[0] halved."""
    size = polynomials.shape[-1]
    q = np.stack([(polynomials[..., : size - t] * polynomials[..., t:]).sum(-1) for t in range(size)], axis=-1)
    q[..., 0] /= 2
    scaled: Floats = q / variances[..., None]
    return scaled
