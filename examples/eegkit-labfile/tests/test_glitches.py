import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit.testing import check_step

TIME = np.arange(20_000) / 1000
WAVE = 50 * np.sin(2 * np.pi * 10 * TIME)
GLITCHES = np.zeros_like(WAVE)
GLITCHES[[0, 700, 15_000, -1]] = [900, -2000, 600, 900]


def test_it_keeps_the_rules():
    assert check_step("mend-glitches").history[-1].findings == {"samples_mended": 0}


def test_glitches_go_and_all_else_stays():
    recording = eegkit.from_array([WAVE + GLITCHES] * 2, 1000, ["Cz", "ECG"])
    clean = check_step("mend-glitches", recording)
    eeg, ecg = clean.get()
    assert_allclose(eeg, WAVE, atol=4)
    assert_array_equal(eeg[GLITCHES == 0], WAVE[GLITCHES == 0])
    assert_array_equal(ecg, WAVE + GLITCHES)
    assert clean.history[-1].findings == {"samples_mended": 4}


@pytest.mark.parametrize(
    "signal",
    [5000 * np.exp(-abs(TIME - 3) / 0.002), 2000 * np.sin(2 * np.pi * 250 * TIME), 3000.0 * (TIME > 3)],
    ids=["sharp spike", "fast ripple", "step"],
)
def test_steep_signal_is_no_glitch(signal):
    assert_array_equal(eegkit.apply(eegkit.from_array(signal, 1000, ["Cz"]), "mend-glitches").get()[0], signal)


def test_a_recording_without_brain_channels_is_refused():
    with pytest.raises(eegkit.EegkitError, match="no channel is of the types"):
        eegkit.apply(eegkit.from_array(WAVE, 1000, ["ECG"]), "mend-glitches")


def test_the_config_cleans_a_file_on_the_command_line(labfile, tmp_path):
    source = labfile(np.rint([4 * (WAVE + GLITCHES + 1000)]).astype("<i2"))
    config, output = Path(__file__).parents[1] / "clean.toml", tmp_path / "clean.parquet"
    printed = subprocess.check_output([sys.executable, "-m", "eegkit", "run", config, source, "-o", output], text=True)
    assert "samples mended: 4" in printed
    clean = eegkit.read(output)
    assert clean.channels[0].type == "seeg"
    assert_allclose(clean.get()[0, 5000:-4000], WAVE[5000:-4000], atol=1)
