"""Derivations, equidistant caps and grids: what a name does and does not say."""

import csv

import numpy as np
import pytest

import eegkit
from eegkit import EegkitError, EegkitWarning


def named(names, types=None):
    rng = np.random.default_rng(0)
    return eegkit.from_array(rng.normal(0, 20, (len(names), 3000)) + rng.normal(0, 30, 3000), 250, names, types)


def numbered(stem, first, last):
    return [f"{stem}{number}" for number in range(first, last + 1)]


def test_derivations_alone_get_no_average(shared):
    recording = eegkit.read(shared / "data/wild/two_bipolar.edf")
    with pytest.warns(EegkitWarning, match="bipolar derivations.*Nothing was changed"):
        np.testing.assert_array_equal(eegkit.apply(recording, "reference-avg").get(), recording.get())


def test_a_derivation_stays_out_of_the_mean():
    recording = named([f"EEG {name}" for name in ("Fz", "Cz", "Pz", "C3-A2", "C4-A1", "A2-A1")])
    result, samples = eegkit.apply(recording, "reference-avg"), recording.get()
    np.testing.assert_allclose(result.get(), np.vstack([samples[:5] - samples[:5].mean(axis=0), samples[5:]]))
    assert result.history[0].findings["derivations_left_as_they_are"] == ["EEG A2-A1"]


def test_the_mean_of_three_channels_is_warned_of():
    with pytest.warns(EegkitWarning, match="mean of only 3 channels"):
        eegkit.Pipeline.load("scalp").run(named(["Fz", "Cz", "Pz"]))


def test_an_equidistant_cap_gets_one_mean(shared):
    recording = eegkit.read(shared / "data/wild/equidistant_cap.vhdr")
    for result in (eegkit.apply(recording, "reference-avg"), eegkit.Pipeline.load("scalp").run(recording)):
        assert result.history[-1].findings["scalp_channels_in_mean"] == 41
    with pytest.raises(EegkitError, match="no depth contacts"):
        eegkit.Pipeline.load("ieeg").run(recording)


@pytest.mark.parametrize(
    "study",
    [
        "filtered_speech_sub-cm4",
        "filtered_speech_sub-ir05",
        "filtered_speech_sub-jh17",
        "visual_sub-01",
        "visual_multimodal_sub-som682",
    ],
)
def test_the_preset_takes_untyped_grids_for_contacts_and_says_so(shared, study):
    with (shared / f"data/ieeg/names/ieeg_{study}.tsv").open(encoding="utf-8-sig") as file:
        rows = list(csv.reader(file, delimiter="\t"))[1:]
    with pytest.warns(EegkitWarning, match="treated as intracranial contacts"):
        result = eegkit.Pipeline.load("ieeg").run(named([row[0] for row in rows]))
    (estimate,) = result.history[-1].findings["estimates"]
    assert estimate["channels"] == sum(row[1] in ("ECOG", "SEEG") for row in rows)


def test_a_grid_beside_shafts_is_not_left_out():
    names = [name for shaft in "ABC" for name in numbered(f"L{shaft}", 1, 12)] + numbered("G", 1, 32) + ["Fz", "Cz"]
    with pytest.warns(EegkitWarning, match="32 channels that the file calls eeg"):
        assert eegkit.Pipeline.load("ieeg").run(named(names)).history[-1].findings["estimates"][0]["channels"] == 68


@pytest.mark.parametrize(("stem", "first", "kind"), [("G", 1, "ecog"), ("TG", 49, "eeg"), ("", 1, "eeg")])
def test_pairs_end_with_a_grids_row(stem, first, kind):
    names = numbered(stem, first, first + 5)
    result = eegkit.apply(named(names, kind), "bipolar", grids={stem: [2, 3]})
    assert [c.name for c in result.channels] == [f"{names[a]}-{names[a + 1]}" for a in (0, 1, 3, 4)]


def test_on_a_grid_the_laplacian_has_four_neighbours():
    recording = named(numbered("G", 1, 9), "ecog")
    samples, result = recording.get(), eegkit.apply(recording, "laplacian", grids={"G": [3, 3]}).get()
    np.testing.assert_allclose(result[4], samples[4] - samples[[1, 3, 5, 7]].mean(axis=0))
    np.testing.assert_allclose(result[2], samples[2] - samples[[1, 5]].mean(axis=0))


@pytest.mark.parametrize(("grids", "message"), [({"H": [3, 3]}, "no contact belongs"), ({"G": [2, 4]}, "do not fit")])
def test_a_grid_that_does_not_fit_is_refused(grids, message):
    with pytest.raises(EegkitError, match=message):
        eegkit.apply(named(numbered("G", 1, 9), "ecog"), "bipolar", grids=grids)
