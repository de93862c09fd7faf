"""SignalPlant, Alien Technik, BIDS sidecars and the formats of MNE."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import h5py
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError, EegkitWarning, Event
from eegkit_formats.through_mne import MneReader
from tests.formats import builders
from tests.formats.builders import counts, cut, marks
from tests.formats.rare_builders import alien, signalplant

pytestmark = builders.FULL_RANGE


@pytest.mark.parametrize("name", ["Data", "data"])
def test_signalplant_keeps_units_marks_and_the_start(tmp_path, name):
    recording = eegkit.read(signalplant(tmp_path, name=name))
    assert (recording.rate, recording.start_time) == (499.7, datetime(2021, 2, 3, 4, 5, 6, tzinfo=UTC))
    assert [(c.name, c.unit) for c in recording.channels] == [("Fz", "uV"), ("Čz", "uV"), ("Belt", "l/s")]
    assert_allclose(recording.get(), counts(3, 400) * [[1], [1000], [1]])
    assert recording.events == (Event(5, "spike/big", 4, ("Fz",)), Event(20, "note"))


def test_hdf5_that_claims_more_than_it_holds_or_links_elsewhere_is_refused(tmp_path):
    path = signalplant(tmp_path)
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.attrs["Fs"] = 100
        file.create_dataset("Data", (3, 10**12), "f4", chunks=(1, 1000))
    with pytest.raises(EegkitError, match="claims 12000000000000 bytes"):
        eegkit.read(tmp_path / "b.h5")
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.attrs["Fs"] = 100
        file["Data"] = h5py.ExternalLink(str(path), "Data")
    with pytest.raises(EegkitError, match="lacks the dataset Data"):
        eegkit.read(tmp_path / "b.h5")
    cut(path, 100)
    with pytest.raises(EegkitError, match="damaged or cut off"):
        eegkit.read(path)


def test_alien_is_scaled_and_leaves_the_patient_behind(tmp_path):
    recording = eegkit.read(alien(tmp_path))
    assert (recording.rate, recording.start_time) == (256, datetime(2021, 2, 3, 4, 5, 6))
    assert [(c.name, c.type) for c in recording.channels] == [("Fp1", "eeg"), ("Cz", "eeg"), ("EKG", "ecg")]
    assert_array_equal(recording.get(), counts(3, 400) / 4)
    assert "Patient" not in str(vars(recording))


def test_a_cut_off_alien_file_gives_its_whole_samples(tmp_path):
    cut(path := alien(tmp_path), 1)
    with pytest.warns(EegkitWarning, match="cut off"):
        assert_array_equal(eegkit.read(path).get(), counts(3, 400)[:, :399] / 4)


def test_an_ambiguous_alien_date_is_left_out(tmp_path):
    with pytest.warns(EegkitWarning, match="03/02/2021"):
        assert eegkit.read(alien(tmp_path, date=b"03/02/2021")).start_time is None


def test_other_dat_files_are_not_taken_for_alien(tmp_path):
    for seed in range(50):
        (tmp_path / "noise.dat").write_bytes(counts(4, 20000, seed, most=2 + 50 * seed).astype("<i2").tobytes())
        with pytest.raises(EegkitError, match="no sound Alien Technik file"):
            eegkit.read(tmp_path / "noise.dat")
    np.savetxt(tmp_path / "table.dat", counts(300, 3))
    assert eegkit.read(tmp_path / "table.dat", rate=100).origin.format == "text"
    builders.edit(builders.brainvision(tmp_path, counts(3, 400)), "a.eeg", "a.dat")
    assert builders.read_quietly(alien(tmp_path)).origin.format == "brainvision"


CHANNELS = "name\ttype\tunits\tstatus\nfp1\tSEEG\tuV\tgood\nCz\tHEOG\tuV\tbad\nEKG\tn/a\tuV\tn/a\n"
EVENTS = "onset\tduration\ttrial_type\tvalue\n0.5\t0.25\tcafé\t1\n1.0\tn/a\tn/a\t7\n"


def bids(folder, channels=CHANNELS, events=EVENTS, encoding="utf-8"):
    (folder / "sub-1_task-a_channels.tsv").write_bytes(channels.encode(encoding))
    (folder / "sub-1_task-a_events.tsv").write_bytes(events.encode(encoding))
    return alien(folder).rename(folder / "sub-1_task-a_ieeg.dat")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "saved",
    [
        str,
        lambda text: "A title\r\n\r\n" + text.replace("\n", "\r\n\r\n"),
        lambda text: text.replace("\t", ";").replace(".", ","),
        lambda text: text.replace("\t", ",").replace("onset", "Onset").replace("trial_type", '"Trial Type"'),
    ],
)
def test_bids_sidecars_give_types_bad_channels_and_events(tmp_path, saved, encoding):
    path = bids(tmp_path, saved(CHANNELS), saved(EVENTS), encoding)
    recording = eegkit.read(path)
    assert [(c.type, c.bad) for c in recording.channels] == [("seeg", False), ("eog", True), ("ecg", False)]
    assert marks(recording) == [(128, "café", 64), (256, "7", 0)]
    assert eegkit.read(path, sidecars=False).events == ()


def test_bids_events_that_the_file_has_are_not_doubled(tmp_path):
    path = builders.brainvision(tmp_path, counts(1, 900), markers=["Stimulus,S 1,251,1,0"])
    (tmp_path / "s_events.tsv").write_text("onset\tduration\ttrial_type\n0.5\t0\tStimulus/S 1\n1\t0\tnew\n")
    assert marks(eegkit.read(path.rename(tmp_path / "s_eeg.vhdr"))) == [(250, "Stimulus/S 1", 1), (500, "new", 0)]


def test_bids_rows_that_do_not_fit_are_named(tmp_path):
    path = bids(tmp_path, CHANNELS + "Oz\tEEG\n", EVENTS + "99\t0\tlate\nsoon\t0\tx\n")
    told = " ".join(builders.read_quietly(path).warnings)
    assert all(words in told for words in ("lacks: Oz", "outside the recording: late", "no number: line 5"))
    with pytest.raises(EegkitError, match=r"no column 'onset'.*sidecars=false"):
        eegkit.read(bids(tmp_path, events="when\n1\n"))


@pytest.fixture
def fif(tmp_path):
    raw = mne.io.RawArray(counts(2, 4000) * 1e-6, mne.create_info(["Fz", "h"], 100, ["eeg", "ecg"]), verbose="error")
    raw.set_annotations(mne.Annotations([1], [0.5], ["go"])).save(tmp_path / "a.fif", verbose="error")
    return tmp_path / "a.fif"


@pytest.mark.parametrize("name", ["a.fif", "a.unknown"])
def test_fif_is_read_through_mne(fif, name):
    recording = eegkit.read(fif.rename(fif.with_name(name)))
    assert_allclose(recording.get(), counts(2, 4000), rtol=1e-6)
    assert (marks(recording), recording.channels[1].type) == ([(100, "go", 50)], "ecg")


def test_what_mne_warns_of_or_fails_on_reaches_the_user(fif):
    cut(fif, 9000)
    with pytest.warns(EegkitWarning, match="MNE says"):
        eegkit.read(fif)
    fif.with_suffix(".gdf").write_bytes(b"GDF 2.20" + bytes(9))
    with pytest.raises(EegkitError, match="MNE fails on it"):
        eegkit.read(fif.with_suffix(".gdf"))


def test_without_mne_the_message_says_how_to_get_it(fif, monkeypatch):
    recording = eegkit.read(fif)
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(EegkitError, match="pip install mne"):
        eegkit.read(fif)
    with pytest.raises(EegkitError, match="pip install mne"):
        eegkit.write(recording, fif.with_name("b.fif"))


def test_threads_use_mne_at_once_in_silence_and_keep_their_own_warnings(fif, capsys):
    broken = fif.with_name("b.fif")
    broken.write_bytes(fif.read_bytes()[:-9000])
    filters, level = list(warnings.filters), mne.utils.logger.level

    def told(number):
        recording = MneReader().read([fif, broken][number % 2])
        if not recording.warnings:
            eegkit.write(recording.replace(dtype=np.float32), fif.with_name(f"{number}.fif"))
        with pytest.raises(RuntimeWarning):  # Warnings are errors in tests, and another thread must not take this one.
            warnings.warn("not from MNE", RuntimeWarning, stacklevel=1)
        return recording.warnings

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(told, range(8)))
    assert found[1]
    assert found == [(), told(1)] * 4
    assert (warnings.filters, mne.utils.logger.level, capsys.readouterr()) == (filters, level, ("", ""))
