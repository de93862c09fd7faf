"""The step `regress-loops`, and the windows that it shares with `narrowband`."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import eegkit
from eegkit import EegkitError, EegkitWarning, Runtime, Segment
from eegkit.plugin import Context
from eegkit_fmri.simulation import body
from eegkit_fmri.sliding import subtract_in_windows
from tests.fmri.scans import Scan, marks, pulsing
from tests.formats.builders import OWN_READER


def shaken(rate=250, seconds=200, loops=3, turning=0.0):
    """Each channel and loop sees two motions through a filter of its own. `turning` changes the mix over time."""
    rng, n = np.random.default_rng(0), seconds * rate
    brain = np.array([15 * body.background(n, rate, rng) for _ in range(9)] + [*rng.normal(0, 0.5, (loops, n))])
    motion = np.array([60 * body.band_noise(n, rate, 2, 15, rng) for _ in range(2)])
    seen = rng.standard_normal((len(brain), 2)) @ motion
    seen[:8] *= 1 + turning * np.linspace(-1, 1, n)
    seen[8] = 0
    lagged = [signal.lfilter(*signal.butter(1, rng.uniform(8, 40), fs=rate), line) for line in seen]
    return Scan(np.float32(brain + lagged), np.float32(brain), rate, (), slice(None), loops)


def clean(made, **parameters):
    return eegkit.apply(made.recording(), "regress-loops", **parameters)


@pytest.mark.parametrize("session", [{}, {"rate": 2000, "seconds": 70}, {"loops": 30}])
def test_what_the_loops_see_goes_with_its_lag(session):
    made = shaken(**session)
    cleaned = clean(made)
    assert made.error(cleaned) < 0.2 < made.error(made.recording()) / 10
    np.testing.assert_array_equal(cleaned.get()[8:], made.samples[8:])
    assert cleaned.history[-1].findings["removed_percent"] > 70


def test_a_changing_coupling_is_followed():
    made = shaken(turning=0.4)
    assert made.error(clean(made, window=30)) < 0.4 * made.error(clean(made, window=600))


def test_loops_that_see_nothing_take_next_to_no_eeg_and_are_told():
    made = replace(shaken(), samples=shaken().truth)
    with pytest.warns(EegkitWarning, match="explain under 1 %"):
        assert made.error(clean(made)) < 0.03


def test_the_preset_is_better_with_loops():
    made = pulsing(loops=5, nods=4, pump=8.0, beat_novelty=0.25, local_pulse=15.0)
    steps = [{"method": "regress-loops"}, {"method": "narrowband"}, {"method": "pulse"}]
    cleaned = eegkit.Pipeline(steps).run(made.recording())
    assert made.error(cleaned) < 0.3
    assert not marks(cleaned, "BAD_motion")


def test_a_movement_that_stays_is_marked_and_a_discharge_is_not():
    made, rng = shaken(), np.random.default_rng(1)
    samples, burst = made.samples.copy(), np.hanning(500) * body.band_noise(500, 250, 1, 8, rng)
    samples[9:, 10_000:10_500] += 900 * burst
    samples[:8, 10_000:10_500] += 300 * np.hanning(500) * body.band_noise(500, 250, 1, 8, rng)
    samples[:8, 30_000:30_500] += 300 * burst
    with pytest.warns(EegkitWarning, match="head movement that the loops did not remove"):
        (mark,) = marks(clean(replace(made, samples=samples)), "BAD_motion")
    assert mark.sample + mark.duration / 2 == pytest.approx(10_250, abs=125)


def test_without_loops_it_stops_unless_it_is_optional():
    recording = pulsing().recording()
    with pytest.raises(EegkitError, match="no good channel has the type loop"):
        eegkit.apply(recording, "regress-loops")
    np.testing.assert_array_equal(eegkit.apply(recording, "regress-loops", optional=True).get(), recording.get())


def test_any_channels_may_be_named_as_a_reference_layer():
    made = shaken()
    layer = eegkit.from_array(made.samples, 250, [*"ABCDEFGH", "ECG", "R1", "R2", "R3"])
    np.testing.assert_array_equal(
        eegkit.apply(layer, "regress-loops", loops=["R1", "R2", "R3"]).get(), clean(made).get()
    )


def test_missing_samples_flat_loops_and_offsets_do_not_spread():
    made = shaken(loops=4)
    samples = made.samples.copy()
    samples[0, 9000:9050], samples[-1], samples[-2] = np.nan, 3.0, samples[-2] + np.linspace(2e4, 3e4, 50_000)
    cleaned = clean(replace(made, samples=samples))
    np.testing.assert_array_equal(np.isfinite(cleaned.get()), np.isfinite(samples))
    assert np.std((cleaned.get() - made.truth)[1:8]) < 0.25 * made.truth[:8].std()


def test_neither_threads_nor_memory_change_the_result(tmp_path):
    small = Runtime(threads=1, memory=1_000_000, scratch=tmp_path)
    np.testing.assert_array_equal(clean(shaken(), runtime=small).get(), clean(shaken()).get())


@OWN_READER
def test_loops_keep_their_type_through_mne_and_files(tmp_path):
    recording = eegkit.from_array(np.ones((2, 100), np.float32), 100, ["Cz", "Wire"], types=["eeg", "loop"])
    assert eegkit.from_mne(recording.to_mne()).channels[1].type == "loop"
    for suffix in ("edf", "vhdr", "set", "parquet"):
        eegkit.write(recording, tmp_path / f"a.{suffix}")
        assert eegkit.read(tmp_path / f"a.{suffix}").channels[1].type == "loop"


@settings(max_examples=30)
@given(st.lists(st.integers(200, 4000), min_size=1, max_size=3), st.floats(8, 40), st.sampled_from([0.05, 0.5]))
def test_the_windows_shares_add_up_to_one_in_each_segment(lengths, seconds, overlap):
    bounds = np.cumsum([0, *lengths]).tolist()
    segments = [Segment(start, stop, start) for start, stop in pairwise(bounds)]
    tone = np.cos(2 * np.pi * np.arange(bounds[-1]) / 5)
    recording = eegkit.from_array(tone, 50, ["A"]).replace(segments=segments)
    with Context("test") as context:
        left, _ = subtract_in_windows(
            recording, [0], lambda transform, _: (transform([0]), None), seconds, overlap, context
        )
    for segment in segments:  # The line between a window's ends stays, and is no tone.
        assert np.abs(np.diff(left.get(segment.start, segment.stop))).max() < 0.01
