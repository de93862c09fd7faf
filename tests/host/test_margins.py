import math
from fractions import Fraction
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit._core import margins
from eegkit.plugin import with_margin

LENGTHS = st.lists(st.integers(1, 60), min_size=1, max_size=4)
RATIOS = st.builds(Fraction, st.integers(1, 12), st.integers(1, 12)) | st.just(Fraction(250_000, 1_000_023))


def paused(data, lengths, events=()):
    bounds = np.cumsum([0, *lengths])
    recording = eegkit.from_array(data, 100, [f"E{row}" for row in range(len(data))], events=events)
    return recording.replace(segments=[eegkit.Segment(a, b, a / 50) for a, b in pairwise(bounds)])


def noise(lengths):
    return np.random.default_rng(0).normal(size=(3, sum(lengths)))


def smooth(margin):
    taps = np.full(2 * margin + 1, 1 / (2 * margin + 1))
    return lambda samples: np.array([np.convolve(line, taps, "same") for line in samples])


def smooth_at(margin, ratio):
    def compute(samples, first, count):
        positions = float(first) + np.arange(count) / float(ratio)
        return np.array([np.interp(positions, np.arange(len(line)), line) for line in smooth(margin - 1)(samples)])

    return compute


def in_blocks(recording, block):
    with patch.multiple(margins, _READ_VALUES=3 * block, _COMPUTE_VALUES=block):
        starts = range(0, recording.n_samples, block)
        return np.hstack([recording.get(at, min(at + block, recording.n_samples)) for at in starts])


@given(LENGTHS, st.integers(0, 20), st.integers(4, 200), st.sampled_from(["odd", "even"]))
def test_blocks_equal_each_mirrored_segment_computed_whole(lengths, margin, block, mirror):
    data = noise(lengths)
    result = in_blocks(with_margin(paused(data, lengths), smooth(margin), margin, rows=[0, 2], mirror=mirror), block)
    for start, stop in pairwise(np.cumsum([0, *lengths])):
        padded = np.pad(data[::2, start:stop], ((0, 0), (margin, margin)), "reflect", reflect_type=mirror)
        assert_allclose(result[::2, start:stop], smooth(margin)(padded)[:, margin:][:, : stop - start], atol=1e-12)
    assert_array_equal(result[1], data[1])


@given(LENGTHS, RATIOS, st.integers(4, 200))
def test_a_new_rate_starts_afresh_in_each_segment(lengths, ratio, block):
    data = noise(lengths)
    result = with_margin(paused(data, lengths), smooth_at(3, ratio), 3, ratio=ratio)
    parts = [
        smooth_at(3, ratio)(np.pad(part, ((0, 0), (3, 3)), "reflect", reflect_type="odd"), 3, math.ceil(n * ratio))
        for n, part in zip(lengths, np.split(data, np.cumsum(lengths[:-1]), axis=1), strict=True)
    ]
    assert_allclose(in_blocks(result, block), np.hstack(parts), atol=1e-10)
    assert [s.stop - s.start for s in result.segments] == [part.shape[1] for part in parts]
    assert result.rate == pytest.approx(100 * ratio)


@given(
    LENGTHS,
    st.none() | RATIOS,
    st.integers(4, 60),
    st.lists(
        st.tuples(st.floats(0, 0.999), st.integers(1, 30), st.sampled_from([np.nan, np.inf, -np.inf])), max_size=4
    ),
)
def test_gaps_stay_in_place_whatever_the_blocks(lengths, ratio, block, gaps):
    data = noise(lengths)
    for place, length, value in gaps:
        data[:2, int(place * sum(lengths)) :][:, :length] = value
    if ratio is None:
        result = with_margin(paused(data, lengths), smooth(5), 5, rows=[0, 2])
        assert_array_equal(np.where(np.isfinite(data), 0, data), np.where(np.isfinite(result.get()), 0, result.get()))
    else:
        result = with_margin(paused(data, lengths), smooth_at(5, ratio), 5, rows=[0, 2], ratio=ratio)
        lost = np.count_nonzero(~np.isfinite(result.get()[0]))
        assert bool(gaps) <= lost <= np.count_nonzero(~np.isfinite(data[0])) * (math.ceil(ratio) + 1)
    assert_allclose(in_blocks(result, block), result.get(), atol=1e-10)


def test_a_short_gap_leaves_no_trace_in_a_ramp_with_an_offset():
    ramp = 50_000 + np.arange(100.0)
    ramp[40:44] = np.nan
    assert_allclose(with_margin(paused([ramp], [100]), smooth(8), 8).get()[0], ramp, atol=1e-9, rtol=0)


@given(RATIOS, st.integers(1, 40), st.sampled_from([(0, 7), (255, 3), (65_536, 65_540)]), st.data())
def test_other_channels_keep_each_pulse_at_its_event(ratio, block, levels, data):
    idle, active = levels
    gap = math.ceil(2 / ratio) + 1
    line, events = [idle] * gap, []
    for width, extra in data.draw(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 9)), min_size=1, max_size=9)):
        events.append(eegkit.Event(len(line), "pulse"))
        line += [active] * width + [idle] * (gap + extra)
    result = with_margin(paused([line], [len(line)], events), smooth_at(1, ratio), 1, rows=[], ratio=ratio)
    (out,) = in_blocks(result, block)
    assert set(out) == {idle, active}
    assert list(np.flatnonzero(np.diff(out) == active - idle) + 1) == [event.sample for event in result.events]


def test_pulses_on_the_first_and_last_sample_survive():
    ratio = Fraction(1, 4)
    result = with_margin(paused([[5.0, *[0] * 14, 6]], [16]), smooth_at(1, ratio), 1, rows=[], ratio=ratio)
    assert result.get().tolist() == [[5, 0, 0, 6]]


def test_events_stay_in_their_segment_and_keep_some_duration():
    given_events = [(9, "last", 0), (10, "first", 1), (0, "whole", 10), (5, "across", 13), (30, "end", 0)]
    recording = paused(noise([10, 20]), [10, 20], given_events)
    result = with_margin(recording, smooth_at(1, Fraction(1, 5)), 1, ratio=Fraction(1, 5))
    assert {event.label: (event.sample, event.duration) for event in result.events} == {
        "whole": (0, 2),
        "across": (1, 3),
        "last": (1, 0),
        "first": (2, 1),
        "end": (6, 0),
    }
    assert result.segments == (eegkit.Segment(0, 2, 0), eegkit.Segment(2, 6, 0.2))
