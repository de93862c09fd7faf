"""Each shared kernel against its NumPy twin. tests/analysis/test_analysis_kernels.py has that of `window_variances`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegkit.dsp import fir, kernels
from eegkit.dsp.convolution import Convolution, correlate, polyphase
from tests.dsp.twins import close, noise

sizes = st.integers(1, 200)
few = st.integers(1, 12)


def test_the_widest_instructions_of_the_machine_are_chosen():
    from numpy._core._multiarray_umath import __cpu_features__ as features

    assert kernels.instructions() == ("avx2" if features.get("AVX2") and features.get("FMA3") else "baseline")


@given(sizes, st.integers(1, 40))
def test_correlate(n, n_taps):
    x, taps = noise(n + n_taps - 1), noise(n_taps)
    close(kernels.correlate(x, taps), np.correlate(x, taps))


def test_long_taps_give_the_same_through_the_fft():
    x, taps = noise(5000), noise(1500) / 30
    close(correlate(x, taps), np.correlate(x, taps))


@given(sizes, few, few)
def test_cut(length, count, n_taps):
    x, starts, taps = noise(600), np.arange(count) * 31, noise(count, n_taps)
    close(kernels.cut_epochs(x, starts, length), [x[s : s + length] for s in starts])
    twin = [np.correlate(x[s:], t)[:length] for s, t in zip(starts, taps, strict=True)]
    close(kernels.cut_epochs(x, starts, length, taps), twin)


@given(sizes, few, few, st.booleans(), st.booleans())
def test_subtract(length, count, rank, mixed, shifted):
    starts, lengths = np.arange(count) * 31, length - np.arange(count) % 2
    taps = noise(count, 5) if shifted else np.ones((count, 1), np.float32)
    waves, mixes = noise(rank, length + taps.shape[1] - 1), noise(count, rank)
    x, twin = noise(600), noise(600)
    for start, n, wave, row in zip(starts, lengths, mixes @ waves, taps, strict=True):
        twin[start : start + n] -= np.correlate(wave, row)[:n]
    given_waves = (waves, mixes.T.copy()) if mixed else (mixes @ waves, None)
    kernels.subtract_epochs(x, starts, lengths, *given_waves, taps if shifted else None)
    close(x, twin)


@given(sizes, few, few, st.integers(1, 3))
def test_sum_and_add_epochs(length, count, n_taps, rows):
    signals, weights, starts, taps = noise(rows, 610)[:, 10:], noise(600), np.arange(count) * 31, noise(count, n_taps)
    design = np.zeros((length, 600))
    for lag in range(length):
        np.add.at(design[lag], starts[:, None] + lag + np.arange(n_taps), taps)
    close(kernels.sum_epochs(signals, weights, starts, taps, length), signals * weights @ design.T)
    twin = signals + noise(rows, length) @ design
    kernels.add_epochs(signals, noise(rows, length), starts, taps)
    close(signals, twin)


@given(sizes, few, few, st.integers(0, 11), st.sampled_from([np.float32, np.float64]))
def test_decimate_and_subtract_interpolated(n, factor, n_taps, skip, dtype):
    x, phases, skip = noise((n + n_taps - 1) * factor), noise(factor, n_taps), skip % factor
    close(kernels.decimate(x, phases, 0, n, 0), np.correlate(x, phases.T.ravel())[::factor])
    coarse, samples = noise(2, n + n_taps), noise(2, n * factor).astype(dtype)
    fine = np.array([np.transpose([np.correlate(row, taps) for taps in phases]).ravel() for row in coarse])
    twin = samples - fine[:, skip : skip + n * factor]
    kernels.subtract_interpolated(samples, coarse, phases, skip)
    close(samples, twin)


@given(st.integers(1, 3000), st.integers(1, 6), st.integers(1, 40))
def test_decimating_by_steps_is_the_filter_beside_any_offset(count, factor, half):
    taps = np.hanning(2 * half + 3)[1:-1] / np.hanning(2 * half + 3).sum()
    x = noise(2, (count - 1) * factor + 2 * half + 1) + np.float32([[0], [1000]])
    phases = polyphase((np.arange(2 * half) >= half) - np.cumsum(taps)[:-1], factor)
    twin = [np.correlate(row.astype(float), taps)[::factor] for row in x]
    np.testing.assert_allclose(kernels.decimate_by_steps(x, phases, half, count), twin, rtol=2e-7, atol=5e-6)


def test_subtract_polyline():
    x, knots, heights = noise(300), np.array([10, 40, 290]), np.array([5.0, -3.0, 8.0])
    twin = x.copy()
    twin[10:290] -= np.interp(np.arange(10, 290), knots, heights)
    kernels.subtract_polyline(x, knots, heights)
    close(x, twin)


def test_shift_taps_delay_a_tone_by_a_fraction():
    fractions = np.linspace(-0.5, 0.5, 7)
    tone = np.cos(2 * np.pi * 0.35 * np.arange(-fir.SHIFT_REACH, fir.SHIFT_REACH + 1) + 1)
    np.testing.assert_allclose(fir.shift_taps(fractions) @ tone, np.cos(2 * np.pi * 0.35 * fractions + 1), atol=1e-3)


@given(st.lists(st.integers(0, 9), max_size=40), st.integers(0, 7))
def test_running_median_stops_moving_at_the_ends(values, reach):
    width = min(2 * reach + 1, len(values))
    starts = np.clip(np.arange(len(values)) - reach, 0, len(values) - width)
    expected = [sorted(values[start : start + width])[width // 2] for start in starts]
    assert kernels.running_median(np.array(values, float), reach).tolist() == expected


@given(st.integers(0, 700), st.integers(1, 9000), st.integers(1, 3))
def test_convolution_equals_its_twin(half, outputs, rows):
    random = np.random.default_rng(half)
    side, data = random.normal(size=half + 1).round(3), random.normal(500, 10, (rows, outputs + 2 * half))
    taps = np.r_[side[:0:-1], side]
    twin = [np.convolve(line, taps, "valid") for line in data]
    np.testing.assert_allclose(Convolution(taps)(data)[:, half : half + outputs], twin, atol=1e-8, rtol=0)


@pytest.mark.parametrize(("half", "size", "turns"), [(1, 24, 40), (8, 16, 24), (1, 16, 23), (20, 64, 120)])
def test_tables_that_do_not_fit_are_refused(half, size, turns):
    with pytest.raises(ValueError, match="do not fit"):
        kernels.convolve(np.ones((1, 40)), half, np.ones(size), np.ones(turns), 1)


@given(st.integers(1, 5000), st.integers(1, 9), st.integers(0, 40), few)
def test_decimate_takes_a_level_off_and_holds_the_ends(n, factor, margin, n_taps):
    x, taps, count = noise(n) + 100, noise(n_taps * factor), n // factor + 2 * margin
    padded = np.pad(x - x[0], (margin * factor, (margin + n_taps) * factor), "edge")
    found = kernels.decimate(x, polyphase(taps, factor), -margin * factor, count, x[0])
    close(found, np.correlate(padded, taps)[::factor][:count])


@given(st.integers(1, 9), st.integers(1, 5000), st.sampled_from(["f4", "f8"]))
def test_weighted_sum_and_subtract_from_rows(size, count, dtype):
    random = np.random.default_rng(count)
    samples, weights = random.normal(size=(size, count)).astype(dtype), random.normal(size=size)
    estimate, rows, expected = kernels.weighted_sum(samples, weights), np.arange(0, size, 2), samples.copy()
    np.testing.assert_allclose(estimate, weights @ samples, atol=1e-12)
    expected[rows] = samples[rows] - estimate
    kernels.subtract_from_rows(samples, rows, estimate)
    np.testing.assert_array_equal(samples, expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: kernels.cut_epochs(x, np.array([-1]), 5),
        lambda x: kernels.cut_epochs(x, np.array([96]), 5),
        lambda x: kernels.cut_epochs(x, np.array([94]), 5, noise(1, 3)),
        lambda x: kernels.subtract_epochs(x, np.array([96]), np.array([5]), noise(1, 5)),
        lambda x: kernels.subtract_epochs(x, np.array([0]), np.array([6]), noise(1, 5)),
        lambda x: kernels.correlate(x, noise(101)),
        lambda x: kernels.subtract_polyline(x, np.array([0, 101]), np.zeros(2)),
        lambda x: kernels.sum_epochs(x[None], x, np.array([94]), noise(1, 3), 5),
        lambda x: kernels.add_epochs(x[None, ::2], noise(1, 5), np.array([0]), noise(1, 3)),
        lambda x: kernels.subtract_interpolated(x[None], noise(1, 51), noise(2, 3), 0),
        lambda x: kernels.decimate(x[:0], noise(2, 3), 0, 1, 0),
        lambda x: kernels.weighted_sum(x.reshape(50, 2).T, np.ones(2)),
        lambda x: kernels.subtract_from_rows(x[None], np.array([1]), np.ones(100)),
        lambda x: kernels.window_variances(x[None], np.array([0, 101])),
        lambda x: kernels.window_variances(x[None], np.array([100, 100])),
    ],
)
def test_nothing_reaches_beyond_the_signal(call):
    with pytest.raises(ValueError, match="do not fit"):
        call(noise(100))


@given(sizes, st.sampled_from([0.0, np.nan, np.inf, -np.inf]), st.integers(0, 199))
def test_finite_range(n, odd, place):
    x = np.round(noise(n))
    x[place % n] = odd
    finite = x[np.isfinite(x)] if np.isfinite(x).any() else np.zeros(1)
    assert kernels.finite_range(x) == (finite.min(), finite.max())
