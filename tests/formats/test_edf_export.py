import subprocess
import sys
from datetime import date

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError, EegkitWarning, Event, Segment
from eegkit_formats._kernels import decode_records
from tests.formats import builders
from tests.formats.builders import marks, read_quietly, spans
from tests.formats.test_exports import write_quietly

pytestmark = [builders.FULL_RANGE, builders.OWN_READER]


def noise(*shape):
    return np.random.default_rng(1).normal(0, 20, shape)


@pytest.mark.parametrize("width", [2, 3])
def test_the_kernel_equals_its_numpy_twin(width):
    records = np.random.default_rng(0).integers(0, 256, (4, 99 * width), np.uint8)
    offsets, scales = np.array([60, 3]) * width, np.array([[0.5, -7], [1e-3, 1e4]])
    digits = np.array([records[:, at : at + 37 * width].reshape(-1, width) for at in offsets], np.int64)
    stored = digits @ 256 ** np.arange(width) - (digits[..., -1] >= 128) * 256**width
    out = np.zeros((2, 130), np.float32)
    decode_records(records, offsets, scales, width, 37, 5, out, 10, 130)
    assert_allclose(out, np.pad((stored * scales[:, :1] + scales[:, 1:])[:, 5:125], [(0, 0), (10, 0)]), rtol=1e-7)


def test_a_last_partial_record_repeats_the_edge_and_a_constant_channel_survives(tmp_path):
    data = np.vstack([5000 + noise(1, 1009), np.full((1, 1009), 12.5), np.zeros((1, 1009))])
    with pytest.warns(EegkitWarning, match="repeated for 241 samples"):
        eegkit.write(eegkit.from_array(data, 250, ["a", "b", "c"]), tmp_path / "a.edf")
    file = edfio.read_edf(tmp_path / "a.edf")
    assert_allclose([s.data for s in file.signals], np.pad(data, [(0, 0), (0, 241)], "edge"), atol=2e-3, rtol=0)
    assert file.annotations == ((4.036, 0.964, "BAD_padding"),)


def test_offsets_cost_no_precision_and_a_coarse_step_is_reported(tmp_path):
    data = noise(3, 500) * [[1], [1], [40]] + [[40_000], [-30_000], [0]]
    eegkit.write(eegkit.from_array(data, 250, ["a", "b", "ECG"]), tmp_path / "a.edf")
    errors = np.abs([signal.data for signal in edfio.read_edf(tmp_path / "a.edf").signals] - data).max(axis=1)
    assert (errors < np.ptp(data, axis=1) / 65535 * 0.51).all()
    data[0, 7] = -25_500
    with pytest.warns(EegkitWarning, match=r"coarse steps: a \(1 uV\)\. .*BDF"):
        eegkit.write(eegkit.from_array(data, 250, ["a", "b", "ECG"]), tmp_path / "b.edf")
    assert eegkit.read(tmp_path / "b.edf").get(7, 8, "a") == -25_500


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e8])
def test_what_cannot_be_stored_is_refused(tmp_path, value):
    with pytest.raises(EegkitError, match="b: some samples are NaN, infinite or beyond"):
        eegkit.write(eegkit.from_array([[1, 2], [3, value]], 2, ["a", "b"]), tmp_path / "a.bdf")


@given(
    rate=st.sampled_from([0.5, 1, 100, 128, 173.61, 256, 1000 / 3, 499.7, 2048, 5000]),
    lengths=st.lists(st.integers(1, 700), min_size=1, max_size=3),
    pause=st.sampled_from([0, 0.001, 7.3, 1000]),
    size=st.sampled_from([1e-4, 1, 1e4]),
    suffix=st.sampled_from([".edf", ".bdf"]),
)
def test_every_sample_and_event_keeps_its_place_in_its_segment(tmp_path, rate, lengths, pause, size, suffix):
    bounds = np.cumsum([0, *lengths])
    segments = [Segment(bounds[n], bounds[n + 1], bounds[n] / rate + n * pause) for n in range(len(lengths))]
    events = [Event(sample, "x", 1) for segment in segments for sample in (segment.start, segment.stop - 1)]
    data = noise(2, bounds[-1]) * size
    given = eegkit.from_array(data, rate, ["a", "b"], events=events).replace(segments=segments)
    back = read_quietly(write_quietly(given, tmp_path / f"a{suffix}"))
    assert back.rate == pytest.approx(rate, rel=1e-9)
    kept = np.concatenate([s.start + np.arange(n) for s, n in zip(back.segments, lengths, strict=True)])
    assert_allclose(back.get()[:, kept], data, atol=(np.ptp(data) + 1) / 1e5, rtol=1e-6)
    assert [mark for mark in marks(back) if mark[1] == "x"] == [(kept[event.sample], "x", 1) for event in events]


