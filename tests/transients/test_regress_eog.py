import numpy as np
import pytest

import eegkit
from benchmarks.scenes import transients as scene

pytestmark = pytest.mark.filterwarnings("ignore:regress-eog. the EOG also records")
RATE = 200
TRUTH = scene.background(4, 90, RATE)
WEIGHTS = np.array([[0.5, 0.2], [0.3, -0.3], [0.1, 0], [0, 0]])
NAMES = ["Fp1", "Fp2", "Cz", "Oz", "VEOG", "HEOG", "ECG"]


def samples():
    rng = np.random.default_rng(0)
    eyes = np.array([np.convolve(rng.random(TRUTH.shape[1]) < 0.002, 300 * np.hanning(70), "same") for _ in range(2)])
    eyes -= eyes.mean(1, keepdims=True)
    return np.vstack([TRUTH + WEIGHTS @ eyes, eyes, eyes[0]])


def regress(data, **parameters):
    return eegkit.apply(eegkit.from_array(data, RATE, NAMES), "regress-eog", **parameters)


def test_eye_artifacts_go_and_other_channels_stay():
    dirty = samples()
    result = regress(dirty)
    assert "changes evoked responses" in result.warnings[0]
    assert scene.score(TRUTH, dirty[:4], result.get()[:4]) < 0.005
    np.testing.assert_array_equal(result.get()[4:], dirty[4:])
    assert result.history[0].findings["most_affected"] == "Fp1"
    np.testing.assert_array_equal(result.get(123, 456, ["Cz", "VEOG"]), result.get()[[2, 4], 123:456])


def test_offsets_drift_mains_and_pauses_do_not_bias_the_weights():
    dirty, time = samples(), np.arange(TRUTH.shape[1]) / RATE
    dirty += 9000 + 20 * time + 200 * np.sin(2 * np.pi * 50 * time) + 5000 * (time >= 45.5)
    paused = eegkit.from_array(dirty, RATE, NAMES).replace(
        segments=[eegkit.Segment(0, 9100), eegkit.Segment(9100, len(time), 60)]
    )
    result = eegkit.apply(paused, "regress-eog")
    np.testing.assert_allclose(list(result.history[0].findings["weights"].values()), WEIGHTS, atol=0.025)
    np.testing.assert_allclose(result.get().mean(1), dirty.mean(1))


def test_missing_samples_do_not_spread():
    dirty = samples()
    dirty[0, 50:60] = dirty[4, 7000:7010] = dirty[3] = np.nan
    with pytest.warns(eegkit.EegkitWarning, match="Oz: too many samples are missing"):
        result = regress(dirty).get()
    np.testing.assert_array_equal(np.isnan(result), np.isnan(dirty))
    assert scene.score(TRUTH[:3, 60:], dirty[:3, 60:], result[:3, 60:]) < 0.01


@pytest.mark.parametrize("second", [lambda first: 2 * first, lambda first: 3.3, lambda first: np.nan])
def test_a_repeated_flat_or_missing_eye_channel_adds_nothing(second):
    dirty = samples()
    dirty[5] = second(dirty[4])
    np.testing.assert_allclose(regress(dirty).get()[:4], regress(dirty, eog="VEOG").get()[:4], atol=1e-6)


def test_an_eeg_channel_can_stand_in_for_the_eog():
    dirty = samples()
    changed = (regress(dirty, eog="Fp1").get() != dirty).any(1)
    assert changed.tolist() == [False, True, True, True, False, False, False]


def test_misfits_are_explained():
    with pytest.raises(eegkit.EegkitError, match="no EOG channel"):
        eegkit.apply(scene.as_recording(TRUTH), "regress-eog")
    with pytest.raises(eegkit.EegkitError, match="are eye channels"):
        regress(samples(), channels="eog")
    with pytest.raises(eegkit.EegkitError, match="nothing can be fitted"):
        regress(samples() * (np.arange(7) < 4)[:, None])
