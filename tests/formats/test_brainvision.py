import re
import shutil
import unicodedata
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import Channel, EegkitError, EegkitWarning, Event, Segment
from eegkit.plugin import BadStretches
from tests.formats import builders
from tests.formats.builders import brainvision, counts, cut, edit, marks, rich_brainvision, spans

pytestmark = [builders.FULL_RANGE, builders.OWN_READER]

DATA = counts(3, 50)


def round_trip(recording, folder):
    eegkit.write(recording, folder / "out.vhdr", overwrite=True)
    return eegkit.read(folder / "out.vhdr")


def small(rate=500, **changes):
    return eegkit.from_array(DATA.astype(np.float32), rate, ["Fz", "Cz", "Pz"]).replace(**changes)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<u2", "<i4", "<f4"])
def test_every_binary_layout_gives_the_same_microvolts(tmp_path, dtype, vectorized):
    data = np.abs(DATA) + 30000 if "u" in dtype else DATA
    order = "UseBigEndianOrder=YES" * (dtype[0] == ">")
    path = brainvision(tmp_path, data, dtype=dtype, vectorized=vectorized, binary=order)
    assert_array_equal(eegkit.read(path).get(), data / 2)


def test_a_read_of_many_tiles_equals_the_data(tmp_path):
    data = counts(40, 9001)
    assert_array_equal(eegkit.read(brainvision(tmp_path, data)).get(7, 9000, [9, 2]), data[[9, 2], 7:9000] / 2)


def test_bytes_before_and_after_the_samples_are_skipped(tmp_path):
    path = brainvision(tmp_path, DATA, binary="DataOffset=5\nTrailerSize=7")
    (tmp_path / "a.eeg").write_bytes(b"x" * 5 + (tmp_path / "a.eeg").read_bytes() + b"y" * 7)
    assert_array_equal(eegkit.read(path).get(), DATA / 2)


@pytest.mark.parametrize("vectorized", [False, True])
def test_text_data_with_labels_and_decimal_commas(tmp_path, vectorized):
    infos = "[ASCII Infos]\nDecimalSymbol=,\nSkipLines=1\nSkipColumns=1"
    path = brainvision(tmp_path, DATA, vectorized=vectorized, binary=infos)
    edit(path, "=BINARY", "=ASCII")
    lines = ["x " + " ".join(f"{value / 4}" for value in row) for row in (DATA if vectorized else DATA.T)]
    (tmp_path / "a.eeg").write_text("\n".join(["title", *lines]).replace(".", ","))
    assert_array_equal(eegkit.read(path).get(), DATA / 8)
    (tmp_path / "a.eeg").write_text("\n".join(["title", lines[0], "x 1", *lines[2:]]))
    with pytest.raises(EegkitError, match=r"line 3 of a\.eeg holds 1 number"):
        eegkit.read(path)


def test_voltages_become_microvolts_and_other_units_stay(tmp_path):
    recording = eegkit.read(brainvision(tmp_path, DATA, channels=["a\\1b,,2,mV", "EKG1,,", "GSR,,0.25,µS"]))
    described = [(c.name, c.type, c.unit) for c in recording.channels]
    assert described == [("a,b", "eeg", "uV"), ("EKG1", "ecg", "uV"), ("GSR", "misc", "µS")]
    assert_allclose(recording.get(), DATA * [[2000], [1], [0.25]], rtol=1e-7)


def test_positions_count_from_one_and_later_segments_are_pauses(tmp_path):
    recording = eegkit.read(rich_brainvision(tmp_path))
    assert recording.events == (Event(10, "Stimulus/S  1", 2, ("C0",)), Event(39, "Comment/café, ok", 1))
    assert spans(recording) == [(0, 100, 0), (100, 300, 10)]
    assert recording.start_time == datetime(2021, 2, 3, 4, 5, 6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encoding_line_ends_and_letter_case_change_nothing(tmp_path, encoding):
    clean = eegkit.read(path := rich_brainvision(tmp_path))
    samples = clean.get()
    for file in (path, tmp_path / "a.vmrk"):
        text = file.read_text("utf-8").replace("Infos]", "INFOS]").replace("Mk", "MK").replace("INT_16", "int_16")
        file.write_bytes(text.replace("=", " = ").replace("\n", "\r\n").encode(encoding))
    (tmp_path / "a.eeg").rename(tmp_path / "A.EEG")
    other = eegkit.read(path)
    assert (other.channels, other.events, other.segments) == (clean.channels, clean.events, clean.segments)
    assert_array_equal(other.get(), samples)


def test_a_stray_byte_in_a_comment_does_not_garble_the_units(tmp_path):
    path = brainvision(tmp_path, DATA)
    path.write_bytes(path.read_bytes() + b"[Comment]\ncaf\xe9\n")
    assert {channel.unit for channel in eegkit.read(path).channels} == {"uV"}


@pytest.mark.parametrize("name", ["a.eeg", "a.vmrk"])
def test_a_companion_opens_its_header(tmp_path, name):
    brainvision(tmp_path, DATA)
    assert_array_equal(eegkit.read(tmp_path / name).get(), DATA / 2)


def test_renamed_files_are_found(tmp_path):
    brainvision(tmp_path, DATA, markers=["Response,R128,3,1,0"])
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("b"))
    with pytest.warns(EegkitWarning, match="is read in its place"):
        recording = eegkit.read(tmp_path / "b.vhdr")
    assert marks(recording) == [(2, "Response/R128", 1)]
    assert set(recording.files) == set(tmp_path.iterdir())


