import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegkit
from eegkit import Channel, EegkitError, Event
from eegkit._core import pieces as host_pieces
from tests.host.kit import Scale, annotated, metadata, noise, registry_with

REGISTRY = registry_with()
V1 = Path(__file__).parent / "stores" / "v1.parquet"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.parquet"


def read(path):
    return eegkit.read(path, registry=REGISTRY)


def stored(recording, path):
    eegkit.write(recording, path, overwrite=True, registry=REGISTRY)
    return read(path)


def test_a_file_of_format_version_1_opens_whole():
    """Every release must pass this, with the file as it is."""
    recording, expected = read(V1), annotated()
    np.testing.assert_array_equal(recording.get(), expected.get() / 2, strict=True)
    assert metadata(recording) | {"history": ()} == metadata(expected)
    assert recording.start_time.utcoffset() == expected.start_time.utcoffset()
    assert recording.warnings == expected.warnings
    assert vars(recording.origin) == {
        "file": "scene.tab",
        "format": "table",
        "options": {"rate": 250.5},
        "fingerprint": "",
    }
    (entry,) = recording.history
    assert vars(entry) == {
        "method": "scale",
        "parameters": {"factor": 0.5, "channels": None, "sign": "same", "counts": []},
        "findings": {"runs": [{"start": 0, "gain": 0.5}]},
        "version": "0.1.0",
    }
    again = eegkit.Pipeline.load(V1, registry=REGISTRY).run(expected)
    np.testing.assert_array_equal(again.get(), recording.get())


