from datetime import datetime

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError, EegkitWarning
from eegkit_formats.edf import records
from tests.formats import builders
from tests.formats.builders import counts, cut, edf, edit, marks, read_quietly, spans

pytestmark = builders.FULL_RANGE

DATA = counts(2, 400)
SIGNALS = {"EEG Fp1-Ref": DATA[0], "EKG1": DATA[1]}


def stamps(*times):
    return [f"+{time}\x14\x14\0" for time in times]


@pytest.mark.parametrize("piece", [64, 1300, 1 << 22])
@pytest.mark.parametrize("bdf", [False, True])
def test_samples_do_not_depend_on_how_records_are_fetched(tmp_path, monkeypatch, bdf, piece):
    monkeypatch.setattr(records, "_PIECE_BYTES", piece)
    data = counts(2, 400, most=1 << (23 if bdf else 15))
    recording = eegkit.read(edf(tmp_path, dict(zip(SIGNALS, data, strict=True)), 4, bdf=bdf))
    assert_array_equal(recording.get(), data)
    assert_array_equal(recording.get(99, 301, [1, 0]), data[::-1, 99:301])


def test_names_stay_and_tell_the_type(tmp_path):
    recording = eegkit.read(edf(tmp_path, SIGNALS, 4))
    assert [(c.name, c.type) for c in recording.channels] == [("EEG Fp1-Ref", "eeg"), ("EKG1", "ecg")]
    assert recording.start_time == datetime(2021, 2, 3, 4, 5, 6)


@pytest.mark.parametrize(("unit", "factor"), [("µV", 1), ("mV", 1e3), ("UV", 1), ("\x83\xcaV", 1)])
def test_an_inverted_range_with_decimal_commas_is_scaled_to_microvolts(tmp_path, unit, factor):
    recording = eegkit.read(edf(tmp_path, SIGNALS, 4, unit=unit, physical=("20,5", "-3,5")))
    assert_allclose(recording.get(), factor * (20.5 - 24 * (DATA + 32768) / 65535), rtol=1e-7)


def test_a_file_of_edfio_reads_as_it_does_there(tmp_path):
    signal = edfio.EdfSignal(DATA[0] / 7 + 9000, 100, label="Cz", physical_dimension="uV")
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(1.234, 0.5, "größer")]).write(tmp_path / "a.edf")
    recording = eegkit.read(tmp_path / "a.edf")
    assert_allclose(recording.get()[0], signal.data, rtol=1e-6)
    assert marks(recording) == [(123, "größer", 50)]
    assert recording.start_time is None


def test_gaps_become_segments_and_annotations_follow(tmp_path):
    notes = stamps(0.25, 1.25, 10.25, 11.25)
    notes[0] += "+10.75\x14after\x14twin\x14\0+5\x14lost\x14\0+2\x159\x14across\x14\0+9\x151.5\x14into\x14\0"
    with pytest.warns(EegkitWarning, match="1 event inside a gap: lost"):
        recording = eegkit.read(edf(tmp_path, SIGNALS, 4, notes=notes, kind="EDF+D"))
    assert spans(recording) == [(0, 200, 0), (200, 400, 10)]
    assert marks(recording) == [(175, "across", 100), (200, "into", 25), (250, "after", 0), (250, "twin", 0)]
    assert recording.start_time == datetime(2021, 2, 3, 4, 5, 6, 250_000)


@pytest.mark.parametrize(
    ("kind", "notes", "message"),
    [
        ("EDF+C", stamps(0, 1, 7, 8), "marked continuous"),
        ("EDF+D", stamps(0, 1, 0, 3), "run backwards"),
        ("EDF+D", None, "lacks the time of 4 records"),
        ("EDF+C", [*stamps(0, 1, 2), "+3\x14\x14\0rubbish"], "1 damaged annotation"),
    ],
)
def test_doubtful_times_are_reported(tmp_path, kind, notes, message):
    with pytest.warns(EegkitWarning, match=message):
        assert spans(eegkit.read(edf(tmp_path, SIGNALS, 4, notes=notes, kind=kind))) == [(0, 400, 0)]