def test_a_copied_header_that_still_names_the_old_data_is_reported(tmp_path):
    brainvision(tmp_path, DATA)
    for suffix in (".vhdr", ".eeg"):
        shutil.copy(tmp_path / f"a{suffix}", tmp_path / f"b{suffix}")
    with pytest.warns(EegkitWarning, match=r"names a\.eeg, which is read, though b\.eeg"):
        eegkit.read(tmp_path / "b.vhdr")


def test_missing_markers_are_a_warning_and_missing_data_an_error(tmp_path):
    path = brainvision(tmp_path, DATA)
    (tmp_path / "a.vmrk").unlink()
    with pytest.warns(EegkitWarning, match="events and gaps are unknown"):
        eegkit.read(path)
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(EegkitError, match=r"'a\.eeg' is missing"):
        eegkit.read(path)


def test_cut_off_data_keeps_its_whole_samples_and_reports_the_lost_events(tmp_path):
    path = brainvision(tmp_path, DATA, markers=["S,a,5,1,0", "S,b,49,1,0", "S,c,x,1,0"])
    cut(tmp_path / "a.eeg", 6 * 9 + 1)
    with pytest.warns(EegkitWarning, match="cut off|1 event after the last sample: S/b|1 damaged marker") as told:
        recording = eegkit.read(path)
    assert len([warning for warning in told if "its amplitude" not in str(warning.message)]) == 3
    assert_array_equal(recording.get(), DATA[:, :40] / 2)
    assert marks(recording) == [(4, "S/a", 1)]


def test_cut_off_vectorized_data_is_refused_since_channels_would_mix(tmp_path):
    path = brainvision(tmp_path, DATA, vectorized=True, common="DataPoints=50")
    cut(tmp_path / "a.eeg", 6)
    with pytest.raises(EegkitError, match="unknown where each channel starts"):
        eegkit.read(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Channels=3", "Channels=99999999999", "NumberOfChannels is 99999999999"),
        ("Interval=2000", "Interval=0", "SamplingInterval"),
        ("Interval=2000", "Interval=2,000", "SamplingInterval"),
        ("INT_16", "INT_12", "BinaryFormat is 'INT_12'"),
        ("BinaryFormat=INT_16", "", "BinaryFormat is missing"),
        ("DataFormat", "DataType=FREQUENCYDOMAIN\nDataFormat", "must be TIMEDOMAIN"),
        ("0.5,µV", "0,5,µV", "decimal comma"),
        ("0.5,µV", "0,µV", "scales channel 'C0' by 0"),
    ],
)
def test_a_bad_header_names_its_field(tmp_path, old, new, message):
    edit(path := brainvision(tmp_path, DATA), old, new)
    with pytest.raises(EegkitError, match=message):
        eegkit.read(path)


awkward_text = st.text(st.sampled_from("a1/,\\;=% \n[µ仰") | st.characters(codec="utf-8"), max_size=8)
labels = awkward_text | st.sampled_from(["New Segment/", "new segment/x", "QRS", "/x", " a/b ", "a\\1b", "a/b/c"])
picks = st.lists(st.sampled_from(["Fz", "Cz", "Pz"]), unique=True).map(tuple)


@given(st.lists(st.builds(Event, st.integers(0, 40), labels, st.integers(0, 10), picks), max_size=6))
def test_a_round_trip_keeps_any_event(tmp_path, events):
    recording = small(events=[*events, Event(50, "end")])
    assert round_trip(recording, tmp_path).events == recording.events


@given(st.integers(1, 100_000) | st.integers(1, 10**7).map(lambda n: n / 1000))
def test_a_round_trip_keeps_the_rate_exactly(tmp_path, rate):
    assert round_trip(small(rate), tmp_path).rate == rate


@pytest.mark.parametrize("zone", [None, timezone(timedelta(hours=-3.5))])
@pytest.mark.parametrize("year", [None, 999, 2021])
def test_a_round_trip_keeps_pauses_and_the_start_time(tmp_path, year, zone):
    began = year and datetime(year, 2, 3, 4, 5, 6, 789, zone)
    recording = small(segments=[Segment(0, 20, 1.5), Segment(20, 50, 100 / 3)], start_time=began)
    back = round_trip(recording, tmp_path)
    assert (back.segments, str(back.start_time), back.events) == (recording.segments, str(began), ())


