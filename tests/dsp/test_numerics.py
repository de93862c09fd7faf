"""The shared numerics, against NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from eegkit.dsp.arrays import bridge_missing, covered_length, true_runs
from eegkit.dsp.covariance import Moments, whitener
from eegkit.dsp.fir import frequency_response, kaiser_lowpass
from eegkit.dsp.spectra import hann, periodograms, summed_periodograms

NAN = np.nan
masks = st.lists(st.booleans(), max_size=40).map(lambda flags: np.array(flags, bool))


@given(masks)
def test_runs_cover_exactly_the_true_values(mask):
    runs, rebuilt = true_runs(mask), np.zeros_like(mask)
    for start, stop in runs:
        rebuilt[start:stop] = True
    assert_array_equal(rebuilt, mask)
    assert (np.diff(runs.ravel()) > 0).all()


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(0, 50))))
def test_overlapping_spans_count_once(spans):
    assert covered_length(spans) == len({sample for span in spans for sample in range(*span)})


@given(masks.filter(lambda missing: not missing.all()), st.sampled_from([NAN, np.inf, -np.inf]))
def test_missing_samples_are_bridged_as_numpy_interpolates(missing, hole):
    line = np.where(missing, hole, np.random.default_rng(0).normal(size=len(missing)))
    kept = line.copy()
    assert_allclose(bridge_missing(line), np.interp(range(len(line)), np.flatnonzero(~missing), line[~missing]))
    assert_array_equal(line, kept)


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"longest": 2, "fill": NAN}, [1, 1, 2, 3, 4, NAN, NAN, NAN, NAN, NAN, 10]),
        ({"reach": 2}, [1, 1, 2, 3, 4, 4, 4, 0, 10, 10, 10]),
    ],
)
def test_a_long_gap_is_not_bridged_beyond_its_limits(limits, expected):
    assert_array_equal(bridge_missing(np.array([NAN, 1, NAN, NAN, 4, *[NAN] * 5, 10]), **limits), expected)
    assert_array_equal(bridge_missing(np.full(2, NAN), **limits), [limits.get("fill", 0)] * 2)


@given(st.integers(2, 65), st.sampled_from(["f4", "f8"]))
def test_periodograms_and_their_sum_are_scipys(length, precision):
    x = np.random.default_rng(length).normal(1000, 10, (2, 6 * length))
    x[1, 0] = NAN
    windows = sliding_window_view(x, length, axis=1)[:, ::length]
    total, count = summed_periodograms(windows, hann(length).astype(precision), 250)
    expected = [signal.welch(line, 250, nperseg=length, noverlap=0)[1] for line in (x[0], x[1, length:])]
    assert count.tolist() == [6, 5]
    assert_allclose(total / count[:, None], expected, rtol=1e-4 if precision == "f4" else 1e-9)
    assert_allclose(np.nansum(periodograms(windows, hann(length), 250), axis=1), total, rtol=1e-4)


@given(st.integers(1, 200), st.integers(0, 3000), st.sampled_from(["f4", "f8"]))
def test_moments_of_two_parts_add_up_to_numpys_beside_a_large_offset(size, cut, dtype):
    x = np.random.default_rng(size).normal(1e5, 10, (size, 3000)).astype(dtype)
    x[0, 7] = np.inf
    moments, whole = Moments.of(x[:, :cut]) + Moments.of(x[:, cut:]), np.delete(x, 7, axis=1).astype(float)
    assert moments.count == 2999
    assert_allclose(moments.mean, whole.mean(1), rtol=1e-13)
    assert_allclose(moments.covariance, np.atleast_2d(np.cov(whole, bias=True)), atol=1e-8)


def test_whitening_ignores_units_and_drops_empty_directions():
    x = np.random.default_rng(0).normal(size=(4, 500))
    x = np.vstack([x - x.mean(0), np.zeros(500)]) * [[1e-4], [1], [1], [1e3], [1]]
    assert_allclose(np.cov(whitener(np.cov(x)) @ x), np.eye(3), atol=1e-9)


def test_the_frequency_response_is_scipys_without_the_delay():
    taps = kaiser_lowpass(0.1, 0.05)
    gain, phase = frequency_response(taps, 512)
    assert_allclose(10 ** (gain / 20), abs(signal.freqz(taps, worN=257, include_nyquist=True)[1]), atol=1e-11)
    assert set(phase) == {0, 180}
