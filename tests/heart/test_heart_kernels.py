"""Each kernel beside its mathematics in NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from eegkit_fmri.qrs import _kernels

seeds = st.integers(0, 1000)


def noise(shape, seed):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@given(st.integers(30, 2000), st.integers(1, 5), seeds)
def test_teager_is_the_smoothed_positive_energy(n, k, seed):
    z, taps = noise(n, seed), abs(noise(5, seed + 1))
    energy = np.maximum(z[k:-k] ** 2 - z[: -2 * k] * z[2 * k :], 0)
    assert_allclose(_kernels.teager(z, k, taps), np.pad(np.correlate(energy, taps), k + 2), atol=1e-4)


def published_crossings(y, rate, share, sink, dead):
    """M + F + R, sample by sample."""
    short, long = round(0.05 * rate), round(0.3 * rate)
    maxima = np.array([y[max(0, i - short + 1) : i + 1].max() for i in range(len(y))])
    f = 0.25 * np.convolve(maxima, np.ones(long) / long)
    sizes, beats, i = [y[: 5 * rate].max()] * 5, [], 0
    while i < len(y):
        since = (i - (beats[-1] if beats else 0)) / rate
        interval = np.diff(beats[-6:]).mean() / rate if len(beats) > 1 else 0
        m = 1 - (1 - sink) * np.clip(since - 0.2, 0, 1)
        r = -(1 - sink) / 1.4 * np.clip(since - 2 * interval / 3, 0, min(interval / 3, 1))
        if y[i] < share * np.mean(sizes[-5:]) * (m + r) + f[i]:
            i += 1
            continue
        while step := y[i : i + dead].argmax():
            i += step
        sizes.append(1.1 * sizes[-1] if y[i] > 1.5 * sizes[-1] else y[i])
        beats.append(i)
        i += dead
    return beats


@pytest.mark.parametrize("seed", range(6))
def test_cross_follows_the_combined_adaptive_threshold(seed):
    y = np.convolve(abs(noise(4000, seed)) ** 3, np.hanning(7), "same").astype(np.float32)
    found = _kernels.cross(y, 120, 0.6, 0.6, 0.25, 24, np.array([np.inf], np.float32), len(y))
    assert len(found) > 20
    assert found.tolist() == published_crossings(y, 120, 0.6, 0.6, 24)


@given(seeds)
def test_match_finds_the_shift_correlation_and_frequency(seed):
    z, template, beats = noise(300, seed), noise(25, seed + 1), np.array([17, 100, 282])
    for beat, (shift, correlation, radians) in zip(beats, _kernels.match(z, beats, template, 4).T, strict=True):
        products = np.correlate(z[beat - 17 : beat + 18], template)
        best = products[1:-1].argmax() + 1
        parabola = np.polyfit([-1, 0, 1], products[best - 1 : best + 2], 2)
        step = np.clip(-parabola[1] / (2 * parabola[0]), -0.5, 0.5) if parabola[0] < 0 else 0
        window = z[beat - 17 + best :][:26]
        size, top = np.linalg.norm(window[:25]), products[best] + parabola[1] * step / 2
        expected = best - 5 + step, top / size / np.linalg.norm(template), np.linalg.norm(np.diff(window)) / size
        assert_allclose([shift, correlation, radians], expected, atol=1e-3)


@given(st.integers(1, 9), seeds)
def test_terciles_and_summits_rank_the_energy(step, seed):
    y, starts = abs(noise(200, seed)).round(1), np.array([0, 50, 190])
    ranked = np.sort(y.take(starts[:, None] + step * np.arange(16), mode="clip"))
    assert_array_equal(_kernels.terciles(y, starts, step), ranked[:, [5, 10]].T)
    assert _kernels.summits(y, starts, starts + step).tolist() == [s + y[s : s + step].argmax() for s in starts]


@given(st.sampled_from([-1.0, 1.0]), st.integers(0, 6), seeds)
def test_apexes_climb_the_smoothed_signal(sign, reach, seed):
    x, taps, guesses = noise(100, seed), np.array([1, 2, 1], np.float32), np.array([10, 50, 90])
    smooth = np.convolve(sign * x, taps, "same")
    expected = [guess - reach + smooth[guess - reach : guess + reach + 1].argmax() for guess in guesses]
    assert _kernels.apexes(x, guesses, np.full(3, sign), reach, taps).tolist() == expected


def test_positions_out_of_bounds_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        _kernels.match(noise(50, 0), np.array([45]), noise(25, 1), 4)
    with pytest.raises(ValueError, match="do not fit"):
        _kernels.summits(noise(50, 0), np.array([45]), np.array([51]))
