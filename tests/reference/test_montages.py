"""Shafts from names, bipolar, laplacian and reference-channels."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError, EegkitWarning, Event
from tests.reference.depth import TEN_TWENTY, findings, named, names_of


def pairs_of(names, types=None, **parameters):
    return " ".join(names_of(eegkit.apply(named(names, types), "bipolar", **parameters)))


def shafts_of(names, **parameters):
    return findings(eegkit.apply(named(names), "reference-avg", **parameters)).get("shafts", [])


def series(shaft, count):
    return [f"{shaft}{number}" for number in range(1, count + 1)]


def test_a_shaft_name_inside_another_gives_each_pair_once_and_never_crosses():
    assert pairs_of("A1 LA1 A'1 A2 LA2 A'2 LA3 A3 A'3") == "A1-A2 A2-A3 LA1-LA2 LA2-LA3 A'1-A'2 A'2-A'3"


@given(
    st.lists(st.sampled_from(["A", "A'", "LA", "F3C", "F1OF", "a", "OF", "Ö"]), min_size=1, max_size=4, unique=True),
    st.sampled_from(["{}{}", "{}_{}", "{} {}", "{}{:02}", "EEG {}{}-Ref", "POL {}{}", "SEEG {}{}-G2", "{}-{}"]),
    st.randoms(use_true_random=False),
)
def test_contacts_pair_by_number_whatever_their_order_and_spelling(shafts, form, random):
    contacts = [(shaft, number) for shaft in shafts for number in range(1, 12)]
    random.shuffle(contacts)
    data = np.array([[100 * shafts.index(shaft) + number**2] for shaft, number in contacts])
    result = eegkit.apply(named([form.format(*contact) for contact in contacts], data=data), "bipolar")
    assert result.get()[:, 0].tolist() == [n**2 - (n + 1) ** 2 for n in range(1, 11)] * len(shafts)
    assert sorted(findings(result)["shafts"]) == sorted(shafts)


def test_a_missing_contact_is_not_bridged_unless_the_shaft_is_listed():
    with pytest.warns(EegkitWarning, match="missing between B3 and B5"):
        assert pairs_of("B1 B2 B3 B5 B6") == "B1-B2 B2-B3 B5-B6"
    assert pairs_of("B1 B2 B3 B5 B6", shafts={"B": ["B1", "B2", "B3", "B5", "B6"]}) == "B1-B2 B2-B3 B3-B5 B5-B6"


def test_a_repeated_label_is_no_shaft_of_its_own_and_pairs_with_nothing():
    with pytest.warns(EegkitWarning) as caught:
        assert pairs_of("B1 B2 B3 B4 B4") == "B1-B2 B2-B3"
    assert "name the same contact, so they have no neighbours: B4-0, B4-1" in str(caught[0].message)


def test_other_channels_keep_their_labels_and_samples():
    recording = named(["EEG B1-Ref", "1 Impedance", "EEG B2-Ref", "EEG B3-Ref", "DC01", "DC02", "EKG1"])
    result = eegkit.apply(recording, "bipolar")
    assert names_of(result) == ["B1-B2", "B2-B3", "1 Impedance", "DC01", "DC02", "EKG1"]
    assert_array_equal(result.get()[2:], recording.get()[[1, 4, 5, 6]])
    assert names_of(eegkit.apply(recording, "laplacian")) == names_of(recording)


@pytest.mark.filterwarnings("ignore:reference-avg. the mean of only")
@pytest.mark.parametrize(
    ("names", "shafts"),
    [
        (TEN_TWENTY.split(), []),
        ([*TEN_TWENTY.split(), "T1", "T2", "A1", "A2", *series("X", 4)], []),
        ([*series("F", 8), *series("C", 6), *series("FC", 6), "Fz", "Cz"], []),
        (series("E", 20), []),
        ([*series("A", 32), *series("B", 32)], []),
        ([f"EEG {number:03}" for number in range(1, 9)], []),
        ([*series("F", 8), *series("T", 8)], ["F", "T"]),
        ([*series("E", 8), *series("F", 8), *series("O", 8), "Fz", "Cz"], ["E", "F", "O"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*unknown names entered the mean")
def test_caps_are_told_from_shafts(names, shafts):
    assert shafts_of(names) == shafts


def test_the_user_overrides_type_and_shaft():
    assert pairs_of("E1 E2 E3", "seeg") == "E1-E2 E2-E3"
    assert pairs_of("tip mid B1 B2 B3", shafts={"X": ["mid", "tip"]}) == "mid-tip B1-B2 B2-B3"
    assert shafts_of(series("A", 16), shafts={}) == []


def test_a_grid_is_not_silently_taken_for_a_line():
    with pytest.warns(EegkitWarning, match="If it is a grid"):
        pairs_of(series("G", 16), "ecog")


def test_the_real_depth_file_gives_the_pairs_of_its_six_shafts(shared):
    recording = eegkit.read(shared / "data/ieeg/sample_seeg.edf")
    result = eegkit.apply(recording, "bipolar")
    sizes = {"L'": 14, "N'": 12, "F'": 14, "O'": 16, "G'": 16, "X'": 16}
    assert names_of(result)[:82] == [f"{a}-{b}" for item in sizes.items() for a, b in pairwise(series(*item))]
    assert_array_equal(result.get(channels="L'8-L'9"), -np.diff(recording.get(channels=["L'8", "L'9"]), axis=0))


@pytest.mark.parametrize(
    ("chains", "expected"),
    [
        (
            "longitudinal",
            "Fp1-F7 F7-T3 T3-T5 T5-O1 Fp2-F8 F8-T4 T4-T6 T6-O2 Fp1-F3 F3-C3 C3-P3 P3-O1 Fp2-F4 F4-C4 C4-P4 P4-O2 "
            "Fz-Cz Cz-Pz",
        ),
        (
            "transverse",
            "F7-Fp1 Fp1-Fp2 Fp2-F8 F7-F3 F3-Fz Fz-F4 F4-F8 T3-C3 C3-Cz Cz-C4 C4-T4 T5-P3 P3-Pz Pz-P4 P4-T6 "
            "T5-O1 O1-O2 O2-T6",
        ),
    ],
)
def test_the_scalps_chains_take_old_and_new_names_in_any_case(chains, expected):
    def modern(text):
        return text.replace("T3", "T7").replace("T4", "T8").replace("T5", "P7").replace("T6", "P8").upper()

    assert pairs_of([f"EEG {name}-Ref" for name in TEN_TWENTY.split()], chains=chains) == expected
    assert pairs_of(modern(TEN_TWENTY), chains=chains) == modern(expected)


def test_a_chain_is_not_bridged():
    with pytest.warns(EegkitWarning, match="the chains lack C3"):
        assert "F3-P3" not in pairs_of(TEN_TWENTY.replace("C3", ""))


def test_listed_pairs_inherit_marks_and_events():
    events = [Event(1, "all"), Event(2, "spike", channels=("EEG T3",)), Event(3, "pop", channels=("O1",))]
    recording = named(["EEG T3", "Cz", "Pz", "O1"], bad="Pz").replace(events=events)
    result = eegkit.apply(recording, "bipolar", pairs=[["t7", "Cz"], ["Pz", "Cz"]])
    assert [(c.name, c.bad) for c in result.channels] == [("T3-Cz", False), ("Pz-Cz", True)]
    assert_array_equal(result.get(), recording.get()[[0, 2]] - recording.get()[1])
    assert [(event.label, event.channels) for event in result.events] == [("all", ()), ("spike", ("T3-Cz",))]


def test_the_laplacian_of_a_shaft_takes_both_neighbours_and_no_bad_one():
    recording = named("B2 B1 B3 B4 B5 B6", bad="B4")
    b2, b1, b3, b4, b5, b6 = recording.get()
    expected = [b2 - (b1 + b3) / 2, b1 - b2, b3 - b2, b4 - (b3 + b5) / 2, b5 - b6, b6 - b5]
    assert_allclose(eegkit.apply(recording, "laplacian").get(), expected, atol=1e-12)


def test_the_laplacian_marks_a_contact_that_it_cannot_serve():
    recording = named("B1 B2 B3 B4 B6")
    with pytest.warns(EegkitWarning) as caught:
        result = eegkit.apply(recording, "laplacian")
    assert "were marked bad: B6" in str(caught[-1].message)
    assert [channel.bad for channel in result.channels] == [False] * 4 + [True]


def test_the_scalps_laplacian_is_hjorths():
    result = eegkit.apply(named(TEN_TWENTY, data=np.eye(19)), "laplacian")
    weights = dict(zip(TEN_TWENTY.split(), result.get(channels="Cz")[0].round(9), strict=True))
    assert {name: w for name, w in weights.items() if w} == {"Cz": 1} | dict.fromkeys(["Fz", "C3", "C4", "Pz"], -0.25)
    assert_allclose(result.get().sum(1), 0, atol=1e-12)


def test_linked_ears_are_found_by_name():
    recording = named(["EEG Cz-Ref", "EEG A1-Ref", "EEG A2-Ref", "ECG"])
    data = recording.get()
    expected = np.vstack([data[:3] - data[1:3].mean(0), data[3]])
    assert_allclose(eegkit.apply(recording, "reference-channels").get(), expected)


def test_an_ear_that_was_the_recorded_reference_need_not_be_in_the_file():
    cz, pz, a1, a2 = np.random.default_rng(0).normal(size=(4, 50))
    result = eegkit.apply(named("Cz Pz A2", data=[cz, pz, a2] - a1), "reference-channels", recorded_reference="A1")
    assert_allclose(result.get(), [cz, pz, a2] - (a1 + a2) / 2, atol=1e-12)


def test_a_white_matter_contact_serves_the_contacts_and_a_later_average_restores_it():
    recording = named("B1 B2 B3 B4 Cz")
    data, result = recording.get(), eegkit.apply(recording, "reference-channels", reference="B3")
    assert_allclose(result.get(), np.vstack([data[:4] - data[2], data[4]]))
    restored = eegkit.apply(result, "reference-avg", channels="seeg")
    assert_allclose(restored.get()[:4], data[:4] - data[:4].mean(0), atol=1e-12)


@pytest.mark.parametrize(
    ("names", "method", "parameters", "message"),
    [
        ("Fp1-F7 F7-T3 T3-T5", "bipolar", {}, "may be bipolar already"),
        ("B1 B2 B3", "bipolar", {"pairs": [["B1", "B1"]]}, "is repeated or is not a valid pair"),
        ("B1 B2 B3", "bipolar", {"pairs": [["B1", "B2", "B3"]]}, "is repeated or is not a valid pair"),
        ("B1 B2 B3", "bipolar", {"pairs": [["B1", "B7"]]}, "no channel 'B7'"),
        ("B1 B2 B2", "bipolar", {"pairs": [["B1", "B2"]]}, "any of B2-0, B2-1"),
        ("B1 B2 B3", "bipolar", {"shafts": {"X": ["B1", "B2"], "Y": ["B2"]}}, "'B2' appears 2 times"),
        ("B1 B2 EKG", "bipolar", {"shafts": {"X": ["B1", "EKG"]}}, "of type ecg"),
        ("left right", "laplacian", {}, "no channel has usable neighbours"),
        ("A1 A2 A3 A4", "reference-channels", {}, "no pair of ear electrodes"),
        ("Cz Pz Oz", "reference-channels", {"reference": "Oz"}, "'Oz' is marked bad"),
        ("Cz A1 A2", "reference-channels", {"channels": ["A1", "A2"]}, "nothing to re-reference"),
        ("Cz Pz", "reference-calc", {"per_shaft": True}, "no depth contacts"),
    ],
)
def test_misfits_are_refused(names, method, parameters, message):
    with pytest.raises(EegkitError, match=message):
        eegkit.apply(named(names, bad="Oz"), method, **parameters)


@pytest.mark.parametrize(
    ("more", "chains", "pairs"),
    [
        ([], "longitudinal", "Fp1-T3 T3-O1 Fp2-T4 T4-O2 Fp1-C3 C3-O1 Fp2-C4 C4-O2"),
        (["Cz"], "longitudinal", "Fp1-T3 T3-O1 Fp2-T4 T4-O2 Fp1-C3 C3-O1 Fp2-C4 C4-O2"),
        ([], "transverse", "Fp1-Fp2 T3-C3 C3-C4 C4-T4 O1-O2"),
        (["Cz"], "transverse", "Fp1-Fp2 T3-C3 C3-Cz Cz-C4 C4-T4 O1-O2"),
    ],
)
def test_the_reduced_montage_of_newborns_has_its_own_chains(more, chains, pairs):
    names = ["Fp1", "Fp2", "C3", "C4", "T3", "T4", "O1", "O2", *more]
    result = eegkit.apply(eegkit.from_array(np.eye(len(names)), 100, names), "bipolar", chains=chains)
    assert [channel.name for channel in result.channels] == pairs.split()
