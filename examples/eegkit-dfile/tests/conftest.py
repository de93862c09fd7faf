import struct

import pytest


@pytest.fixture
def dfile(tmp_path):
    """Writes (channels, samples) cells as a D-file, by default at 4 counts per microvolt around the count 100."""

    def write(cells, records=None, *, flags=0b1000, auxiliary=0, records_last=False):
        chain = b"".join(code + struct.pack("<H", len(body)) + body for code, body in (records or {}).items())
        parts = [chain + b"\0\0" if records else b"", cells.T.tobytes()]
        first, second = reversed(parts) if records_last else parts
        first += bytes(-len(first) % 16)
        places = (2, 2 + len(first) // 16)
        data_at, records_at = places if records_last else reversed(places)
        head = b"EASREC".ljust(15) + (b"R" if cells.dtype.kind == "f" else b"D")
        head += struct.pack("<BBHI", len(cells), auxiliary, 1000, cells.shape[1])
        head += struct.pack("<BBh", flags | {1: 1, 2: 2, 4: 3}[cells.itemsize], 4, 100)
        head += struct.pack("<HH", data_at, records_at if records else 0)
        path = tmp_path / "night.d"
        path.write_bytes(head + first + second)
        return path

    return write
