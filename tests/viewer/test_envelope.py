import tracemalloc
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegkit
from eegkit._core import pieces
from eegkit.plugin import make_channels
from eegkit_viewer.view.sources import envelope, level_and_spread


@given(st.integers(0, 200), st.integers(0, 200), st.integers(1, 250), st.integers(1, 500), st.sampled_from([0, 0.5]))
def test_columns_hold_the_extremes_of_their_finite_samples_for_any_block_size(start, length, columns, block, lost):
    rng = np.random.default_rng(length)
    data = rng.standard_normal((3, 400))
    data = np.where(rng.random(data.shape) < lost, rng.choice([np.nan, np.inf, -np.inf], data.shape), data)
    recording = eegkit.from_array(data, 100, ["a", "b", "c"])
    with patch.object(pieces, "_LONGEST_PIECE", block):
        found = envelope(recording, start, start + length, [2, 0], columns)
    assert (found.edges[0], found.edges[-1], len(found.edges)) == (start, start + length, min(columns, length) + 1)
    for line, low, high in zip(data[[2, 0]], found.low, found.high, strict=True):
        cells = [line[a:b][np.isfinite(line[a:b])] for a, b in pairwise(found.edges)]
        np.testing.assert_array_equal(low, [min(cell, default=np.nan) for cell in cells])
        np.testing.assert_array_equal(high, [max(cell, default=np.nan) for cell in cells])


def test_one_sample_in_a_long_recording_shows_in_bounded_memory():
    n_samples, spike = 40_000_000, 31_234_567

    def read(start, stop, rows):
        samples = np.zeros((len(rows), stop - start), np.float32)
        if start <= spike < stop:
            samples[:, spike - start] = 7
        return samples

    recording = eegkit.Recording(rate=1000, n_samples=n_samples, channels=make_channels(["a", "b"]), read=read)
    tracemalloc.start()
    found = envelope(recording, 0, n_samples, [0, 1], 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.flatnonzero(found.high[1]).tolist() == [spike * 1000 // n_samples]
    assert peak < 50e6  # The samples take 320 MB.


def test_a_brief_jump_does_not_set_the_scale():
    line = np.sin(np.arange(1000.0))
    line[:30] = 1e5
    assert 2 <= level_and_spread(line, line)[1] <= 12


@pytest.mark.parametrize(
    ("line", "expected"), [([np.nan] * 3, (0, 0)), ([5.0] * 3, (5, 0)), ([0.0] * 999 + [128.0], (0, 128))]
)
def test_lost_flat_and_trigger_channels_get_a_level_and_spread(line, expected):
    assert level_and_spread(np.array(line), np.array(line)) == expected
