import numpy as np
import pytest
from numpy.testing import assert_array_equal

import eegkit
from eegkit.testing import check_reader

COUNTS = np.random.default_rng(0).integers(-128, 128, (3, 500))


def test_it_keeps_the_rules_and_gives_microvolts_types_and_events(labfile):
    recording = check_reader(labfile(COUNTS, markers=[[20, "start"]]))
    assert_array_equal(recording.get(), COUNTS / 4)
    assert [(c.name, c.type) for c in recording.channels] == [("Fp1", "eeg"), ("EKG", "ecg"), ("O1", "eeg")]
    assert (recording.rate, recording.events) == (1000, (eegkit.Event(20, "start"),))


def test_a_long_read_is_put_together_from_its_pieces(labfile):
    counts = np.tile(COUNTS, 80)
    assert_array_equal(eegkit.read(labfile(counts)).get(7, channels=[2, 0]), counts[[2, 0], 7:] / 4)


def test_the_content_tells_the_format(labfile):
    path = labfile(COUNTS)
    assert eegkit.read(path.rename(path.with_suffix(".bak"))).origin.format == "labfile"


def test_a_cut_off_file_gives_its_whole_samples(labfile):
    path = labfile(COUNTS)
    path.write_bytes(path.read_bytes()[:-7])
    with pytest.warns(eegkit.EegkitWarning, match="cut off after 498 samples"):
        assert_array_equal(eegkit.read(path).get(), COUNTS[:, :498] / 4)


def test_a_damaged_header_is_named(labfile):
    with pytest.raises(eegkit.EegkitError, match=r"night\.lab: its header is damaged \(rate: "):
        eegkit.read(labfile(COUNTS, rate=0))
