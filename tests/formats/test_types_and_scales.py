"""What every reader's result is checked for: channels of unknown kind, and amplitudes that EEG cannot have."""

import json

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import eegkit
from eegkit import EegkitError, EegkitWarning
from tests.formats import builders, rare_builders
from tests.formats.builders import counts, read_quietly
from tests.reference.depth import TEN_TWENTY

CAP = TEN_TWENTY.split()


def edf(folder, names, **options):
    return builders.edf(folder, dict(zip(names, counts(len(names), 400, most=40), strict=True)), 4, **options)


def others(recording):
    return {channel.name: channel.type for channel in recording.channels if channel.type != "eeg"}


def numbered(stem, count):
    return [f"{stem}{number}" for number in range(1, count + 1)]


@pytest.mark.parametrize(
    ("cap", "unknown"),
    [
        (CAP, ["POL E", "Sonde"]),
        (CAP, numbered("X", 7)),
        ([*CAP, "C3P"], ["IO1", "IO2"]),
        (["C3-M2", "C4-M1"], ["Gurt"]),
        (["EEG", "EEG(sec)"], ["Gurt", "Lage", "Licht"]),
        (numbered("E", 64), ["Gurt"]),
        ([f"EEG {name}-REF" for name in CAP], [f"EEG {number}-REF" for number in range(26, 31)]),
        (["F3-M2", "C4-M1", "O1-M2", "Fpz-Cz"], ["Gurt", "Lage"]),
        ([*CAP, "CB1", "Sp2", "FT11", "LM", "VREF", "C3A2", *numbered("LA", 8)], ["Sonde"]),
    ],
)
def test_an_unknown_name_among_named_electrodes_is_set_aside_with_a_warning(tmp_path, cap, unknown):
    with pytest.warns(EegkitWarning, match=f"unknown names.*: {unknown[0]}"):
        recording = eegkit.read(edf(tmp_path, cap + unknown))
    assert others(recording) == dict.fromkeys(unknown, "misc")


@pytest.mark.parametrize(
    "names",
    [
        [*numbered("A", 32), *numbered("B", 32), *numbered("C", 32)],
        [*numbered("E", 32), "Cz"],
        [*numbered("T", 10), *numbered("F", 10), *numbered("H", 8), *numbered("X", 8), *numbered("L'", 8)],
        ["left", "right", "Cz"],
    ],
)
def test_numbered_sensors_and_depth_contacts_stay(tmp_path, names):
    assert others(eegkit.read(edf(tmp_path, names))) == {}


def test_the_users_type_ends_the_doubt(tmp_path):
    recording = eegkit.read(edf(tmp_path, [*CAP, "Sonde"]), types={"Sonde": "eeg"})
    assert eegkit.apply(recording, "reference-avg").history[-1].findings["scalp_channels_in_mean"] == 20


@pytest.mark.parametrize("unknown", [["Sonde"], numbered("LA", 8)])
def test_an_unknown_name_of_the_type_eeg_enters_no_average_in_silence(unknown):
    recording = eegkit.from_array(counts(19 + len(unknown), 500, most=40), 100, CAP + unknown, "eeg")
    with pytest.warns(EegkitWarning, match=f"unknown names entered the mean.*: {unknown[0]}"):
        eegkit.apply(recording, "reference-avg")


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("spare_inputs.edf", dict.fromkeys(numbered("BIP", 4), "misc")),
        ("legs.edf", {"L Leg": "emg", "R Leg": "emg"}),
        ("large_offset.edf", {"POL $A1": "misc"}),
    ],
)
def test_real_spare_inputs_are_typed_by_name(shared, file, expected):
    assert others(eegkit.read(shared / "data/wild" / file)) == expected


def test_spare_inputs_do_not_spoil_the_average(shared):
    recording = read_quietly(shared / "data/wild/chtypes_edf.edf")
    assert eegkit.apply(recording, "reference-avg").get(channels="EEG Cz-Ref").std() < 30


def test_info_lists_each_channel_with_the_reason_for_its_type(tmp_path, command):
    path = edf(tmp_path, [*CAP, "EKG1", "Sonde", "X"])
    with pytest.warns(EegkitWarning):
        assert eegkit.read(path).channels[-2].type_reason == "an unknown name among known electrodes"
    lines = [" ".join(line.split()) for line in command("info", path, "--channels", "--type", "X=emg").out.splitlines()]
    assert lines[18:] == [
        "O2 eeg uV a voltage, and its name shows no other type",
        "EKG1 ecg uV its name contains 'EKG'",
        "Sonde misc uV an unknown name among known electrodes",
        "X emg uV you set it",
    ]
    assert json.loads(command("info", path, "--json").out)["channels"][19]["type_reason"] == "its name contains 'EKG'"


@pytest.mark.parametrize(
    ("unit", "words", "scale"), [("mV", "large", 1e-3), ("V", "large", 1e-6), ("nV", "small", 1e3)]
)
def test_a_wrong_unit_is_warned_of_with_the_option_that_mends_it(tmp_path, unit, words, scale):
    path = edf(tmp_path, CAP, unit=unit)
    with pytest.warns(EegkitWarning, match=f"far too {words} for EEG.*unit is wrong.*scale={scale:g} "):
        eegkit.read(path)
    assert_allclose(eegkit.read(path, scale=scale).get(), counts(19, 400, most=40), rtol=1e-6)
    with pytest.raises(EegkitError, match="should be a factor"):
        eegkit.read(path, scale=0)


def test_a_wrong_layout_is_warned_of(tmp_path):
    path = builders.brainvision(tmp_path, counts(3, 900, most=40), dtype="<f4")
    (samples := path.with_suffix(".eeg")).write_bytes(np.random.default_rng(0).bytes(samples.stat().st_size))
    with pytest.warns(EegkitWarning, match="no amplifier records.*layout"):
        eegkit.read(path)


def test_offsets_drifts_flat_channels_and_an_artifact_are_no_wrong_scale(tmp_path):
    samples = counts(4, 5000, most=20) + 300_000 + 100.0 * np.arange(5000)
    samples[:, :3000] += counts(4, 3000)
    samples[:2] = 0
    assert eegkit.read(builders.brainvision(tmp_path, samples, dtype="<f4")).warnings == ()


def test_a_real_file_that_says_millivolts_and_holds_microvolts(shared):
    with pytest.warns(EegkitWarning, match=r"scale=0\.001 "):
        eegkit.read(shared / "data/clinical/ifcn6_sampleInput.edf")


@builders.FULL_RANGE
def test_signalplant_is_divided_by_its_attribute_unit_even_while_the_user_has_it_open(tmp_path):
    expected = eegkit.read(path := rare_builders.signalplant(tmp_path)).get()
    with h5py.File(path, "r+") as file:
        file.attrs["unit"] = np.float32(4)
    for mode in ("r", "r+"):
        with h5py.File(path, mode):
            assert_allclose(eegkit.read(path).get(), expected / 4)
