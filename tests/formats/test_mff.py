import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError, EegkitWarning, Event
from eegkit_formats.mff import folder as blocks
from tests.formats.builders import (
    FULL_RANGE,
    counts,
    cut,
    edit,
    marks,
    mff,
    mff_pns,
    mff_track,
    read_quietly,
    rich_mff,
    spans,
)

pytestmark = FULL_RANGE

EEG, PNS = counts(3, 300), counts(2, 300, 1, most=1000)
BOUNDS = [0, 100, 200, 300]
PAUSED = [(1, 1, 0), (2, 2, 1_000_000), (3, 3, 5_000_000)]
PNS_MICROVOLTS = PNS * [[1], [1000]]


@given(st.sampled_from([250, 1000, 2048]), st.integers(-200, 200))
def test_triggers_of_a_constant_period_stay_evenly_spaced(tmp_path, rate, early):
    samples = range(3, 20_000, 57)[:120]
    events = [(sample * 10**6 // rate - early, "TREV", 0) for sample in samples]
    recording = eegkit.read(mff(tmp_path, np.zeros((2, 7000)), [0, 7000], rate=rate, events=events))
    assert [event.sample for event in recording.events] == list(samples)


def test_events_follow_pauses_and_those_inside_one_are_reported(tmp_path):
    events = [(50_000, "a", 2000), (500_000, "gone", 0), (999_700, "b", 0), (1_099_900, "c", 0), (5_020_000, "d", 0)]
    with pytest.warns(EegkitWarning, match="1 event inside a gap: gone"):
        recording = eegkit.read(mff(tmp_path, EEG, BOUNDS, epochs=PAUSED, events=events))
    assert spans(recording) == [(0, 100, 0), (100, 200, 1), (200, 300, 5)]
    assert marks(recording) == [(50, "a", 2), (100, "b", 0), (199, "c", 0), (220, "d", 0)]


@pytest.mark.parametrize("version", ["", "<mffVersion>3</mffVersion>"])
@pytest.mark.parametrize("zeros", ["", "000"])
def test_the_blocks_tell_microseconds_from_nanoseconds(tmp_path, version, zeros):
    path = mff(tmp_path, EEG, BOUNDS, epochs=PAUSED, events=[(1_010_000, "a", 5000)])
    edit(path / "info.xml", "<mffVersion>3</mffVersion>", version)
    for file, tag in [("epochs.xml", "</beginTime"), ("epochs.xml", "</endTime"), ("Events_a.xml", "</duration")]:
        edit(path / file, tag, zeros + tag)
    assert marks(eegkit.read(path)) == [(110, "a", 5)]


def test_a_short_last_pns_block_is_padded_and_marked(tmp_path):
    mff_pns(path := mff(tmp_path, EEG, BOUNDS), PNS, [0, 100, 200, 299])
    with pytest.warns(EegkitWarning, match="1 sample shorter than the EEG"):
        recording = eegkit.read(path)
    assert_array_equal(recording.get()[3:], PNS_MICROVOLTS[:, [*range(299), 298]])
    assert_array_equal(recording.get(299, 300, "ECG"), [[PNS[0, 298]]])
    assert recording.events == (Event(299, "BAD_padding", 1, ("ECG", "Belt")),)


def test_a_pns_sample_lost_before_a_pause_does_not_shift_the_rest(tmp_path):
    mff_pns(path := mff(tmp_path, EEG, BOUNDS, epochs=PAUSED), np.delete(PNS, [99, 199], 1), [0, 99, 198, 298])
    expected = PNS_MICROVOLTS.copy()
    expected[:, [99, 199]] = expected[:, [98, 198]]
    assert_array_equal(read_quietly(path).get()[3:], expected)


def test_pns_blocks_of_another_size_are_read_in_sequence(tmp_path):
    mff_pns(path := mff(tmp_path, EEG, BOUNDS), PNS, [0, 7, 250, 300])
    assert_array_equal(eegkit.read(path).get()[3:], PNS_MICROVOLTS)


def test_streams_are_told_by_their_info_files_and_a_blank_pns_channel_is_dropped(tmp_path):
    mff_pns(path := mff(tmp_path, EEG, BOUNDS, number=2), np.vstack([PNS, np.zeros(300)]), BOUNDS, number=1)
    recording = eegkit.read(path)
    assert [c.name for c in recording.channels] == ["E1", "E2", "VREF", "ECG", "Belt"]
    assert [c.type for c in recording.channels] == ["eeg", "eeg", "eeg", "ecg", "resp"]
    assert_array_equal(recording.get(), np.vstack([EEG, PNS_MICROVOLTS]))


def test_an_unlisted_pns_channel_that_holds_a_signal_is_kept(tmp_path):
    mff_pns(path := mff(tmp_path, EEG, BOUNDS), PNS, BOUNDS, sensors=[("ECG", "uV")])
    with pytest.warns(EegkitWarning, match="lists 1 sensor for 2 PNS channels"):
        assert_array_equal(eegkit.read(path).get(channels=["ECG", "PNS2"]), PNS)


def test_pns_channels_without_names_are_numbered(tmp_path):
    mff_pns(path := mff(tmp_path, EEG, BOUNDS), PNS, BOUNDS)
    (path / "pnsSet.xml").unlink()
    with pytest.warns(EegkitWarning, match=r"pnsSet\.xml is missing"):
        assert_array_equal(eegkit.read(path).get(channels=["PNS1", "PNS2"]), PNS)


def test_a_pns_stream_at_another_rate_is_left_out_and_reported(tmp_path):
    mff_pns(path := mff(tmp_path, EEG, BOUNDS), PNS, BOUNDS, rate=500)
    with pytest.warns(EegkitWarning, match="run at 500 Hz"):
        assert_array_equal(eegkit.read(path).get(), EEG)


@pytest.mark.parametrize(
    ("damage", "starts"),
    [
        (lambda file: file.unlink(), [0]),
        (lambda file: cut(file, 40), [0, 100]),
        (lambda file: edit(file, "<endTime>5100000", "<endTime>0"), [0, 100, 200]),
        (lambda file: edit(file, "<firstBlock>3", "<firstBlock>9"), [0, 100]),
        (lambda file: edit(file, ">5000000</beginTime><endTime>51", ">0</beginTime><endTime>1"), [0, 100, 200]),
    ],
)
def test_the_blocks_are_trusted_over_epochs_xml_and_no_file_is_touched(tmp_path, damage, starts):
    damage((path := mff(tmp_path, EEG, BOUNDS, epochs=PAUSED)) / "epochs.xml")
    before = {file: file.read_bytes() for file in path.iterdir()}
    with pytest.warns(EegkitWarning, match="closed properly"):
        recording = eegkit.read(path)
    assert_array_equal(recording.get(), EEG)
    assert [segment.start for segment in recording.segments] == starts
    assert {file: file.read_bytes() for file in path.iterdir()} == before


@pytest.mark.parametrize(("change", "kept"), [(lambda raw: raw[:-5], 200), (lambda raw: raw + bytes(5000), 300)])
def test_an_unfinished_signal_file_keeps_its_whole_blocks(tmp_path, change, kept):
    file = mff(tmp_path, EEG, BOUNDS) / "signal1.bin"
    file.write_bytes(change(file.read_bytes()))
    recording = read_quietly(file.parent)
    assert f"cut off or damaged after {kept} samples" in recording.warnings[0]
    assert_array_equal(recording.get(), EEG[:, :kept])


def test_flat_blocks_at_the_end_of_a_sound_file_are_kept(tmp_path):
    data = EEG * (np.arange(300) < 100)
    assert_array_equal(eegkit.read(mff(tmp_path, data, BOUNDS)).get(), data)


def test_a_cut_event_track_keeps_its_whole_events_and_the_other_tracks(tmp_path):
    path = mff(tmp_path, EEG, BOUNDS, events=[(1000, "a", 0), (2000, "b", 0)])
    mff_track(path, [(3000, "c", 0)], "Events_b.xml")
    cut(path / "Events_a.xml", 30)
    with pytest.warns(EegkitWarning, match=r"only 1 event.*Events_a\.xml is damaged or cut off"):
        assert marks(eegkit.read(path)) == [(1, "a", 0), (3, "c", 0)]


def test_xml_entities_are_not_expanded(tmp_path):
    path = mff(tmp_path, EEG, BOUNDS, events=[(1000, "&x;", 0)])
    edit(path / "Events_a.xml", "<eventTrack ", '<!DOCTYPE eventTrack [<!ENTITY x "y">]><eventTrack ')
    with pytest.warns(EegkitWarning, match="defines XML entities"):
        assert not eegkit.read(path).events


@pytest.mark.parametrize("stamp", ["04:05:00.017000000-05:00", "09:05:00.017Z", "10:35:00.016500001+0130"])
def test_stamps_of_any_precision_and_zone_give_the_same_sample(tmp_path, stamp):
    path = mff(tmp_path, EEG, BOUNDS, events=[(17_000, "a", 0)])
    edit(path / "Events_a.xml", "04:05:00.017000-05:00", stamp)
    assert marks(eegkit.read(path)) == [(17, "a", 0)]


def test_a_wrong_record_date_is_reported_with_the_count_and_both_dates(tmp_path):
    path = mff(tmp_path, EEG, BOUNDS, events=[(1000 * n, "a", 0) for n in range(100)])
    edit(path / "info.xml", "2021-", "1000-")
    with pytest.warns(EegkitWarning, match="100 events outside.*1000-02-03T04:05.*2021-02-03T04:05"):
        assert_array_equal(eegkit.read(path).get(), EEG)


def test_gains_apply_once_and_the_reference_is_named_and_marked(tmp_path):
    recording = eegkit.read(mff(tmp_path, EEG, BOUNDS, gains=[1.5, 0.25, 1]))
    for _ in range(2):
        assert_array_equal(recording.get(), EEG * [[1.5], [0.25], [1]])
    assert [(c.name, c.reference) for c in recording.channels] == [("E1", False), ("E2", False), ("VREF", True)]
    assert_allclose(recording.channels[0].position, [0.01, 0.02, 0.03])


def test_damaged_gains_are_refused_rather_than_skipped(tmp_path):
    cut((path := mff(tmp_path, EEG, BOUNDS, gains=[1.5, 0.25, 1])) / "info1.xml", 60)
    with pytest.raises(EegkitError, match=r"info1\.xml is damaged"):
        eegkit.read(path)


def test_a_range_costs_only_its_own_bytes(tmp_path, monkeypatch):
    data = counts(3, 200_000)
    recording = eegkit.read(mff(tmp_path, data, [0, 100_000, 200_000]))
    fetched, read_into = [], blocks.read_into
    monkeypatch.setattr(blocks, "read_at", None)  # The headers were indexed on opening.
    monkeypatch.setattr(blocks, "read_into", lambda *args: (fetched.append(args[2].nbytes), read_into(*args)))
    assert_array_equal(recording.get(99_990, 100_010), data[:, 99_990:100_010])
    assert sum(fetched) == 3 * 20 * 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encoding_and_letter_case_change_nothing(tmp_path, encoding):
    clean = read_quietly(path := rich_mff(tmp_path))
    for file in list(path.glob("*.xml")):
        file.write_bytes(("\r\n" + file.read_text("utf-8")).encode(encoding))
        file.rename(file.with_name(file.name.upper()))
    other = read_quietly(path)
    assert (other.channels, other.events, other.segments) == (clean.channels, clean.events, clean.segments)
    assert_array_equal(other.get(), clean.get())


def test_what_is_no_recording_is_refused(tmp_path):
    (tmp_path / "packed.mff").write_bytes(b"PK\3\4")
    (tmp_path / "empty.mff").mkdir()
    edit(mff(tmp_path, EEG, BOUNDS) / "info1.xml", "<EEG/>", "<Spectral/>")
    for name, message in [("packed", "unpack it"), ("empty", r"no signal1\.bin"), ("a", "spectral data")]:
        with pytest.raises(EegkitError, match=message):
            eegkit.read(tmp_path / f"{name}.mff")


@pytest.mark.parametrize(
    ("encoding", "stored", "name"), [("EUC-KR", "심전도", "심전도"), ("UTF-8", "Gu\u0308rtel", "Gürtel")]
)
def test_a_name_is_read_in_any_declared_encoding_with_its_accents_joined(tmp_path, encoding, stored, name):
    path = rich_mff(tmp_path)
    body = (path / "pnsSet.xml").read_text("utf-8").partition("?>")[2].replace("Belt", stored)
    (path / "pnsSet.xml").write_text(f'<?xml version="1.0" encoding="{encoding}"?>{body}', encoding)
    assert read_quietly(path).channels[4].name == name