@pytest.mark.parametrize("bdf", [False, True])
def test_trigger_codes_stay_exact_and_their_events_are_not_doubled(tmp_path, bdf):
    first = read_quietly(builders.rich_edf(tmp_path, bdf))
    first = eegkit.apply(first, "pick", channels=["Fz", "Status"])
    back = read_quietly(write_quietly(first, tmp_path / "b.bdf"))
    assert_array_equal(back.get(), first.get())
    assert (sorted(marks(back)), spans(back)) == (sorted(marks(first)), spans(first))


def test_a_status_channel_without_codes_keeps_its_values(tmp_path):
    with pytest.warns(EegkitWarning, match="may misread Status"):
        eegkit.write(eegkit.from_array(noise(1, 10), 10, ["Status"]), tmp_path / "a.bdf")
    assert_allclose(eegkit.read(tmp_path / "a.bdf").get(), noise(1, 10), atol=1e-4)


def test_long_and_foreign_names_stay_distinct(tmp_path):
    names = ["Čz", "Cz", "a very long channel name 1", "a very long channel name 2", "EDF Annotations"]
    with pytest.warns(EegkitWarning, match="Čz as Cz~1"):
        eegkit.write(eegkit.from_array(noise(5, 10), 10, names), tmp_path / "a.edf")
    expected = ("Cz~1", "Cz", "a very long chan", "a very long ch~1", "EDF Annotation~1")
    assert edfio.read_edf(tmp_path / "a.edf").labels == expected


def test_the_command_line_passes_the_exporters_options(tmp_path):
    eegkit.write(eegkit.from_array(noise(1, 10), 10, ["a"]), tmp_path / "a.edf")
    words = ["convert", "a.edf", "b.edf", "--export-option", "patient_id=17"]
    subprocess.run([sys.executable, "-m", "eegkit", *words], cwd=tmp_path, check=True, capture_output=True)
    assert edfio.read_edf(tmp_path / "b.edf").patient.code == "17"


def test_the_patient_is_written_only_on_request(tmp_path):
    recording = eegkit.from_array(noise(1, 10), 10, ["a"])
    eegkit.write(recording, tmp_path / "a.edf")
    assert edfio.read_edf(tmp_path / "a.edf").local_patient_identification == "X X X X"
    eegkit.write(recording, tmp_path / "b.edf", patient_id="P 7", patient_name="Test Näme", birth_date="1980-12-31")
    patient = edfio.read_edf(tmp_path / "b.edf").patient
    assert (patient.code, patient.name, patient.birthdate) == ("P_7", "Test_Name", date(1980, 12, 31))


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_volts_of_offset_are_written_in_millivolts(tmp_path, suffix):
    data = noise(2, 500) * [[1], [40]] + [[0], [-11_750_000]]
    path = write_quietly(eegkit.from_array(data, 250, ["Cz", "POL $A1"]), tmp_path / f"a{suffix}")
    signals = (edfio.read_edf if suffix == ".edf" else edfio.read_bdf)(path).signals
    assert [signal.physical_dimension for signal in signals] == ["uV", "mV"]
    assert_allclose(1000 * signals[1].data, data[1], atol=0.05, rtol=0)
    assert_allclose(read_quietly(path).get(), data, atol=0.6, rtol=0)


def test_a_real_file_with_such_an_offset_is_written(shared, tmp_path):
    recording = read_quietly(shared / "data/wild/large_offset.edf")
    for name in ("a.edf", "a.bdf"):
        assert_allclose(read_quietly(write_quietly(recording, tmp_path / name)).get(), recording.get(), atol=1, rtol=0)


def test_events_named_like_boundaries_stay_events(tmp_path):
    events = (Event(3, "BAD boundary"), Event(3, "EDGE boundary"), Event(5, "Gap of 2 s"))
    back = eegkit.read(write_quietly(eegkit.from_array(noise(1, 10), 10, ["a"], events=events), tmp_path / "a.edf"))
    assert (back.events, len(back.segments)) == (events, 1)
