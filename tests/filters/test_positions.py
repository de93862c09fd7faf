import numpy as np
import pytest

import eegkit
from eegkit.plugin import scalp_positions

RECORDING = eegkit.from_array(np.zeros((3, 10)), 100, ["EEG A1-Ref", "A2", "ECG"])


def positions(recording=RECORDING, **parameters):
    return [channel.position for channel in eegkit.apply(recording, "positions", **parameters).channels]


@pytest.mark.parametrize(
    "text",
    [
        "name\tx\ty\tz\tsize\nA1\t-0.085\t0\t0.01\tn/a\na2\t0.085\t0\t0.01\tn/a\nA3\tn/a\tn/a\tn/a\tn/a\n",
        "My cap\n\nA1 -85 0 10\nA2   85.0 0 10\n",
        "Z;Label;X;Y\r\n1,0;A1;-8,5;0\r\n1,0;A2;8,5;0\r\n",
        '"A1", -85, 0, 10\n"A2", 85, 0, 10',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_of_any_unit_and_dialect_give_metres(tmp_path, text, encoding):
    (tmp_path / "cap.txt").write_bytes(text.encode(encoding))
    *found, ecg = positions(file=str(tmp_path / "cap.txt"))
    np.testing.assert_allclose(found, [(-0.085, 0, 0.01), (0.085, 0, 0.01)])
    assert ecg is None


def test_a_standard_cap_places_numbered_electrodes():
    cap = eegkit.from_array(np.zeros((128, 10)), 100, [f"{row}{n}" for row in "ABCD" for n in range(1, 33)])
    places = scalp_positions(eegkit.apply(cap, "positions", cap="BioSemi128").channels)
    assert len(places) == 128
    assert places[0][2] > 0.95  # A1 is the vertex, and C17 is Fpz.
    assert places[80][1] > 0.95


def test_turned_axes_and_missing_electrodes_are_warned_of(tmp_path):
    cap = eegkit.from_array(np.zeros((7, 10)), 100, ["Fpz", "Oz", "T7", "T8", "Cz", "Fz", "Pz"])
    lines = [
        f"{name} {y} {-x} {z}" for name, (x, y, z) in zip(cap.channel_names, positions(cap, cap="10-20"), strict=True)
    ]
    (tmp_path / "cap.sfp").write_text("\n".join(lines[:-1]))
    with pytest.warns(eegkit.EegkitWarning) as heard:
        positions(cap, file=str(tmp_path / "cap.sfp"))
    assert ("no position for Pz" in str(heard[0].message), "axes" in str(heard[1].message)) == (True, True)


@pytest.mark.parametrize(
    ("text", "message"), [("A1 1 2 3\nA2 1 2", "line 2"), ("B1 1 2 3", "names none"), ("A1 1 2 3\nA1 1 2 4", "again")]
)
def test_faults_name_the_file(tmp_path, text, message):
    (tmp_path / "cap.txt").write_text(text)
    with pytest.raises(eegkit.EegkitError, match=f"cap.txt.*{message}"):
        positions(file=str(tmp_path / "cap.txt"))
