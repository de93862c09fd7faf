"""A channel that is named like a type must not hide the others of that type from a step's defaults."""

import numpy as np
import pytest

import eegkit


def noise(names, types=None):
    return eegkit.from_array(np.random.default_rng(0).normal(0, 20, (len(names), 5000)), 250, names, types)


@pytest.mark.filterwarnings("ignore:regress-eog. the EOG also records")
def test_regress_eog_takes_all_eye_channels():
    assert eegkit.apply(noise(["Fz", "eog", "HEOG"]), "regress-eog").history[0].findings["eog"] == ["eog", "HEOG"]


def test_bad_channels_judges_all_brain_channels():
    assert eegkit.apply(noise(["eeg", "Cz", "Pz"]), "bad-channels").history[0].findings["judged"] == 3


def test_qrs_tries_all_ecg_channels():
    x = noise(["ecg", "ECG2"]).get()
    x[1] += 1000 * np.exp(-(((np.arange(5000) % 210 - 100) / 3) ** 2))
    found = eegkit.apply(eegkit.from_array(x, 250, ["ecg", "ECG2"]), "qrs").history[0].findings
    assert (found["channel"], found["beats"]) == ("ECG2", 24)
