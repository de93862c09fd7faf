"""Separation of non-Gaussian sources: FastICA, Picard, and EFICA (Koldovský, Tichavský and Oja 2006).

FastICA is scikit-learn's. Picard is python-picard's (Ablin, Cardoso and Gramfort 2018): it maximises the likelihood of
extended Infomax by a quasi-Newton method.

EFICA runs symmetric FastICA with g(u) = u / (1 + u^2 / 4) and leaves saddle points. It then tunes each component alone,
with a nonlinearity that suits its kurtosis, and at last makes it orthogonal to the others, each weighted by how well it
is known. All numbers here are the authors', and the result agrees with their program's.
"""

import math
import threading
from collections import deque
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from eegkit import EegkitError
from eegkit.dsp.arrays import Doubles, Floats
from eegkit.dsp.covariance import whitener
from eegkit.dsp.ica import Nonlinearity, fastica_steps, fixed_point, nearest_orthogonal
from eegkit.plugin import warnings_aside
from eegkit_transients.separation.rank import at_full_rank, reduces_rank, require_whole

_TINY = 1e-300
# scikit-learn swaps the process's warning filters while it checks its input, which two threads must not do at once.
_IN_SCIKIT_LEARN = threading.Lock()

# Of the relative gradient, whose sampling error is at least ten times as large.
_PICARD_TOLERANCE = 1e-4
# As published: the steepest nonlinearity for a flat distribution.
_HIGHEST_POWER = 15


@reduces_rank
def fastica(data: ArrayLike, seed: int = 0) -> Doubles:
    """Separate non-Gaussian sources by scikit-learn's parallel FastICA with tanh, in 200 iterations at most.

    `data` is (channels, samples). Returns the (rank, channels) unmixing matrix.
    """
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    require_whole("seed", seed, 0)

    def separate(x: Doubles) -> Doubles:
        white = whitener(x @ x.T / x.shape[1])
        start = np.random.default_rng(seed).standard_normal((len(white), len(white)))
        # Gaussian components never settle, and EEG always has some, so reaching the limit is no fault.
        with _IN_SCIKIT_LEARN, warnings_aside(ConvergenceWarning):
            rotation: Doubles = FastICA(whiten=False, w_init=start).fit((white @ x).T).components_
        return rotation @ white

    return at_full_rank(separate, data)


@reduces_rank
def picard(data: ArrayLike, seed: int = 0) -> Doubles:
    """Separate non-Gaussian sources by extended Infomax, solved by Picard in 500 iterations at most.

    `data` is (channels, samples). Returns the (rank, channels) unmixing matrix.
    """
    from picard import picard as solve

    require_whole("seed", seed, 0)

    def separate(x: Doubles) -> Doubles:
        white = whitener(x @ x.T / x.shape[1])
        start = nearest_orthogonal(np.random.default_rng(seed).standard_normal((len(white), len(white))))
        options = {"ortho": False, "extended": True, "whiten": False, "centering": False, "check_fun": False}
        # It warns of any density that is not its own, and of components that do not settle, as Gaussian ones never do.
        with warnings_aside(UserWarning):
            rotation: Doubles = solve(white @ x, _LogCosh(), w_init=start, tol=_PICARD_TOLERANCE, **options)[1]
        return rotation @ white

    return at_full_rank(separate, data)


class _LogCosh:
    """Picard's density "tanh", with fewer copies. Only the line search needs all the digits of float64."""

    def log_lik(self, u: Doubles) -> Doubles:
        size = abs(u)
        total: Doubles = np.exp(-2 * size)
        total += 1
        np.log(total, out=total)
        total += size
        return total

    def score_and_der(self, u: Doubles) -> tuple[Doubles, Doubles]:
        score = np.tanh(u, dtype=np.float32).astype(np.float64)
        slope = np.square(score)
        return score, np.subtract(1, slope, out=slope)


@reduces_rank
def efica(data: ArrayLike, seed: int = 0, *, start: ArrayLike | None = None) -> Doubles:
    """Separate non-Gaussian sources by FastICA with a nonlinearity tuned to each component.

    `data` is (channels, samples). Returns the (rank, channels) unmixing matrix.
    `start` replaces the random start: a (rank, rank) matrix with a column for each component of the whitened data.
    """
    require_whole("seed", seed, 0)

    def separate(x: Doubles) -> Doubles:
        d = len(x)
        first = np.random.default_rng(seed).standard_normal((d, d)) if start is None else np.asarray(start, float)
        if first.shape != (d, d) or not np.isfinite(first).all():
            raise EegkitError(f"`start` does not fit data of rank {d}. Give {d} by {d} finite numbers.")
        white = whitener(x @ x.T / (x.shape[1] - 1))
        white = nearest_orthogonal(white).T @ white  # The symmetric root, which `start` refers to.
        z = white @ x
        directions, updates = _symmetric(z, first, 100)
        if _leave_saddles(z, directions):
            directions, updates = _symmetric(z, directions, 30)
        tuned = [_tuned(z, direction, update) for direction, update in zip(directions.T, updates.T, strict=True)]
        return _refined(z, tuned, directions) @ white

    return at_full_rank(separate, data)


