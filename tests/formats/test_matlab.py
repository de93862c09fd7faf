import struct
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError, EegkitWarning
from tests.formats import builders
from tests.formats.builders import counts, cut, marks, read_quietly, spans
from tests.formats.rare_builders import cell, eeglab, fieldtrip, mat, plain_mat, records

pytestmark = builders.FULL_RANGE

versions = pytest.mark.parametrize("version", ["6", "7", "7.3"])


def names(recording):
    return [channel.name for channel in recording.channels]


@versions
@pytest.mark.parametrize("fdt", [False, True])
@pytest.mark.parametrize("top_level", [False, True])
def test_eeglab_reads_alike_in_every_container_and_layout(tmp_path, version, fdt, top_level):
    recording = eegkit.read(eeglab(tmp_path, version=version, fdt=fdt, top_level=top_level))
    assert_array_equal(recording.get(), counts(3, 400))
    assert [(c.name, c.type) for c in recording.channels] == [("Fpz", "eeg"), ("T7é", "eeg"), ("X1", "ecg")]
    assert_allclose([c.position for c in recording.channels[:2]], [(0, 0.085, 0), (-0.085, 0, 0)])
    assert marks(recording) == [(0, "go", 0), (50, "7", 10)]
    assert spans(recording) == [(0, 100, 0), (100, 400, 1.5)]
    assert "Patient" not in str(vars(recording))


@versions
@pytest.mark.parametrize("fdt", [False, True])
def test_eeglab_epochs_become_segments(tmp_path, version, fdt):
    data = counts(3, 600).reshape(3, 200, 3)
    with pytest.warns(EegkitWarning, match="3 epochs"):
        recording = eegkit.read(eeglab(tmp_path, data, version=version, fdt=fdt, event=records("latency", (202.0,))))
    assert_array_equal(recording.get(), np.hstack([data[:, :, trial] for trial in range(3)]))
    assert [segment.start for segment in recording.segments] == [0, 200, 400]
    assert marks(recording) == [(201, "event", 0)]


def test_a_renamed_eeglab_pair_opens_by_either_name(tmp_path):
    eeglab(tmp_path, fdt=True).rename(tmp_path / "b.set")
    (tmp_path / "a.fdt").rename(tmp_path / "b.FDT")
    for name in ("b.set", "b.FDT"):
        assert_array_equal(eegkit.read(tmp_path / name).get(), counts(3, 400))
    (tmp_path / "b.FDT").unlink()
    with pytest.raises(EegkitError, match=r"data file 'a\.fdt' is missing"):
        eegkit.read(tmp_path / "b.set")


def test_a_cut_off_fdt_gives_its_whole_samples_and_a_longer_one_is_refused(tmp_path):
    path = eeglab(tmp_path, fdt=True)
    cut(tmp_path / "a.fdt", 13)
    with pytest.warns(EegkitWarning, match="398 samples.*cut off"):
        assert_array_equal(eegkit.read(path).get(), counts(3, 400)[:, :398])
    with pytest.raises(EegkitError, match="do not belong together"):
        eegkit.read(eeglab(tmp_path, fdt=True, nbchan=2))


@pytest.mark.parametrize("claim", [{"nbchan": 1e9}, {"pnts": 1e12}, {"srate": 0}, {"trials": 1e12}])
def test_absurd_eeglab_sizes_are_refused(tmp_path, claim):
    with pytest.raises(EegkitError, match="damaged"):
        eegkit.read(eeglab(tmp_path, **claim))


def test_a_matrix_that_claims_more_than_it_holds_is_refused_before_any_allocation(tmp_path):
    path = plain_mat(tmp_path)
    eegkit.read(path)
    path.write_bytes(path.read_bytes().replace(struct.pack("<2i", 400, 3), struct.pack("<2i", 2**30, 3)))
    tracemalloc.start()
    try:
        with pytest.raises(EegkitError, match="claims 1073741824 x 3 numbers in 4800 bytes"):
            eegkit.read(path)
        assert tracemalloc.get_traced_memory()[1] < 500_000
    finally:
        tracemalloc.stop()