def test_a_round_trip_keeps_channels_and_samples(tmp_path):
    channels = [
        Channel("A,1", "seeg", position=(-0.03, 0.05, -0.01), bad=True),
        Channel("ECG\\1", "eeg", position=(0, -0.09, 0.02), reference=True),
        Channel("x", "stim", ""),
    ]
    back = round_trip(small(channels=channels), tmp_path)
    assert [replace(c, position=None) for c in back.channels] == [replace(c, position=None) for c in channels]
    assert_allclose([c.position for c in back.channels[:2]], [c.position for c in channels[:2]], atol=1e-8)
    assert back.channels[2].position is None
    assert_array_equal(back.get(), DATA)


def test_mne_reads_an_export(tmp_path):
    (tmp_path / "in").mkdir()
    recording = eegkit.read(rich_brainvision(tmp_path / "in"))
    eegkit.write(recording, tmp_path / "out.vhdr")
    raw = mne.io.read_raw_brainvision(tmp_path / "out.vhdr", verbose="error")
    assert_allclose(raw.get_data() * 1e6, recording.get(), rtol=1e-7)
    gap = ["Bad Interval/BAD boundary", "Edge/EDGE boundary", "New Segment/"]
    assert list(raw.annotations.description) == ["Stimulus/S  1", "Comment/café, ok", *gap]
    assert_allclose(raw.annotations.onset * 500, [10, 39, 100, 100, 100])
    assert raw.info["meas_date"].replace(tzinfo=None) == recording.start_time


@pytest.mark.filterwarnings("ignore:reference-avg. the mean of only")
def test_what_an_export_loses_is_reported(tmp_path):
    with pytest.warns(EegkitWarning, match="precision beyond float32"):
        eegkit.write(eegkit.from_array(DATA / 3, 500, list("abc")), tmp_path / "a.vhdr")
    with pytest.warns(EegkitWarning, match="history"):
        eegkit.write(eegkit.apply(small(), "reference-avg"), tmp_path / "b.vhdr")
    with pytest.raises(EegkitError, match="too large for float32"):
        eegkit.write(eegkit.from_array(DATA * 1e60, 500, list("abc")), tmp_path / "c.vhdr")


def test_an_export_never_replaces_the_data_that_it_reads(tmp_path):
    path = brainvision(tmp_path, DATA).rename(tmp_path / "b.vhdr")
    with pytest.raises(EegkitError, match="would change the input"):
        eegkit.write(eegkit.read(path), tmp_path / "a.vhdr", overwrite=True)


def test_values_in_quotes_are_read_like_plain_ones(tmp_path):
    path = builders.rich_brainvision(tmp_path)
    expected = eegkit.read(path)
    for file in (path, path.with_suffix(".vmrk")):
        file.write_bytes(re.sub(rb"=(.+)", rb'="\1"', file.read_bytes()))
    recording = eegkit.read(path)
    assert (recording.channels, recording.events) == (expected.channels, expected.events)


def test_accents_as_macos_stores_them_read_like_the_usual_ones(tmp_path):
    recording = eegkit.from_array(np.ones(9, np.float32), 100, ["Schläfe"], events=[(2, "öffnen")])
    eegkit.write(recording, tmp_path / "é.vhdr")
    for file in (tmp_path / "é.vhdr", tmp_path / "é.vmrk"):
        file.write_text(unicodedata.normalize("NFD", file.read_text("utf-8")), "utf-8")
    (tmp_path / "é.eeg").rename(tmp_path / unicodedata.normalize("NFD", "é.eeg"))
    found = eegkit.read(tmp_path / "é.vhdr")
    assert (found.channels, found.events) == (recording.channels, recording.events)


def test_a_vendors_bad_interval_is_a_bad_stretch(tmp_path):
    path = builders.brainvision(tmp_path, builders.counts(2, 100), markers=["Bad Interval,UserDefined,11,20,0"])
    assert BadStretches(eegkit.read(path)).spans().tolist() == [[10, 30]]


@pytest.mark.parametrize("name", ["a.ahdr", "a.eeg", "a.amrk"])
def test_a_v_amps_frames_hold_one_value_more(tmp_path, name):
    data = builders.counts(3, 100)
    header = builders.brainvision(tmp_path, data[:2], dtype="<f4", markers=["Stimulus,S  1,11,1,0"])
    (tmp_path / "a.eeg").write_bytes(data.T.astype("<f4").tobytes())
    builders.edit(header, "a.vmrk", "a.amrk")
    header.rename(tmp_path / "a.ahdr")
    (tmp_path / "a.vmrk").rename(tmp_path / "a.amrk")
    recording = eegkit.read(tmp_path / name)
    assert (recording.get().tolist(), len(recording.events)) == ((data[:2] / 2).tolist(), 1)


def test_a_real_v_amp_file_is_all_zeros(shared):
    samples = eegkit.read(shared / "data/wild/test_VAmp.ahdr").get()
    assert (samples.shape, samples.any()) == ((6, 4352), False)
