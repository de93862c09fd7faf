"""Each kernel against its NumPy twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline

from eegkit_fmri.gradient import _kernels
from eegkit_fmri.gradient.quality import _usual_power
from tests.dsp.twins import close, noise

sizes = st.integers(1, 200)
few = st.integers(1, 12)


@given(st.integers(1, 60))
def test_usual_power(length):
    x = noise(600) + 1000
    x[0], stretches = np.nan, x[: 600 // length * length].reshape(-1, length)
    variances = stretches[:: -(-len(stretches) // 16)][1:].var(axis=1, dtype=float)
    close(_usual_power(x, length), variances.sum() / max(1, len(variances)))


@given(st.integers(1, 6))
def test_detrend(count):
    x, bounds, twin = np.cumsum(noise(300)) + 50, 25 + 47 * np.arange(count + 1), np.zeros(340)
    knots, means = (bounds[:-1] + bounds[1:]) // 2, [x[first - 20 :][:47].mean() for first in bounds[:-1]]
    twin[20:320] = x - (make_interp_spline(knots, means, 1)(np.arange(20, 320)) if count > 1 else means[0])
    close(_kernels.detrend(x, bounds, 20, 340), twin)


def test_roughness():
    x, bounds = noise(300), np.array([0, 1, 50, 50, 300])
    x[0], twin = np.nan, [0, np.mean(np.diff(x[1:50]) ** 2), 0, np.mean(np.diff(x[50:]) ** 2)]
    values, usual, high = _kernels.roughness(x, bounds)
    close([*values, usual, high], [*twin, *sorted(twin)[2:]])
    assert _kernels.roughness(x, np.array([0, 9]))[1:] == (0, 0)


@given(st.integers(1, 40), st.integers(0, 40))
def test_sliding_mean(window, more):
    rows = noise(window + more, 9)
    firsts = np.clip(np.arange(len(rows)) - window // 2, 0, more)
    close(_kernels.sliding_mean(rows, window), [rows[first : first + window].mean(axis=0) for first in firsts])


@pytest.mark.parametrize("order", [0, 7, 70])
def test_cancel_noise(order):
    reference = noise(400)
    desired = 0.5 * reference + noise(401)[1:]
    weights, twin = np.zeros(order + 1), np.zeros(400)
    for n in range(order, 400):
        twin[n] = weights @ reference[n - order : n + 1]
        weights += 2 * 0.001 * (desired[n] - twin[n]) * reference[n - order : n + 1]
    close(_kernels.cancel_noise(desired, reference, order, 0.001), twin)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: _kernels.roughness(x, np.array([0, 101])),
        lambda x: _kernels.detrend(x, np.array([0, 101]), 0, 200),
        lambda x: _kernels.energies(x, np.array([96]), 5),
        lambda x: _kernels.regress(x, np.array([0, 96]), 5, noise(1, 2), noise(2), 0),
    ],
)
def test_nothing_reaches_beyond_the_signal(call):
    with pytest.raises(ValueError, match="do not fit"):
        call(noise(100))
