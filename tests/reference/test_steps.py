"""reference-avg, reference-find and reference-calc on recordings, and the preset."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
import eegkit_reference
from benchmarks.reference import error, square_mixture
from eegkit.plugin import make_channels
from tests.reference.depth import TEN_TWENTY, findings, named, names_of

every_method = pytest.mark.parametrize("method", ["avg", "find", "calc"])
CONTACTS = "A1 A2 A3 A4 B1 B2 B3 B4"


@every_method
def test_a_step_subtracts_the_functions_estimate_of_the_good_contacts_alone(method):
    data = square_mixture(13, 300_000)[0]
    data[:7] = square_mixture(7, 300_000)[0]
    recording = named(f"{CONTACTS} B5 EKG1 DC01 TRIG Cz", data=data, bad="B4")
    result = eegkit.apply(recording, f"reference-{method}", exclude="B5", channels="seeg", keep_estimate=True)
    estimate = getattr(eegkit_reference, method)(data[:7])
    assert_allclose(result.get(), np.vstack([data[:9] - estimate, data[9:], estimate]), atol=1e-4)
    assert result.channels[-1] == eegkit.Channel("REF", "misc")
    assert findings(result)["left_out"] == ["B4", "B5"]


@every_method
def test_each_shaft_can_have_its_own_estimate(method):
    (first, _), (second, _) = square_mixture(4, 3000, 1), square_mixture(4, 3000, 2)
    recording = named(CONTACTS, data=np.vstack([first, second]))
    result = eegkit.apply(recording, f"reference-{method}", per_shaft=True, keep_estimate=True)
    a, b = map(getattr(eegkit_reference, method), (first, second))
    assert_allclose(result.get(), np.vstack([first - a, second - b, a, b]), atol=1e-6)
    assert names_of(result)[-2:] == ["REF A", "REF B"]


@pytest.mark.filterwarnings("ignore:reference-avg. the mean of only")
def test_scalp_channels_beside_contacts_are_left_to_their_own_reference():
    recording = named(f"{CONTACTS} Fz Cz")
    assert_array_equal(eegkit.apply(recording, "reference-calc").get()[8:], recording.get()[8:])
    assert_allclose(eegkit.apply(recording, "reference-avg").get()[8:].sum(0), 0, atol=1e-12)


def test_the_recorded_reference_stays_out_of_a_fit_and_gets_its_signal_back():
    data = np.vstack([square_mixture(7, 3000)[0], np.zeros(3000)])
    result = eegkit.apply(named(CONTACTS, data=data, reference="B4"), "reference-calc")
    assert_allclose(result.get(), data - eegkit_reference.calc(data[:7]), atol=1e-9)


def test_a_dead_contact_passes_through_a_fit():
    data = np.vstack([square_mixture(7, 3000)[0], np.full(3000, 5.0)])
    with pytest.warns(eegkit.EegkitWarning, match="excluded from the estimate: B4"):
        result = eegkit.apply(named(CONTACTS, data=data), "reference-calc")
    assert_allclose(result.get(), np.vstack([data[:7] - eegkit_reference.calc(data[:7]), data[7]]), atol=1e-9)


def test_a_later_step_can_ask_for_the_kept_estimate():
    steps = [{"method": "reference-calc", "keep_estimate": True}] * 2 + [{"method": "pick", "channels": "REF (2)"}]
    with pytest.warns(eegkit.EegkitWarning, match="re-referenced already"):
        assert names_of(eegkit.Pipeline(steps).run(named(CONTACTS))) == ["REF (2)"]


def test_a_misfit_shows_before_any_sample_is_read():
    recording = named(CONTACTS).replace(read=lambda *span: pytest.fail("samples were read"))
    with pytest.raises(eegkit.EegkitError, match="no channel 'C9'"):
        eegkit.Pipeline([{"method": "reference-calc"}, {"method": "pick", "channels": "C9"}]).run(recording)


@pytest.mark.filterwarnings("ignore:.*(has the weight|high-frequency power)")
def test_windows_follow_a_mixture_that_changes():
    parts = [square_mixture(8, 20_000, seed) for seed in range(3)]
    data, truth = (np.hstack(each) for each in zip(*parts, strict=True))
    errors = [
        error(eegkit.apply(named(CONTACTS, data=data), "reference-calc", window=w, keep_estimate=True).get()[-1], truth)
        for w in (None, 20)
    ]
    assert errors[1] < errors[0] / 2


@pytest.mark.filterwarnings("ignore:.*(has the weight|high-frequency power)")
def test_windows_leave_no_seam():
    seconds = np.arange(6000) / 100
    random = np.random.default_rng(0)
    data = random.normal(size=(8, 40)) @ np.sin(np.outer(random.uniform(0.1, 2, 40), seconds) + np.arange(40)[:, None])
    result = eegkit.apply(named(CONTACTS, data=data), "reference-calc", window=10, keep_estimate=True)
    assert findings(result)["windows"] == 11
    assert abs(np.diff(result.get()[-1])).max() < abs(np.diff(data)).max()


def test_a_contact_that_dies_midway_does_not_silence_the_later_windows():
    random = np.random.default_rng(0)
    truth = 10 * random.laplace(size=12_000)
    data = truth + random.laplace(size=(8, 12_000))
    data[2, 4000:] = 0
    result = eegkit.apply(named(CONTACTS, data=data), "reference-calc", window=20, keep_estimate=True)
    assert error(result.get(6000)[-1], truth[6000:]) < 0.1


@settings(max_examples=25)
@given(
    st.integers(30, 700),
    st.sampled_from([None, 1, 2.37, 1000]),
    st.lists(st.tuples(st.integers(0, 7), st.integers(0, 999), st.integers(1, 200)), max_size=3),
    st.lists(st.integers(0, 8), min_size=1, unique=True),
)
def test_any_range_of_any_channels_equals_that_part_of_the_whole(block, window, gaps, rows):
    data = np.random.default_rng(0).normal(size=(8, 1000))
    for row, start, length in gaps:
        data[row, start : start + length] = np.nan
    result = eegkit.apply(named(CONTACTS, data=data), "reference-calc", window=window, keep_estimate=True)
    parts = [result.get(at, min(at + block, 1000), rows) for at in range(0, 1000, block)]
    assert_allclose(np.hstack(parts), result.get()[rows], atol=1e-12)
    assert_array_equal(np.isnan(result.get()[:8]), np.isnan(data))


def test_a_window_too_short_to_fit_is_refused():
    with pytest.raises(eegkit.EegkitError, match=r"at least 0\.8 s"):
        eegkit.apply(named(CONTACTS), "reference-calc", window=0.5)


def test_a_fit_to_scalp_channels_says_what_it_costs():
    with pytest.warns(eegkit.EegkitWarning, match="scalp channels, which have much brain activity in common"):
        eegkit.apply(named(TEN_TWENTY), "reference-calc")


def test_the_preset_finds_the_six_real_shafts_and_keeps_every_difference(shared):
    recording = eegkit.read(shared / "data/ieeg/sample_seeg.edf")
    result = eegkit.Pipeline.load("ieeg").run(recording)
    assert findings(result)["shafts"] == ["L'", "N'", "F'", "O'", "G'", "X'"]
    notched = eegkit.apply(recording, "notch")
    assert_allclose(*(np.diff(each.get(channels="eeg"), axis=0) for each in (result, notched)), atol=1e-3)
    assert_array_equal(result.get(channels=["ecg", "misc"]), notched.get(channels=["ecg", "misc"]))


def test_the_preset_sends_a_scalp_recording_to_its_own(shared):
    with pytest.raises(eegkit.EegkitError, match=r"no depth contacts were found.*preset `scalp`"):
        eegkit.Pipeline.load("ieeg").run(shared / "data/eeg/Subject00_1.edf")


@pytest.mark.parametrize(
    "step", [{"method": "reference-calc", "window": 600}, {"method": "reference-find"}, {"method": "bad-channels"}]
)
def test_memory_does_not_grow_with_the_length(step):
    cycle = square_mixture(4, 1 << 18)[0].astype(np.float32)

    def peak(count):
        def read(start, stop, rows):
            return cycle[rows, start % cycle.shape[1] :][:, : stop - start].copy()

        segments = [eegkit.Segment(at, at + (1 << 18)) for at in range(0, count, 1 << 18)]
        channels = make_channels(CONTACTS.split()[:4])
        recording = eegkit.Recording(rate=100, n_samples=count, channels=channels, read=read, segments=segments)
        tracemalloc.start()
        try:
            eegkit.Pipeline([step]).run(recording, runtime=eegkit.Runtime(threads=1))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # The samples alone would take 134 MB.
    assert peak(1 << 23) < 40e6