def test_a_time_stamp_without_its_closing_byte_still_ends(tmp_path):
    notes = ["+0\x14\x14+0.14\x14eyes open\x14\0", "+1\x14\x14+5\x14\0", *stamps(2, 3)]
    assert marks(eegkit.read(edf(tmp_path, SIGNALS, 4, notes=notes))) == [(14, "eyes open", 0), (100, "+5", 0)]


def test_annotations_do_not_enter_the_rate(tmp_path):
    recording = eegkit.read(edf(tmp_path, SIGNALS, 4, notes=stamps(0, 1, 2, 3)))
    assert (recording.rate, len(recording.channels)) == (100, 2)


@pytest.mark.parametrize("slow", [10, 30, 64, 99])
def test_a_slow_signal_on_a_large_offset_is_interpolated_faithfully(tmp_path, slow):
    def wave(rate):
        return 4e6 + 1e5 * np.sin(2 * np.pi * 0.3 * slow * np.arange(20 * rate) / rate)

    with pytest.warns(EegkitWarning, match=rf"raised to 100 Hz: C3 \({slow} Hz\)"):
        recording = eegkit.read(edf(tmp_path, {"Cz": np.zeros(2000), "C3": wave(slow).round()}, 20, bdf=True))
    whole = recording.get()
    assert_allclose(whole[1, 300:-300], wave(100)[300:-300], atol=10)
    assert_array_equal(np.hstack([recording.get(at, at + 125) for at in range(0, 2000, 125)]), whole)


def test_slow_signals_do_not_ring_across_a_gap_and_codes_keep_their_values(tmp_path):
    signals = {"Cz": DATA[0], "C3": np.repeat([100, -900], 20), "Marker": [0, 7, 0, 3]}
    recording = read_quietly(edf(tmp_path, signals, 4, notes=stamps(0, 1, 5, 6), kind="EDF+D"))
    assert_allclose(recording.get()[1], np.repeat([100, -900], 200), rtol=1e-6)
    assert set(recording.get()[2]) == {0, 3, 7}


@pytest.mark.parametrize("scan", [7, 1 << 20])
def test_status_changes_become_events_without_the_amplifier_bits(tmp_path, monkeypatch, scan):
    monkeypatch.setattr(records, "_SCAN_BYTES", scan)
    codes = np.zeros(400, int)
    codes[7:20], codes[20:22], codes[399] = 128, 3, 40000
    flags = np.where(np.arange(400) < 200, -1 << 23, 1 << 20)
    recording = eegkit.read(edf(tmp_path, {"Cz": DATA[0], "Status": codes | flags}, 4, bdf=True, physical=(-9, 9)))
    assert marks(recording) == [(7, "Status/128", 0), (20, "Status/3", 0), (399, "Status/40000", 0)]
    assert_array_equal(recording.get(channels="stim")[0], codes)


@pytest.mark.parametrize(("stated", "lost", "kept"), [(-1, 0, 400), (0, 0, 400), (99999999, 0, 400), (4, 3, 300)])
def test_the_size_of_the_file_decides_the_number_of_records(tmp_path, stated, lost, kept):
    path = edf(tmp_path, SIGNALS, 4, stated=stated)
    if lost:
        cut(path, lost)
    with pytest.warns(EegkitWarning, match="every whole record is read"):
        assert_array_equal(eegkit.read(path).get(), DATA[:, :kept])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("100     100     ", "99999999" * 2, "a record takes 399999996 bytes"), ("2   EEG", "9999EEG", "9999 signals")],
)
def test_absurd_sizes_are_refused(tmp_path, old, new, message):
    edit(path := edf(tmp_path, SIGNALS, 4), old, new)
    with pytest.raises(EegkitError, match=message):
        eegkit.read(path)


def test_a_file_of_annotations_alone_is_refused(tmp_path):
    with pytest.raises(EegkitError, match="only annotations"):
        eegkit.read(edf(tmp_path, {}, 1, notes=stamps(0)))


