from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eegkit
from benchmarks.scenes import transients as scene
from benchmarks.transients import cleaned
from eegkit_transients.cleaning.published import vote
from eegkit_transients.cleaning.segments import segment_grid

RATE = 128
TRUTH = scene.background(8, 40, RATE, seed=1)
# The second straddles the end of a segment.
BUMPS = [(2, 500), (5, 1240), (0, 3000)]
both = pytest.mark.parametrize("extent", ["burst", "segment"])


def bumped(truth=TRUTH, bumps=BUMPS):
    dirty = truth.copy()
    for row, start in bumps:
        dirty[row, start : start + 80] += 250 * np.hanning(80)
    return dirty


def apply(samples, **parameters):
    return eegkit.apply(scene.as_recording(samples, RATE), "transients", **parameters)


def test_each_removal_is_an_event_and_nothing_else_changes():
    dirty = bumped()
    result = apply(dirty)
    assert [event.channels[0] for event in result.events] == ["E3", "E6", "E1"]
    marked = np.zeros(dirty.shape, bool)
    for event, (_, start) in zip(result.events, BUMPS, strict=True):
        assert (event.label, event.score > 17) == ("transient", True)
        assert start - 40 < event.sample < start + 10 < start + 70 < event.sample + event.duration < start + 120
        marked[[int(name[1:]) - 1 for name in event.channels], event.sample : event.sample + event.duration] = True
    np.testing.assert_array_equal(result.get() != dirty, marked)
    assert scene.score(TRUTH, dirty, result.get()) < 0.02
    assert result.history[0].findings["removed"] == 3


def test_a_removal_leaves_no_seam():
    dirty = bumped()
    result = apply(dirty)
    ends = [at for event in result.events for at in (event.sample, event.sample + event.duration - 1)]
    assert 0 < abs(result.get() - dirty)[:, ends].max() < 0.1 * np.diff(TRUTH).std()


@both
@pytest.mark.parametrize("separation", ["bgsep", "barbi", "wasobi", "efica", "fastica"])
def test_average_referenced_data_is_exact_where_nothing_is_removed(separation, extent):
    referenced = (TRUTH - TRUTH.mean(0)).astype(np.float32)[:, :1400]
    result = apply(referenced, separation=separation, extent=extent, threshold=25)
    np.testing.assert_array_equal(result.get(), referenced)
    assert not result.events


@both
def test_average_referenced_data_is_cleaned_and_keeps_its_reference(extent):
    truth, dirty = (x - x.mean(0) for x in (TRUTH, bumped()))
    result = cleaned(dirty.astype(np.float32), RATE, extent=extent)
    assert scene.score(truth, dirty, result) < 0.3
    assert abs(result.sum(0)).max() < 1e-2


@pytest.mark.parametrize("separation", ["BARBI", "wasobi", "efica", "fastica"])
def test_every_separation_finds_the_artifacts(separation):
    truth, dirty = TRUTH[:, :1800], bumped()[:, :1800]
    assert scene.score(truth, dirty, cleaned(dirty, RATE, separation=separation)) < 0.05


def registry_with(function):
    class Plugin:
        @eegkit.hookimpl
        def eegkit_separations(self):
            return {"mine": function}

    registry = eegkit.Registry()
    registry.register(Plugin())
    return registry


def test_a_third_partys_separation_gets_only_an_array_of_full_rank():
    ranks = set()

    def mine(x):
        ranks.add((len(x), np.linalg.matrix_rank(x)))
        values, vectors = np.linalg.eigh(np.cov(x))
        x[:] = 0
        return (vectors / np.sqrt(values)).T.tolist()

    dirty = bumped() - bumped().mean(0)
    assert apply(dirty, separation="mine", registry=registry_with(mine)).events
    assert ranks == {(7, 7)}


@pytest.mark.parametrize("result", [None, np.eye(3), np.full((8, 8), np.nan), np.eye(8) * 1j, np.empty((0, 8))])
def test_a_broken_separation_is_named(result):
    with pytest.raises(eegkit.EegkitError, match="'mine' did not return a matrix"):
        apply(TRUTH, separation="mine", registry=registry_with(lambda x: result))


@both
def test_other_bad_and_flat_channels_pass_through(extent):
    dirty = bumped()
    samples = np.vstack([dirty, dirty[2], dirty[5], dirty[0], np.full(dirty.shape[1], 3.3)])
    recording = eegkit.from_array(samples, RATE, [*"ABCDEFGH", "ECG", "Trigger", "bad", "flat"])
    recording = recording.replace(channels=[replace(c, bad=c.name == "bad") for c in recording.channels])
    result = eegkit.apply(recording, "transients", extent=extent).get()
    np.testing.assert_array_equal(result[8:], samples[8:])
    np.testing.assert_allclose(result[:8], cleaned(dirty, RATE, extent=extent), atol=1e-6)


@both
@pytest.mark.parametrize("hole", [np.s_[1, 520], np.s_[2, 700:720], np.s_[7], np.s_[7, 800:], np.s_[:, 1700:2800]])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_missing_samples_do_not_spread(extent, hole, value):
    dirty = bumped()
    dirty[hole] = value
    result, finite = cleaned(dirty, RATE, extent=extent), np.isfinite(dirty)
    np.testing.assert_array_equal(result[~finite], dirty[~finite])
    assert scene.score(TRUTH[finite], dirty[finite], result[finite]) < 0.3


@both
def test_eeg_between_dead_stretches_is_no_artifact(extent):
    samples = TRUTH.copy()
    samples[:, 300:2000] = samples[:, 2200:4000] = 7
    np.testing.assert_array_equal(cleaned(samples, RATE, extent=extent), samples)


