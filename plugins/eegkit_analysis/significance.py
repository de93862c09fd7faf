"""The three tests of a comparison, for one channel.

Large samples use the formulas here, since importing scipy.stats and calling it for each channel would take longer than
reading the recording. SciPy serves the other cases, and checks these in the tests.

- Shapiro-Wilk: Royston's (1992) approximations of the weights and of the distribution of log(1 - W).
- Kolmogorov-Smirnov: the one-sample distribution for n / 2. Its far tail is twice that of Birnbaum and Tingey (1951).
- Wilcoxon: the normal approximation, with the variance of the ranks as they are tied.
"""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.polynomial.polynomial import polyval

from eegkit.dsp.arrays import Doubles

NAMES = (
    "shapiro_before_w",
    "shapiro_before_p",
    "shapiro_after_w",
    "shapiro_after_p",
    "ks_d",
    "ks_p",
    "wilcoxon_r",
    "wilcoxon_p",
)
FEWEST_SAMPLES = 3
# Up to so many pairs, Wilcoxon's p is exact.
_MOST_EXACT = 50
# From this n D² on, crossing both of the bounds is negligible: under 2e-6 of p.
_FAR_TAIL = 2.2
# Royston's polynomials: for the two outer weights, in 1 / sqrt(n); for the mean and log deviation, in log(n).
_OUTER_WEIGHTS = (
    (0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
    (0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056),
)
_MEAN, _LOG_DEVIATION = (-1.5861, -0.31082, -0.083751, 0.0038915), (-0.4803, -0.082676, 0.0030302)
_FEWEST_FOR_ROYSTON = 12


def paired_tests(before: Doubles, after: Doubles) -> list[float]:
    """The values of `NAMES`, from the pairs that have both samples."""
    present = np.isfinite(before) & np.isfinite(after)
    before, after = before[present], after[present]
    if len(before) < FEWEST_SAMPLES:
        return [np.nan] * len(NAMES)
    old, new = np.sort(before), np.sort(after)
    return [*_shapiro(old), *_shapiro(new), *_kolmogorov(old, new), *_wilcoxon((before - after)[before != after])]


def _shapiro(ordered: Doubles) -> tuple[float, float]:
    n, width = len(ordered), ordered[-1] - ordered[0]
    if not width:
        return np.nan, np.nan
    centred = (ordered - ordered.mean()) / width  # Scaled, since SciPy takes a very small range for none.
    if n < _FEWEST_FOR_ROYSTON:
        from scipy import stats

        found = stats.shapiro(centred)
        return float(found.statistic), float(found.pvalue)
    w = min(float((_shapiro_weights(n) @ centred) ** 2 / (centred @ centred)), 1 - 1e-16)
    z = (math.log1p(-w) - polyval(math.log(n), _MEAN)) / math.exp(polyval(math.log(n), _LOG_DEVIATION))
    return w, math.erfc(z / math.sqrt(2)) / 2


@lru_cache(4)
def _shapiro_weights(n: int) -> Doubles:
    scores = np.array(list(map(NormalDist().inv_cdf, ((np.arange(1, n + 1) - 0.375) / (n + 0.25)).tolist())))
    outer = scores[-2:] / np.linalg.norm(scores) + [polyval(n**-0.5, own) for own in _OUTER_WEIGHTS]
    inner = scores[2:-2] * math.sqrt(1 - 2 * outer @ outer) / np.linalg.norm(scores[2:-2])
    return np.concatenate([-outer[::-1], inner, outer])


def _kolmogorov(old: Doubles, new: Doubles) -> tuple[float, float]:
    """Of two ordered samples of one length."""
    both = np.concatenate([old, new])
    order = np.argsort(both, kind="stable")
    lead = np.cumsum(np.where(order < len(old), 1, -1))[:-1][np.diff(both[order]) > 0]
    d, n = float(abs(lead).max(initial=0)) / len(old), round(len(old) / 2)
    if not d:
        return 0.0, 1.0
    if n * d * d < _FAR_TAIL or n <= _MOST_EXACT:
        from scipy import stats

        return d, float(stats.kstwo.sf(d, n))
    j = np.flatnonzero(d + np.arange(n) / n < 1)
    terms = _log_binomials(n)[j] + (n - j) * np.log1p(-(d + j / n)) + (j - 1) * np.log(d + j / n)
    return d, 2 * d * float(np.exp(terms).sum())


@lru_cache(4)
def _log_binomials(n: int) -> Doubles:
    return np.append(0, np.cumsum(np.log(np.arange(n, 0, -1) / np.arange(1, n + 1))))


def _wilcoxon(changes: Doubles) -> tuple[float, float]:
    if not len(changes):
        return 0.0, 1.0
    _, places, counts = np.unique(abs(changes), return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[places]
    signed = float(ranks @ np.sign(changes))
    if len(changes) > _MOST_EXACT:
        p = math.erfc(abs(signed) / math.sqrt(2 * float(ranks @ ranks)))
    else:
        from scipy import stats

        p = float(stats.wilcoxon(changes).pvalue)
    return signed / float(ranks.sum()), p