def _symmetric(z: Doubles, start: Doubles, iterations: int) -> tuple[Doubles, Doubles]:
    """The directions and their last updates, a column each."""
    ((rotation, update),) = deque(fastica_steps(z, start.T, _rational, iterations), maxlen=1)
    return rotation.T, update.T


def _leave_saddles(z: Doubles, directions: Doubles) -> bool:
    """Turn by 45 degrees, in place, the pairs that are less Gaussian so. Tells whether any was."""

    def contrast(u: Doubles) -> Doubles:
        distance: Doubles = ((u * u / (1 + abs(u))).mean(-1) - 0.4125) ** 2
        return distance

    turn = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
    components = directions.T @ z
    before, turned = contrast(components), False
    for pair in _round_robin(len(z)):
        trial = turn @ components[pair]
        if contrast(trial).sum() > before[pair].sum():
            components[pair], directions[:, pair], turned = trial, directions[:, pair] @ turn, True
    return turned


def _round_robin(count: int) -> Iterator[list[int]]:
    seats = list(range(count + count % 2))
    for _ in range(len(seats) - 1):
        pairs = ([seats[k], seats[-1 - k]] for k in range(len(seats) // 2))
        yield from (pair for pair in pairs if count not in pair)
        seats.insert(1, seats.pop())


def _unit(w: Doubles) -> Doubles:
    return w / max(float(np.linalg.norm(w)), _TINY)


def _tuned(z: Doubles, direction: Doubles, update: Doubles) -> tuple[Doubles, Nonlinearity]:
    """A component's vector, whose length the refinement needs, and its nonlinearity."""
    nonlinearity = _suited_to(direction @ z)
    if nonlinearity is None:
        return update, _rational
    w = direction
    for _ in range(50):
        previous = _unit(w)
        w = fixed_point(previous, z, nonlinearity)
        if abs(_unit(w) @ direction) <= 0.9:
            return update, _rational
        if 1 - abs(_unit(w) @ previous) <= 1e-5:
            break
    return w, nonlinearity


def _refined(z: Doubles, tuned: list[tuple[Doubles, Nonlinearity]], directions: Doubles) -> Doubles:
    """Each component made orthogonal to the others, as far as those are the better known."""
    d = len(z)
    tau, gamma = np.empty(d), np.empty(d)
    for k, (w, nonlinearity) in enumerate(tuned):
        # An untuned component is judged where the first stage left it.
        u = (directions[:, k] if nonlinearity is _rational else _unit(w)) @ z
        g, slope = nonlinearity(u)
        tau[k], gamma[k] = abs(np.mean(u * g) - slope), np.mean(g * g) - np.mean(u * g) ** 2
    columns = np.column_stack([w for w, _ in tuned])
    rows = directions.T.copy()
    for k in range(d):
        weights = tau * gamma[k] / np.maximum(tau[k] * (gamma + tau**2), 1e-100)
        weights[k] = 1
        weighted = columns * weights
        lengths = (weighted**2).sum(0)
        kept = lengths > 1e-7 * lengths.max()
        if kept[k]:
            rows[k] = nearest_orthogonal(weighted[:, kept])[:, np.count_nonzero(kept[:k])]
        elif np.count_nonzero(kept) == d - 1:
            rows[k] = np.linalg.svd(weighted[:, kept])[0][:, -1]
    return rows


def _rational(u: Floats) -> tuple[Floats, Floats]:
    damping = 1 / (1 + u * u / 4)
    return u * damping, (damping * (2 * damping - 1)).mean(-1)


def _suited_to(u: Doubles) -> Nonlinearity | None:
    """The one that fits this component's distribution; None if it is too near Gaussian to gain from one."""
    square = u * u
    kurtosis = float(np.mean(square * square))
    if kurtosis > 3.762:
        return partial(_peaked, 6 if np.mean(1 / (1 + square)) > 0.7149 else 4)
    if kurtosis >= 2.4184:
        return None
    if kurtosis <= 1.8:
        return partial(_flat, _HIGHEST_POWER)
    excess = 5 * kurtosis - 9
    power = 1 / (math.sqrt(excess / 6) / math.pi + 3.606 * excess / math.pi**4)
    if power < 3:
        return None
    return _two_valued if power > _HIGHEST_POWER else partial(_flat, math.ceil(power))


def _peaked(sharpness: float, u: Floats) -> tuple[Floats, Floats]:
    damping = 1 / (1 + sharpness * abs(u))
    return u * damping**2, (damping**2 * (2 * damping - 1)).mean(-1)


def _flat(power: int, u: Floats) -> tuple[Floats, Floats]:
    common = abs(u) ** (power - 2)
    return u * common, (power - 1) * common.mean(-1)


def _two_valued(u: Floats) -> tuple[Floats, Floats]:
    level = abs(u).mean()
    noise = max(1 - level**2, 0.05**2)
    side = np.tanh(level * u / noise)
    return (level * side - u) / noise, (level**2 * (1 - side**2).mean(-1) / noise - 1) / noise