def test_all_metadata_survives(path):
    recording = read(V1)
    again = stored(recording, path)
    assert (metadata(again), again.origin, again.warnings) == (
        metadata(recording),
        recording.origin,
        recording.warnings,
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(data=st.data())
def test_any_range_of_any_channels_reads_as_written(path, monkeypatch, dtype, data):
    monkeypatch.setattr(host_pieces, "_LONGEST_PIECE", data.draw(st.integers(1, 20)))
    recording = noise(data.draw(st.integers(1, 60)), dtype=dtype)
    again = stored(recording, path)
    for _ in range(4):
        start = data.draw(st.integers(0, recording.n_samples))
        asked = start, data.draw(st.integers(start, recording.n_samples)), data.draw(st.lists(st.integers(0, 2)))
        again.get(*asked)[:] = 0
        np.testing.assert_array_equal(again.get(*asked), recording.get(*asked), strict=True)


def test_extreme_values_keep_their_bits(path):
    data = np.array([[np.nan, np.inf, -np.inf, -0.0, 5e-324, 1.7e308, 0.1]])
    assert stored(eegkit.from_array(data, 1, ["a"]), path).get().tobytes() == data.tobytes()


ODD = st.sampled_from(["a", "A", "a.b", "a.b.c", "a.", ".", "0", "eeg", " a", '"', "__index_level_0__"])


@given(st.lists(ODD | st.text(min_size=1), min_size=1, max_size=5, unique=True), st.text())
def test_any_names_and_labels_survive(path, names, label):
    recording = noise(5, list("abcde")[: len(names)]).replace(
        channels=[Channel(name) for name in names], events=[Event(1, label, 0, names)]
    )
    again = stored(recording, path)
    assert metadata(again) == metadata(recording)
    for name in names:
        np.testing.assert_array_equal(again.get(channels=name), recording.get(channels=name))


def test_numpy_values_in_metadata_are_stored_as_plain_json(path):
    class Noting(Scale):
        name = "noting"

        def run(self, recording, context):
            context.note(a=np.nan, b=np.array([1, np.inf]), c=np.int64(3), d={1: (np.True_, np.float32(0.5))})
            return recording.replace(channels=[Channel("a", bad=np.True_, position=np.ones(3, "f4"))])

    result = eegkit.apply(noise(5, ["a"]), "noting", registry=registry_with(steps=[Noting]))
    assert result.history[0].findings == {"a": None, "b": [1, None], "c": 3, "d": {"1": [True, 0.5]}}
    assert metadata(stored(result, path)) == metadata(result)


def test_pandas_and_duckdb_read_it_without_eegkit(path):
    recording = noise(300_000)
    stored(recording, path)
    for frame in (pd.read_parquet(path), duckdb.read_parquet(str(path)).df()):
        assert list(frame.columns) == ["Fz", "Cz", "ECG"]
        np.testing.assert_array_equal(frame.to_numpy().T, recording.get(), strict=True)
    query = "SELECT decode(value) FROM parquet_kv_metadata(?) WHERE key = 'eegkit'"
    assert json.loads(duckdb.connect().execute(query, [str(path)]).fetchone()[0])["rate"] == 100


def test_threads_may_read_at_once(path, monkeypatch):
    monkeypatch.setattr(host_pieces, "_LONGEST_PIECE", 64)
    recording = noise(2000)
    again = stored(recording, path)
    with ThreadPoolExecutor(4) as pool:
        pieces = list(pool.map(lambda start: again.get(start, start + 10), range(0, 2000, 10)))
    np.testing.assert_array_equal(np.hstack(pieces), recording.get())


def test_small_reads_in_a_row_decode_each_group_once(path, monkeypatch):
    monkeypatch.setattr(host_pieces, "_LONGEST_PIECE", 100)
    again, groups, decode = stored(noise(400), path), [], pq.ParquetFile.read_row_group

    def counted(self, group, *arguments, **keywords):
        groups.append(group)
        return decode(self, group, *arguments, **keywords)

    monkeypatch.setattr(pq.ParquetFile, "read_row_group", counted)
    for start in range(0, 380, 7):
        again.get(start, start + 20)
    assert groups == [0, 1, 2, 3]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not replace an open file")
def test_an_open_recording_outlasts_the_replacement_of_its_file(path):
    first = stored(noise(), path)
    stored(annotated(), path)
    np.testing.assert_array_equal(first.get(), noise().get())


def test_a_newer_format_is_refused(path):
    pq.write_table(pa.table({"a": [1.0]}).replace_schema_metadata({"eegkit": '{"format_version": 2}'}), path)
    with pytest.raises(EegkitError, match=r"format version 2.*Upgrade eegkit"):
        read(path)


def test_parquet_from_elsewhere_is_refused_with_a_way_forward(path):
    pd.DataFrame({"a": [1.0]}).to_parquet(path)
    with pytest.raises(EegkitError, match=r"no eegkit metadata.*from_array"):
        read(path)


@pytest.mark.parametrize("change", [lambda table: table.slice(1), lambda table: table.select([1, 0, 2])])
def test_a_file_whose_rows_or_columns_were_edited_is_refused(path, change):
    pq.write_table(change(pq.read_table(V1).replace_schema_metadata(pq.read_metadata(V1).metadata)), path)
    with pytest.raises(EegkitError, match="another program changed it"):
        read(path)


@pytest.mark.parametrize("kept", [4, 100, -1000, -1])
def test_a_cut_off_file_is_refused(path, kept):
    path.write_bytes(V1.read_bytes()[:kept])
    with pytest.raises(EegkitError, match=r"out\.parquet: .*damaged or cut off"):
        read(path)


def test_a_flipped_bit_anywhere_is_noticed_or_harmless(path):
    whole = stored(read(V1), path)
    samples, raw, unnoticed = whole.get(), path.read_bytes(), []
    path = path.with_name("damaged.parquet")
    for at in range(len(raw)):
        path.write_bytes(raw[:at] + bytes([raw[at] ^ 1 << at % 8]) + raw[at + 1 :])
        try:
            damaged = read(path)
            if metadata(damaged) != metadata(whole) or not np.array_equal(damaged.get(), samples):
                unnoticed.append(at)
        except EegkitError:
            continue
    assert unnoticed == []


STREAM = """
import re, sys
import numpy as np
import eegkit

registry, runtime = eegkit.Registry(installed=False), eegkit.Runtime(threads=1)
ones = eegkit.from_array(np.zeros((8, 1), "f4"), 1000, list("abcdefgh")).replace(
    n_samples=int(sys.argv[1]), segments=(), read=lambda start, stop, rows: np.ones((len(rows), stop - start), "f4")
)
eegkit.write(ones, "a.parquet", overwrite=True, registry=registry, runtime=runtime)
stored = eegkit.read("a.parquet", registry=registry)
eegkit.write(stored, "b.parquet", overwrite=True, registry=registry, runtime=runtime)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_memory_does_not_grow_with_length(tmp_path):
    short, long = (
        1024 * int(subprocess.check_output([sys.executable, "-c", STREAM, str(length)], cwd=tmp_path))
        for length in (2_000_000, 20_000_000)
    )
    assert long - short < 0.1 * 18_000_000 * 8 * 4
