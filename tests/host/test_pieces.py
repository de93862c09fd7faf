"""The host's reader of pieces."""

import threading
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import eegkit
import eegkit_analysis
from eegkit._core import pieces
from eegkit.plugin import Context, read_pieces

N = 200
COUNTING = eegkit.from_array(np.arange(2.0 * N).reshape(2, N), 10, ["a", "b"])
ranges = st.lists(st.integers(0, N), min_size=2, max_size=2).map(sorted)


@given(ranges, st.integers(1, 250))
def test_a_range_is_read_whole_in_bounded_pieces(monkeypatch, span, longest):
    monkeypatch.setattr(pieces, "_LONGEST_PIECE", longest)
    out = np.full((1, span[1] - span[0]), np.nan)
    for part, samples in read_pieces(COUNTING, *span, [1]):
        assert samples.shape[1] == part.stop - part.start <= 2 * longest
        out[:, part] = samples
    assert out[0].tolist() == list(range(N + span[0], N + span[1]))


@given(
    ranges,
    st.integers(1, 250),
    st.sets(st.integers(1, N - 1), max_size=3),
    st.integers(1, 30),
    st.tuples(st.integers(0, 20), st.integers(0, 20)),
)
def test_pieces_keep_to_their_units_margins_and_segments(monkeypatch, span, longest, pauses, unit, margins):
    monkeypatch.setattr(pieces, "_LONGEST_PIECE", longest)
    bounds = [0, *sorted(pauses), N]
    paused = COUNTING.replace(segments=[eegkit.Segment(*ends) for ends in pairwise(bounds)])
    with Context("test") as context:
        options = {"start": span[0], "stop": span[1], "unit": unit, "margins": margins}
        found = list(context.map_pieces(paused, lambda *piece: piece, rows=[0], **options))
    assert [sample for _, samples, own in found for sample in samples[0, own]] == list(range(*span))
    for first, samples, own in found:
        start, stop = first + own.start, first + own.stop
        low, high = next(ends for ends in pairwise(bounds) if ends[0] <= start < ends[1])
        assert samples[0].tolist() == list(range(max(low, start - margins[0]), min(high, stop + margins[1])))
        assert (stop - start) % unit == 0 or stop == min(high, span[1])
        assert stop - start >= unit or start == max(low, span[0])


def test_the_analyses_run_on_the_hosts_threads_with_the_same_result(monkeypatch):
    monkeypatch.setattr(pieces, "_LONGEST_PIECE", N // 2)
    together = threading.Barrier(2, timeout=20)

    def read(start, stop, rows):
        together.wait()
        return COUNTING.read(start, stop, rows)

    two = eegkit_analysis.levels(COUNTING.replace(read=read), runtime=eegkit.Runtime(threads=2))
    np.testing.assert_array_equal(two.rms, eegkit_analysis.levels(COUNTING, runtime=eegkit.Runtime(threads=1)).rms)
