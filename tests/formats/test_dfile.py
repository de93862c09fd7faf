"""D-files, built from the layout that public readers share."""

import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import eegkit
from eegkit import EegkitError, EegkitWarning
from eegkit.testing import check_reader
from tests.formats.builders import cut, marks
from tests.formats.rare_builders import dfile

CELLS = np.random.default_rng(0).integers(0, 256, (3, 500)).astype("<i2")
RECORDS = {b"XX": b"skipped", b"CN": b"Fp1\0EKG X1\0\0", b"TI": struct.pack("<I", 86_400)}


@pytest.mark.parametrize("cell", ["u1", "<i2", "<i4", "<f4"])
@pytest.mark.parametrize("records_last", [False, True])
def test_every_cell_size_gives_microvolts_names_and_the_start(tmp_path, cell, records_last):
    recording = check_reader(dfile(tmp_path, CELLS.astype(cell), RECORDS, auxiliary=2, records_last=records_last))
    assert_array_equal(recording.get(), (CELLS - 100) / 4)
    assert [(c.name, c.type) for c in recording.channels] == [("Fp1", "eeg"), ("EKG", "ecg"), ("X1", "misc")]
    assert (recording.rate, recording.start_time) == (1000, datetime(1970, 1, 2, tzinfo=UTC))


def test_each_channel_may_have_its_own_calibration(tmp_path):
    records = {b"CI": struct.pack("<hh6f", 3, 50, 0, 100, 8, 200, -8, 25)}
    recording = check_reader(dfile(tmp_path, CELLS, records, flags=0))
    assert_array_equal(recording.get(), [CELLS[0] / 2, (CELLS[1] - 8) / 4, (CELLS[2] + 8) * 2])


def test_counts_do_not_pass_for_microvolts(tmp_path):
    with pytest.warns(EegkitWarning, match="no calibration|no signal has a voltage") as told:
        recording = eegkit.read(dfile(tmp_path, CELLS, flags=0))
    assert len(told) == 2
    assert_array_equal(recording.get(), CELLS)
    assert recording.channels[0] == eegkit.Channel("ch1", "misc", "counts")


def test_an_unsigned_channel_and_a_fractional_rate_are_applied(tmp_path):
    cells = CELLS.astype("<u2") + np.array([[0], [32_700], [0]], "<u2")
    recording = check_reader(dfile(tmp_path, cells, {b"CA": b"\0\1\0", b"FS": struct.pack("<hh", 3001, 3)}))
    assert_array_equal(recording.get(), (cells - 100.0) / 4)
    assert recording.rate == 3001 / 3


@pytest.mark.parametrize(
    ("records", "flags", "message"),
    [
        (None, 0b1_1000, "polarity of all channels as inverted.*scale=-1"),
        ({b"CA": b"\0\2\0"}, 0b1000, "polarity of ch2 as inverted"),
        (None, 0b1000_1000, "samples as not valid"),
        ({b"FS": struct.pack("<hh", 500, 1)}, 0b1000, "1000 Hz, which is used, and also 500/1 Hz"),
        ({b"TT": struct.pack("<HHII", 8, 8, 9000, 9008)}, 0b1000, "table of tags is cut off"),
    ],
)
def test_what_is_not_applied_is_warned_of(tmp_path, records, flags, message):
    with pytest.warns(EegkitWarning, match=message):
        recording = eegkit.read(dfile(tmp_path, CELLS, records, flags=flags))
    assert_array_equal(recording.get(), (CELLS - 100) / 4)


def test_tags_are_events_named_by_their_class(tmp_path):
    path = dfile(tmp_path, CELLS, tags=[(7, 1), (300, 0), (301, 128 + 1)])
    assert marks(check_reader(path)) == [(7, "SP", 0), (300, "záchvat", 0), (301, "SP", 0)]


@pytest.mark.parametrize("bits", [23, 24])
def test_tags_beyond_their_three_bytes_are_continued(tmp_path, bits):
    places = [5, (1 << bits) - 1, (1 << bits) + 9]
    path = dfile(tmp_path, np.full((1, places[-1] + 1), 100, "u1"), tags=[(at % (1 << bits), 1) for at in places])
    with pytest.warns(EegkitWarning, match="wrap around"):
        assert [event.sample for event in eegkit.read(path).events] == places


def test_a_cut_off_file_gives_its_whole_samples(tmp_path):
    cut(path := dfile(tmp_path, CELLS, RECORDS), 7)
    with pytest.warns(EegkitWarning, match="498 samples.*header says 500"):
        assert_array_equal(eegkit.read(path).get(), (CELLS[:, :498] - 100) / 4)


@pytest.mark.parametrize(
    ("records", "flags", "message"),
    [
        (None, 0b010_1000, "blocks or are packed"),
        (None, 0b100_1000, "blocks or are packed"),
        ({b"CN": b"Fp1\0"}, 0b1000, "CN has 4 bytes where 12"),
        ({b"CI": bytes(28)}, 0, "range or amplitude of 0"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, records, flags, message):
    with pytest.raises(EegkitError, match=message):
        eegkit.read(dfile(tmp_path, CELLS, records, flags=flags))