def test_offsets_drift_and_units_do_not_matter():
    drift = np.outer(np.arange(8) - 3, 5000 + np.arange(TRUTH.shape[1]) / 20)
    assert scene.score(TRUTH, bumped(), cleaned((bumped() + drift) * 1e-6, RATE) * 1e6 - drift) < 0.02


@both
def test_nothing_crosses_a_pause(extent):
    dirty = bumped(bumps=[(2, 500), (4, 2520), (0, 4000)])
    dirty[:, 2560:] += 900
    paused = scene.as_recording(dirty, RATE).replace(segments=[eegkit.Segment(0, 2560), eegkit.Segment(2560, 5120, 99)])
    events = eegkit.apply(paused, "transients", extent=extent).events
    apart = [
        (e.sample + at, e.duration) for at in (0, 2560) for e in apply(dirty[:, at:][:, :2560], extent=extent).events
    ]
    assert [(event.sample, event.duration) for event in events] == apart
    assert len(apart) >= 3


@both
def test_threads_and_memory_change_nothing(extent):
    dirty = scene.with_artifacts(scene.background(8, 90, RATE), RATE)
    one, other = (
        apply(dirty, extent=extent, runtime=eegkit.Runtime(threads=threads, memory=memory))
        for threads, memory in [(1, 1e6), (4, 1e9)]
    )
    np.testing.assert_array_equal(np.hstack([one.get(0, 777), one.get(777)]), other.get())
    assert one.events == other.events != ()


def test_no_more_components_go_than_allowed():
    dirty = bumped(bumps=[(0, 200), (3, 500), (6, 900)])[:, :1280]
    counts = [len(apply(dirty, extent="segment", passes=1, max_components=most).events) for most in (1, 2, 6)]
    assert counts == [1, 2, 3]


def test_a_burst_longer_than_longest_stays():
    result = apply(bumped(bumps=BUMPS[::2]), longest=0.3)
    assert [event.label for event in result.events] == ["spared_transient"] * 2
    assert result.history[0].findings["spared"] == {"long": 2}


@pytest.mark.parametrize(
    ("left", "expected"),
    [([1, 2, 3], 2), ([50, 1, 2], 1.5), ([50, 51, 2], 2), ([10, 20, 30], 20), ([-50, 2, -51], 2)],
)
def test_the_vote(left, expected):
    """`left` is what each pass leaves of a constant."""
    removed = 100 - np.array(left, float)[:, None, None] * np.ones((1, 6))
    np.testing.assert_allclose(100 - vote(np.full((1, 6), 100.0), removed, np.array([4.0]), 4), expected)


@given(st.integers(0, 50), st.integers(1, 300), st.integers(3, 60))
def test_segments_tile_a_stretch_and_the_last_takes_the_remainder(start, n, length):
    grid = segment_grid(start, start + n, length, 0)
    assert (grid[0][0], grid[-1][1]) == (start, start + n)
    assert all(a[1] == b[0] == a[0] + length for a, b in pairwise(grid))
    assert min(n, length) <= grid[-1][1] - grid[-1][0] < 2 * length


@settings(max_examples=40)
@given(st.integers(0, 9999), st.integers(2, 9), st.integers(256, 1500), st.sampled_from(["burst", "segment"]))
def test_rough_data_gives_a_finite_result(seed, channels, n, extent):
    rng = np.random.default_rng(seed)
    samples = TRUTH[rng.integers(8, size=channels), :n].round(rng.integers(-2, 2))
    for _ in range(6):
        start, rows = rng.integers(-50, n), rng.random(channels) < rng.random()
        span = slice(max(0, start), max(0, start + rng.integers(1, 400)))
        samples[rows, span] = samples[rows, span] * rng.choice([0, 1, 20, 1e6, np.nan]) + rng.choice([0, 500])
    np.testing.assert_array_equal(np.isfinite(cleaned(samples, RATE, extent=extent)), np.isfinite(samples))


def test_warnings_name_depth_removals_lone_channels_and_short_stretches():
    with pytest.warns(eegkit.EegkitWarning, match="3 bursts were removed from seeg"):
        eegkit.apply(eegkit.from_array(bumped(), RATE, list("ABCDEFGH"), "seeg"), "transients")
    with pytest.warns(eegkit.EegkitWarning, match="'H' is the only one"):
        eegkit.apply(eegkit.from_array(TRUTH, RATE, list("ABCDEFGH"), {"H": "ecog"}), "transients")
    with pytest.warns(eegkit.EegkitWarning, match="too short"):
        apply(TRUTH[:, :5])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"separation": "bgsap"}, "Did you mean 'bgsep'"),
        ({"order": 3}, "takes no `order`"),
        ({"blocks": 1}, "blocks is 1"),
        ({"blocks": 900}, "Raise `segment` to 14.1 s"),
        ({"channels": "E1"}, "two or more channels"),
        ({"channels": "ecg"}, "contains no channel"),
        ({"extent": "segment", "passes": 2}, "three passes vote"),
    ],
)
def test_bad_parameters_are_explained(parameters, message):
    with pytest.raises(eegkit.EegkitError, match=message):
        apply(TRUTH, **parameters)


def test_the_neonatal_preset_cleans_and_its_events_are_stored(tmp_path):
    result = eegkit.Pipeline.load("neonatal").run(scene.as_recording(bumped(), RATE))
    eegkit.write(result, tmp_path / "clean.parquet")
    assert eegkit.read(tmp_path / "clean.parquet").events == result.events
    assert [event.channels[0] for event in result.events] == ["E3", "E6", "E1"]