def test_a_flipped_bit_in_compressed_samples_is_noticed(tmp_path):
    path = mat(tmp_path / "a.mat", {"x": np.random.default_rng(0).normal(size=(3, 9000))}, "7")
    raw = bytearray(path.read_bytes())
    raw[len(raw) // 2] ^= 1
    path.write_bytes(raw)
    with pytest.raises(EegkitError, match="damaged"):
        eegkit.read(path, rate=100)


def test_a_big_endian_file_with_doubles_stored_as_small_integers(tmp_path):
    head = struct.pack(">8I", 6, 8, 6, 0, 5, 8, 2, 4) + struct.pack(">HH4s", 1, 1, b"x")
    body = head + struct.pack(">II8h", 3, 16, *range(-4, 4))
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0".ljust(124) + b"\1\0MI" + struct.pack(">II", 14, len(body)) + body)
    assert eegkit.read(tmp_path / "a.mat", rate=1).get().tolist() == [[-4, -2, 0, 2], [-3, -1, 1, 3]]


@versions
def test_fieldtrip_trials_become_segments_and_events_follow_sampleinfo(tmp_path, version):
    recording = eegkit.read(fieldtrip(tmp_path, version, trialinfo=np.array([[4.0], [9.0]])))
    assert recording.origin.format == "fieldtrip"
    assert_array_equal(recording.get(), counts(3, 400))
    assert spans(recording) == [(0, 200, 1), (200, 400, 5)]
    assert marks(recording) == [(50, "Stimulus/3", 2), (50, "trial/4", 0), (250, "trial/9", 0), (399, "x/y", 0)]


def test_fieldtrip_events_are_left_out_once_sampleinfo_is_out_of_date(tmp_path):
    with pytest.warns(EegkitWarning, match="left out 2 events"):
        recording = eegkit.read(fieldtrip(tmp_path, sampleinfo=np.array([[1.0, 400], [501, 900]]), fsample=None))
    assert (recording.rate, recording.events) == (100, ())


def test_fieldtrip_units_and_positions_go_by_label(tmp_path):
    header = {"label": cell("gone", "Cz", "Fz"), "chanunit": cell("V", "mV", "uV")}
    sensors = {
        "label": cell("Cz", "Fz"),
        "chanpos": np.array([[0, 0, 9.0], [6, 0, 6]]),
        "unit": "cm",
        "coordsys": "ctf",
    }
    recording = eegkit.read(fieldtrip(tmp_path, hdr=header, elec=sensors))
    assert_allclose(recording.get(), counts(3, 400) * [[1], [1000], [1]])
    assert_allclose(recording.channels[0].position, (0, 0.06, 0.06))


def test_volts_without_a_unit_are_pointed_out(tmp_path):
    path = mat(tmp_path / "a.mat", {"x": counts(3, 400) * 1e-9, "fs": 100})
    with pytest.warns(EegkitWarning, match="too small for EEG.*scale=1e.06"):
        eegkit.read(path)
    assert_allclose(eegkit.read(path, unit="V").get(), counts(3, 400) * 1e-3)


@versions
def test_a_matrix_takes_its_rate_and_names_from_the_variables_beside_it(tmp_path, version):
    recording = eegkit.read(plain_mat(tmp_path, version))
    assert (recording.rate, names(recording)) == (250, ["a", "b", "c"])
    assert_array_equal(recording.get(), counts(400, 3).T)


def test_a_matrix_asks_for_what_the_file_does_not_say(tmp_path):
    path = mat(tmp_path / "a.mat", {"a": counts(2, 9), "s": {"b": counts(3, 9)}})
    with pytest.raises(EegkitError, match=r"Choose from a, s\.b"):
        eegkit.read(path)
    with pytest.raises(EegkitError, match="rate=250"):
        eegkit.read(path, variable="a")
    with pytest.raises(EegkitError, match="3 channels, but `names` has 2"):
        eegkit.read(path, variable="s.b", rate=5, names="x,y")
    assert_array_equal(eegkit.read(path, variable="S.B", rate=5, rows="samples").get(), counts(3, 9).T)


def test_the_neurofax_set_needs_only_the_variable(tmp_path):
    path = mat(tmp_path / "a.mat", {key: counts(19, 50, n) for n, key in enumerate(["baseline", "left", "right"])})
    with pytest.warns(EegkitWarning, match="assumed: 500 Hz and the order Fp1 Fp2 F3"):
        recording = eegkit.read(path, variable="left")
    assert (recording.rate, names(recording)[-3:]) == (500, ["Fz", "Cz", "Pz"])
    assert_array_equal(recording.get(), counts(19, 50, 1))
    assert read_quietly(path, variable="left", rate=200).rate == 200


def test_an_eeglab_dataset_named_mat_goes_to_its_own_reader(tmp_path):
    assert eegkit.read(eeglab(tmp_path).rename(tmp_path / "a.mat")).origin.format == "eeglab"
