import json

import pytest


@pytest.fixture
def labfile(tmp_path):
    """Writes (channels, samples) counts at 1 kHz and 4 counts per microvolt."""

    def write(counts, **fields):
        header = {"rate": 1000, "names": ["Fp1", "EKG", "O1"][: len(counts)], "microvolts_per_count": 0.25} | fields
        path = tmp_path / "night.lab"
        path.write_bytes(b"LABFILE1\n" + json.dumps(header).encode() + b"\n" + counts.astype("<i2").T.tobytes())
        return path

    return write