@pytest.mark.parametrize(("options", "message"), [({"physical": (5, 5)}, "empty range"), ({"unit": ""}, "misc=eeg")])
def test_values_without_a_scale_are_not_called_microvolts(tmp_path, options, message):
    recording = read_quietly(edf(tmp_path, SIGNALS, 4, **options))
    assert message in recording.warnings[0]
    assert {channel.unit for channel in recording.channels} == {""}
    assert_array_equal(recording.get(), DATA)


def test_the_patient_does_not_reach_a_result(tmp_path):
    path = edf(tmp_path, SIGNALS, 4)
    eegkit.write(eegkit.read(path), tmp_path / "a.parquet")
    for secret in (b"Patient_Name", b"P-77", b"MAY-1951"):
        assert secret in path.read_bytes()
        assert secret not in (tmp_path / "a.parquet").read_bytes()


@pytest.mark.parametrize("rate", [100, 5000])
def test_triggers_and_pauses_are_found_across_the_pieces_of_a_scan(tmp_path, rate):
    # A code at each record's start, so that one falls on every piece's border.
    codes, half = np.zeros(200_000, np.float32), 100_000
    codes[rate::rate], codes[7:9] = 40_000, 3
    segments = [eegkit.Segment(0, half), eegkit.Segment(half, 2 * half, 2000.25)]
    eegkit.write(
        eegkit.from_array([codes, codes], rate, ["Cz", "Status"]).replace(segments=segments), tmp_path / "a.bdf"
    )
    recording = eegkit.read(tmp_path / "a.bdf")
    expected = [(7, "Status/3"), *((sample, "Status/40000") for sample in range(rate, 2 * half, rate))]
    assert [(event.sample, event.label) for event in recording.events] == expected
    assert list(recording.segments) == segments


def test_annotations_name_their_channels_and_boundaries_are_gaps(tmp_path):
    first = "+0\x14\x14\0+0.1\x14spike@@Fz\x14spike@@Cz\x14mail@@home\x14\0+0.2\x14spike@@Cz\x14\0"
    second = "+1\x14\x14\0+1.5\x14BAD boundary\x14EDGE boundary\x14\0"
    signals = {"Fz": builders.counts(1, 200), "Cz": builders.counts(1, 200)}
    recording = eegkit.read(builders.edf(tmp_path, signals, 2, notes=[first, second], kind="EDF+C"))
    found = [(event.sample, event.label, event.channels) for event in recording.events]
    assert found == [(10, "spike", ("Fz", "Cz")), (10, "mail@@home", ()), (20, "spike", ("Cz",))]
    assert builders.spans(recording) == [(0, 150, 0), (150, 200, 1.5)]


@pytest.mark.parametrize("bdf", [False, True])
def test_another_version_field_is_read_with_a_warning(tmp_path, bdf):
    path = builders.edf(tmp_path, {"Fz": builders.counts(1, 200)}, 2, bdf=bdf)
    path.write_bytes(b"20160817" + path.read_bytes()[8:])
    with pytest.warns(eegkit.EegkitWarning, match="version field holds '20160817'"):
        assert (eegkit.read(path).get() == builders.counts(1, 200)).all()


def test_pins_that_rest_high_are_pointed_out_and_a_step_removes_them(tmp_path):
    status = np.repeat([0, 202, 0, 7, 0], 20) | 0xFF00
    with pytest.warns(eegkit.EegkitWarning, match="rest high, which adds 65280.*`triggers`"):
        recording = eegkit.read(builders.edf(tmp_path, {"Fz": builders.counts(1, 100), "Status": status}, 1, bdf=True))
    assert builders.marks(eegkit.apply(recording, "triggers")) == [(20, "Status/202", 0), (60, "Status/7", 0)]


def test_odd_files_from_the_field(shared):
    wild = shared / "data" / "wild"
    assert eegkit.read(wild / "channel_annotation.edf").events == (eegkit.Event(500, "spike", 25, ("F3",)),)
    assert builders.read_quietly(wild / "date_as_version.edf").get().shape == (19, 15000)
    triggers = eegkit.apply(builders.read_quietly(wild / "high_trigger_pins.bdf"), "triggers")
    assert [event.label for event in triggers.events] == ["Status/202", "Status/7"]
