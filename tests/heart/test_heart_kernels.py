"""Each kernel beside its mathematics in NumPy."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from eegkit import Event
from eegkit_fmri.qrs import _kernels

seeds = st.integers(0, 1000)


def noise(shape, seed):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@given(st.integers(1, 9000), st.integers(1, 6), st.integers(1, 1200), st.integers(-99, 9), seeds)
def test_band_decimates_and_then_filters(n, factor, n_taps, first, seed):
    x, phases, taps, count = noise(n, seed), noise((factor, 5), seed + 1), noise(n_taps, seed + 2), n // factor + 9
    phases[0, 1] = 0
    held = x.take(first + np.arange((count + n_taps + 3) * factor), mode="clip") - x[0]
    expected = np.correlate(np.correlate(held.astype(float), phases.T.ravel())[::factor], taps)
    assert_allclose(_kernels.band(x, phases, first, count, taps), expected, atol=5e-3)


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
    y, starts = abs(noise(200, seed)).round(1), np.arange(0, 191, 5)
    ranked = np.sort(y.take(starts[:, None] + step * np.arange(16), mode="clip"))
    assert_array_equal(_kernels.terciles(y, starts, step), ranked[:, [5, 10]].T)
    assert _kernels.summits(y, starts, starts + step).tolist() == [s + y[s : s + step].argmax() for s in starts]


@given(st.sampled_from([-1.0, 1.0]), st.integers(0, 6), seeds)
def test_apexes_climb_the_smoothed_signal(sign, reach, seed):
    x, taps, guesses = noise(100, seed), np.array([1, 2, 1], np.float32), np.arange(10, 91, 2)
    smooth = np.convolve(sign * x, taps, "same")
    expected = [guess - reach + smooth[guess - reach : guess + reach + 1].argmax() for guess in guesses]
    assert _kernels.apexes(x, guesses, np.full(len(guesses), sign), reach, taps).tolist() == expected


@given(st.integers(11, 200), st.integers(1, 5), seeds)
def test_short_median_is_that_of_a_sliding_window(n, reach, seed):
    values = noise(n, seed).round(1)
    medians = np.median(np.lib.stride_tricks.sliding_window_view(values, 2 * reach + 1), axis=1)
    assert_array_equal(_kernels.short_median(values, reach), np.pad(medians, reach, "edge"))


@given(st.integers(1, 30), seeds)
def test_along_interpolates(n, seed):
    places, values, peaks = 5 + 7 * np.arange(n), noise(n, seed).astype(float), np.arange(0, 250, 3)
    assert_allclose(_kernels.along(peaks, places, values), np.interp(peaks, places, values), atol=1e-12)


def candidates(n, seed):
    """The rows are the peak, size, prominence, alignment, correlation, frequency and noise level."""
    random = np.random.default_rng(seed)
    table = random.uniform(0.2, 1, (7, n)) * np.array([[1], [1], [60], [1], [1], [20], [1]])
    table[0] = 100 + random.integers(20, 110, n).cumsum()
    return table


@given(st.integers(1, 200), seeds)
def test_side_waves_are_lesser_peaks_that_other_beats_have_too(n, seed):
    table, energy = candidates(n, seed), abs(noise(110 * n + 200, seed)) / 4
    peaks, size, correlation, hertz = table[0].astype(int), *table[[1, 4, 5]]
    waves = np.zeros(n, bool)
    for side, reach in ((1, 60), (-1, 36)):
        owners = np.flatnonzero(np.diff(peaks) < reach) + (side < 0)
        lesser = owners + side
        suspect = (hertz[lesser] < 0.72 * hertz[owners]) | (size[lesser] < 0.55 * size[owners])
        apart, beyond = abs(peaks[lesser] - peaks[owners]), abs(peaks.take(lesser + side, mode="clip") - peaks[lesser])
        differs = size[lesser] < size[owners] * np.where(correlation[lesser] < 0.9, 1, 0.85)
        suspect |= (apart < np.minimum(36, beyond / 2)) & differs
        others = np.clip(owners[:, None] + np.arange(-8, 9), 0, n - 1)
        there = energy[peaks[others] + side * apart[:, None]]
        peers = (hertz[others] > 0.85 * hertz[owners, None]) & (size[others] > 0.7 * size[owners, None])
        echoed = (peers & (there > 0.2 * size[lesser, None] ** 2)).sum(axis=1)
        waves[lesser[suspect & (echoed > 0.7 * peers.sum(axis=1))]] = True
    assert_array_equal(_kernels.side_waves(table, energy, 60, 36, 0.9), waves)


@given(st.integers(3, 200), st.booleans(), seeds)
def test_extra_peaks_are_crowded_weak_and_the_worst_fitting(n, steady, seed):
    table = candidates(n, seed)
    gaps, (size, prominence, correlation) = np.diff(table[0]), table[[1, 2, 4], 1:-1]
    crowded = (gaps[1:] + gaps[:-1] < 1.4 * 91) | (np.minimum(gaps[1:], gaps[:-1]) < 0.4 * 91)
    weak = (prominence < 40) | (size < 0.5 * 0.7) if steady else prominence < 7
    weak &= (correlation < 0.9) | (prominence < 14)
    fit = correlation - np.log(size / 0.7) ** 2 / 4
    ranks = np.pad(np.where(crowded & weak & (fit < 0.9), fit, np.inf), 1, constant_values=np.inf)
    expected = np.pad((ranks[1:-1] < ranks[2:]) & (ranks[1:-1] <= ranks[:-2]), 1)
    assert_array_equal(_kernels.extra(table, np.full(n, 0.7), np.full(n, 91.0), steady, 0.9, 14, 40), expected)


@given(seeds)
def test_beside_flat_finds_one_value_on_either_side(seed):
    x, samples, probes = np.sign(noise(200, seed)), np.arange(200), np.array([2, 5, 9])
    expected = np.zeros(200, bool)
    for side in (-1, 1):
        ends = samples + side * probes[-1]
        expected |= (ends > 0) & (ends < 200) & (np.ptp(x.take(samples[:, None] + side * probes, mode="clip"), 1) == 0)
    assert_array_equal(_kernels.beside_flat(x, samples, probes), expected)


def test_repeated_events_are_like_those_made_one_by_one():
    copies = _kernels.repeated(Event(0, "QRS", 2, ("ECG",)), np.array([3, 1 << 40]))
    expected = [Event(sample, "QRS", 2, ("ECG",)) for sample in (3, 1 << 40)]
    assert copies == expected == pickle.loads(pickle.dumps(copies))
    assert [repr(vars(copy)) for copy in copies] == [repr(vars(event)) for event in expected]
    with pytest.raises(ValueError, match="do not fit"):
        _kernels.repeated(expected[0], np.array([-1]))


def test_positions_out_of_bounds_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        _kernels.match(noise(50, 0), np.array([45]), noise(25, 1), 4)
    with pytest.raises(ValueError, match="do not fit"):
        _kernels.summits(noise(50, 0), np.array([45]), np.array([51]))
