import struct
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import eegkit
from eegkit.testing import check_reader

CELLS = np.random.default_rng(0).integers(0, 256, (3, 500)).astype("<i2")
RECORDS = {b"XX": b"skipped", b"CN": b"Fp1\0EKG X1\0\0", b"TI": struct.pack("<I", 86_400)}


@pytest.mark.parametrize("cell", ["u1", "<i2", "<i4", "<f4"])
@pytest.mark.parametrize("records_last", [False, True])
def test_every_cell_size_gives_microvolts_names_and_the_start(dfile, cell, records_last):
    recording = check_reader(dfile(CELLS.astype(cell), RECORDS, auxiliary=2, records_last=records_last))
    assert_array_equal(recording.get(), (CELLS - 100) / 4)
    assert [(c.name, c.type) for c in recording.channels] == [("Fp1", "eeg"), ("EKG", "ecg"), ("X1", "misc")]
    assert (recording.rate, recording.start_time) == (1000, datetime(1970, 1, 2, tzinfo=UTC))


def test_a_long_read_is_put_together_from_its_pieces(dfile):
    cells = np.tile(CELLS, 80)
    assert_array_equal(eegkit.read(dfile(cells)).get(7, channels=[2, 0]), (cells[[2, 0], 7:] - 100) / 4)


def test_each_channel_may_have_its_own_calibration(dfile):
    recording = check_reader(dfile(CELLS, {b"CI": struct.pack("<hh6f", 3, 50, 0, 100, 8, 200, -8, 25)}, flags=0))
    assert_array_equal(recording.get(), [CELLS[0] / 2, (CELLS[1] - 8) / 4, (CELLS[2] + 8) * 2])


def test_counts_do_not_pass_for_microvolts(dfile):
    with pytest.warns(eegkit.EegkitWarning, match="no calibration"):
        recording = eegkit.read(dfile(CELLS, flags=0))
    assert_array_equal(recording.get(), CELLS)
    assert recording.channels[0] == eegkit.Channel("ch1", "misc", "counts")


def test_the_content_tells_the_format(dfile):
    path = dfile(CELLS)
    assert eegkit.read(path.rename(path.with_suffix(".bak"))).origin.format == "dfile"


def test_a_cut_off_file_gives_its_whole_samples(dfile):
    path = dfile(CELLS, RECORDS)
    path.write_bytes(path.read_bytes()[:-7])
    with pytest.warns(eegkit.EegkitWarning, match="498 of 500 samples"):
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
def test_what_would_be_misread_is_refused(dfile, records, flags, message):
    with pytest.raises(eegkit.EegkitError, match=message):
        eegkit.read(dfile(CELLS, records, flags=flags))
