import numpy as np
import pytest
from neo.rawio import MicromedRawIO
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError
from eegkit.testing import check_reader
from tests.formats.builders import counts, cut, marks, read_quietly, spans
from tests.formats.library_builders import BEGAN, trc

COUNTS = counts(6, 600, most=1000)
INPUTS = [
    ("Fp1", "G2", 0),
    ("Cz", "G2", -1),
    ("F3", "C3", 0),
    ("ECG1+", "ECG1-", 1),
    ("DC1", "G2", 2),
    ("SpO2", "", 100),
]


@pytest.mark.parametrize("width", [2, 4])
def test_samples_equal_neos_and_the_reader_conforms(tmp_path, width):
    path = trc(tmp_path / "a.TRC", COUNTS, INPUTS, width=width)
    recording, gains = check_reader(path), [[1], [1e-3], [1], [1e3], [1e6], [1]]
    oracle = MicromedRawIO(str(path))
    oracle.parse_header()
    expected = oracle.rescale_signal_raw_to_float(oracle.get_analogsignal_chunk(), "float64").T
    assert_array_equal(expected, COUNTS / 4)
    assert_allclose(recording.get(), expected * gains, rtol=2e-7)
    assert recording.channel_names == ["Fp1", "Cz", "F3-C3", "ECG1+", "DC1", "SpO2"]
    assert [(c.type, c.unit) for c in recording.channels[3::2]] == [("ecg", "uV"), ("misc", "%")]
    assert (recording.rate, recording.start_time) == (256, BEGAN.replace(tzinfo=None))
    assert "Rossi" not in repr(vars(recording))


def test_excerpts_are_segments_and_events_keep_their_samples(tmp_path):
    notes = [(20, b"occhi chiusi\0old text"), (450, "crisi è".encode("cp1252"))]
    fields = {"excerpts": [(512, 0), (2560, 400)], "triggers": [(10, 7), (500, 300)], "spans": [(100, 150)]}
    recording = eegkit.read(trc(tmp_path / "a.trc", COUNTS, notes=notes, **fields))
    assert spans(recording) == [(0, 400, 2), (400, 600, 10)]
    assert marks(recording) == [
        (10, "Trigger/7", 0),
        (20, "occhi chiusi", 0),
        (100, "Event A", 50),
        (450, "crisi è", 0),
        (500, "Trigger/300", 0),
    ]


def test_a_cut_off_file_keeps_its_whole_samples(tmp_path):
    path = trc(tmp_path / "a.trc", COUNTS, excerpts=[(1, 0), (2560, 400)], triggers=[(10, 7), (390, 8)])
    cut(path, 12 * 300 + 2)
    recording = read_quietly(path)
    assert_array_equal(recording.get(), COUNTS[:, :299] / 4)
    assert marks(recording) == [(10, "Trigger/7", 0)]
    assert "cut off" in recording.warnings[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda raw: b"#9000001WAVEDESC" + bytes(500), "no Micromed header"),
        (lambda raw: raw[:300], "cut off within its header"),
        (lambda raw: raw[:700], "ends before its first sample"),
        (lambda raw: raw[:-1], "cut off within a value"),
        (lambda raw: raw[:175] + b"\3" + raw[176:], "of type 3"),
        (lambda raw: raw[:150] + b"\1" + raw[151:], "compressed"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, change, cause):
    path = trc(tmp_path / "a.trc", np.zeros((2, 10)))
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(EegkitError, match=cause):
        eegkit.read(path)
