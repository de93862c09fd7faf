import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegkit
from eegkit import Channel, EegkitError
from eegkit.plugin import decode_text, make_channels, microvolts_per

NAMES = {
    "eeg": [
        "Fp1",
        "EEG Fp1-Ref",
        "E257",
        "VREF",
        "L'10",
        "HR1",
        "ACC2",
        "LOC 3",
        "ROC'4",
        "Temp1",
        "Temporal 2",
        "LAT1",
        "LAT-2",
        "MAG3",
        "POS 4",
        "PHO2",
        "EEG C3-LE",
    ],
    "ecg": ["ECG", "EKG1", "ECG EKG-Ref", "EEG EKG1-REF", "ecg_II", "ECGleft"],
    "eog": ["VEOG", "HEOGli", "VEOGo", "IEOG", "EOG horizontal", "LOC-A2", "E1-M2", "EEG ROC-REF"],
    "emg": ["EMG-Leg", "Chin1", "LEMG", "EMGchin", "L Leg", "RLeg", "Leg/L", "LAT", "Submental"],
    "loop": ["CWL1", "CW1", "cwl 4", "Loop2"],
    "resp": ["EEG Effort-Ref", "Resp. Temperature", "Airflow", "PTAF"],
    "stim": ["Status", "STI 014", "Trigger", "DIG DTRIG", "TTL1", "DIN1", "MarkerIndex", "PHO"],
    "misc": [
        "DC01",
        "POL DC02",
        "SaO2 X9",
        "Body Position",
        "Temp rectal",
        "HR",
        "ACC X",
        "PPG",
        "PulseOx",
        "POL $A1",
        "BIP1",
        "Erg1",
        "Plet",
        "Accel Channel 0",
        "AccZ",
        "x_dir",
        "GYROX",
        "Packet Counter",
        "MKR1+",
        "EX1",
        "DIF3",
        "Alpha_TP9",
        "HSI_AF7",
        "POW.AF3.Theta",
        "AF3_Q",
        "EEG1_Off",
        "OX stat",
        "H.R.",
    ],
    "seeg": ["SEEG A1"],
    "ecog": ["ECoG G12"],
}


@pytest.mark.parametrize(("kind", "names"), NAMES.items())
def test_types_are_told_from_common_names(kind, names):
    assert {channel.name: channel.type for channel in make_channels(names)} == dict.fromkeys(names, kind)


@pytest.mark.parametrize(
    ("file", "others"),
    [
        ("eeg/Subject00_1.edf", {"ecg": 1}),
        ("eeg/eeg_burst_eg.edf", {"ecg": 1, "resp": 1}),
        ("ieeg/sample_seeg.edf", {"ecg": 2, "misc": 8}),
        ("formats/edf/chtypes_edf.edf", {"ecg": 2, "misc": 8}),
        ("formats/edf/test.bdf", {"eog": 3, "misc": 3, "stim": 1}),
        ("formats/brainvision/test_old_layout_latin1_software_filter.vhdr", {"eog": 4}),
        ("formats/brainvision/Analyzer_nV_Export.vhdr", {}),
    ],
)
def test_real_names_leave_only_brain_channels_as_eeg(shared, file, others):
    types = [c.type for c in make_channels(mne.io.read_raw(shared / "data" / file, verbose="error").ch_names)]
    assert {kind: types.count(kind) for kind in types if kind != "eeg"} == others


def test_the_files_type_beats_the_name_and_only_voltages_pass_for_eeg():
    made = make_channels(["ECG", "X1", "X2"], ["mV", "%", "µV"], ["EEG", None, None])
    assert [(c.type, c.unit) for c in made] == [("eeg", "uV"), ("misc", "%"), ("eeg", "uV")]


def test_voltage_units_are_known_in_their_spellings():
    factors = {"V": 1e6, " mV ": 1e3, "µV": 1, "\u03bcV": 1, "UV": 1, "microvolts": 1, "nV": 1e-3, "µS": None, "": None}
    assert {unit: microvolts_per(unit) for unit in factors} == factors


@given(st.lists(st.sampled_from(["", " ", "a", "a ", "a-0", "a-1", "a-0-0", "ch1", "ch2", "b"]), min_size=1))
def test_names_become_unique_and_those_that_were_stay(names):
    made = [channel.name for channel in make_channels(names)]
    assert len(set(made)) == len(names)
    assert "b" not in names or names.count("b") > 1 or made[names.index("b")] == "b"


def test_an_override_by_name_beats_one_by_type(table, registry):
    recording = eegkit.read(table, types={"fz": "EOG", "eeg": "seeg"}, registry=registry)
    assert [channel.type for channel in recording.channels] == ["eog", "seeg", "ecg"]


@pytest.mark.parametrize(
    ("types", "message"),
    [
        ({"Fzz": "eog"}, "Did you mean 'Fz'"),
        ({"Fz": "seg"}, "Did you mean 'seeg'"),
        ("seeg", "must map"),
        ({9: "eog"}, "no channel"),
    ],
)
def test_a_wrong_override_is_explained(table, registry, types, message):
    with pytest.raises(EegkitError, match=rf"in\.tab: .*{message}"):
        eegkit.read(table, types=types, registry=registry)


def test_an_unmeasured_position_is_none_and_a_flat_one_is_refused():
    assert Channel("a", position=np.full(3, np.nan)).position is None
    with pytest.raises(EegkitError, match="x, y and z"):
        Channel("a", position=(1, 2))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(encoding, newline):
    assert decode_text(f"unit=µV{newline}Größe".encode(encoding)) == "unit=µV\nGröße"


def test_a_line_in_another_encoding_does_not_garble_the_rest():
    assert decode_text("Réf\n".encode() + "# µV".encode("cp1252")) == "Réf\n# µV"
    assert decode_text("Réf, ".encode() + "µV".encode("cp1252")) == "Réf, µV"
