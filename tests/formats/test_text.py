from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from eegkit import EegkitError, EegkitWarning
from eegkit_formats.text import table as lines
from tests.formats import rare_builders
from tests.formats.builders import FULL_RANGE, counts, marks, read_quietly, spans

DATA = counts(3, 40) / 16
NAMES = ["Fp1", "Réf", "T3"]


def saved(folder, text, encoding="utf-8"):
    (folder / "a.txt").write_bytes(text.encode(encoding))
    return folder / "a.txt"


def names(recording):
    return [channel.name for channel in recording.channels]


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    separator=st.sampled_from([",", ";", "\t", " ", "   ", ", ", "|"]),
    decimal=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Recorded in room 4"], ["# a", "", "2021"], ["sep=;"]]),
    time=st.sampled_from([None, ("time", 1), ("Time (ms)", 1000), ("t[s]", 1), ("TIME_MS", 1000)]),
    flags=st.tuples(*[st.booleans()] * 4),
)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, encoding, separator, decimal, ending, title, time, flags):
    has_units, quoted, trailing, last_end = flags
    rows = [list(NAMES), *[["µV", "µV", "µV"]] * has_units, *([str(value) for value in row] for row in DATA.T)]
    if time:
        column = [time[0], *["s" if time[1] == 1 else "ms"] * has_units, *(f"{n / 250 * time[1]:g}" for n in range(40))]
        rows = [[first, *row] for first, row in zip(column, rows, strict=True)]
    mark = '"' * (quoted or (decimal == "," and "," in separator))
    table = [separator.join(mark + c.replace(".", decimal) + mark for c in row) + separator * trailing for row in rows]
    path = saved(tmp_path, ending.join(title + table) + ending * last_end, encoding)
    recording = eegkit.read(path, rate=None if time else 250)
    assert (names(recording), recording.rate, len(recording.segments)) == (NAMES, 250, 1)
    assert_array_equal(recording.get(), DATA)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_chunk_borders_change_nothing(tmp_path, monkeypatch, encoding, ending):
    text = rare_builders.text(tmp_path).read_text()
    expected = read_quietly(tmp_path / "a.csv")
    monkeypatch.setattr(lines, "CHUNK_BYTES", 401)
    recording = read_quietly(saved(tmp_path, text.replace("\n", ending), encoding))
    assert_array_equal(recording.get(), expected.get())
    assert_array_equal(recording.get(33, 301, [2, 0]), expected.get(33, 301, [2, 0]))
    assert (recording.events, recording.segments) == (expected.events, expected.segments)
    with pytest.raises(EegkitError, match="line 402, column 2 holds 'oops'"):
        eegkit.read(saved(tmp_path, (text + "9,oops,1,1,\n").replace("\n", ending), encoding))


@FULL_RANGE
def test_units_events_and_pauses_come_from_the_columns(tmp_path):
    with pytest.warns(EegkitWarning, match="jump 1 time"):
        recording = eegkit.read(rare_builders.text(tmp_path))
    assert_allclose(recording.get(), counts(400, 3).T * [[1 / 8], [125], [1]])
    assert (marks(recording), spans(recording)) == ([(7, "go", 0)], [(0, 200, 0), (200, 400, 1.2)])


@pytest.mark.parametrize("rate", [100, 128, 256, 499.5, 512, 1024, 2048])
@pytest.mark.parametrize("places", [3, 4, 6])
def test_rounded_times_give_the_true_rate(tmp_path, rate, places):
    rows = "".join(f"{17 + n / rate:.{places}f},{n % 7}\n" for n in range(round(6 * rate)))
    recording = eegkit.read(saved(tmp_path, "time,a\n" + rows))
    assert (recording.rate, len(recording.segments)) == (rate, 1)


def test_dates_give_the_rate_and_the_start(tmp_path):
    began = datetime(2021, 2, 3, 23, 59, 59, 900000)
    rows = "".join(f"{began + timedelta(milliseconds=4 * n)},{n % 7}.5,3\n" for n in range(99))
    recording = eegkit.read(saved(tmp_path, "when,a,b\n" + rows))
    assert (recording.rate, recording.start_time, names(recording)) == (250, began, ["a", "b"])


def test_novatech_takes_its_label_file_or_says_that_the_order_is_assumed(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", counts(30, 19) / 8)
    with pytest.warns(EegkitWarning, match="order is assumed"):
        assert names(eegkit.read(path, rate=128))[:5] == ["Fp1", "Fp2", "F7", "F3", "Fz"]
    labels = [f"é{n}" for n in range(19)]
    assert names(eegkit.read(path, rate=128, names=labels)) == labels
    (tmp_path / "A_Sensors.txt").write_text("\r\n".join(["19", *labels, ""]), encoding="utf-16")
    assert names(eegkit.read(path, rate=128)) == labels
    (tmp_path / "A_Sensors.txt").write_text("\n".join(["19", *labels[1:]]), encoding="utf-8")
    with pytest.raises(EegkitError, match="does not list 19 labels"):
        eegkit.read(path, rate=128)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a\n1,5\n-2,25\n", {}, [[1.5, -2.25]]),
        ("1,5\n-2,25\n", {"decimal": ","}, [[1.5, -2.25]]),
        ("1,5\n-2,25\n", {"decimal": "."}, [[1, -2], [5, 25]]),
        ("a;b\n1.234,5;\u22122\n1 000,5;1e1\n", {}, [[1234.5, 1000.5], [-2, 10]]),
        ("a\tb\n1,234\t2\n", {"decimal": "."}, [[1234], [2]]),
        (",a,b\n0,1.5,2\n1,3,4\n", {}, [[1.5, 3], [2, 4]]),
        (",0,1\n0,1.5,2\n1,3,4\n", {}, [[1.5, 3], [2, 4]]),
        ("0,1\n1.5,2\n3,4\n", {}, [[1.5, 3], [2, 4]]),
        ("Sample,a,b\n1,1,2\n2,3,4\n", {}, [[1, 3], [2, 4]]),
        ("time,1,2\n0,1,2\n0.01,3,4\n", {}, [[1, 3], [2, 4]]),
        ("a,b\n1,\nNaN,4\n5,6\n", {}, [[1, np.nan, 5], [np.nan, 4, 6]]),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", {}, [[1, 4], [2, 5], [3, 6]]),
        ('a,b,event\n1,2,"two\nlines"\n3,4,\n', {}, [[1, 3], [2, 4]]),
        ("```\na,b\n1,2\n3,4\n```\n", {}, [[1, 3], [2, 4]]),
        ("time,a\nms,-\n0,1\n10,2\n", {}, [[1, 2]]),
        ("Title;;\na;b;c\n;;\n1;2;3\n", {"unit": "mV"}, [[1000], [2000], [3000]]),
    ],
)
def test_the_right_values(tmp_path, text, options, expected):
    assert_array_equal(read_quietly(saved(tmp_path, text), rate=100, **options).get(), expected)


@pytest.mark.parametrize(
    ("text", "rate", "message"),
    [
        ("1 2\n3 4\n", None, "no time column.*rate=250"),
        ("time,a\n0,1\n4,2\n8,3\n", None, "seconds, milliseconds or a count"),
        ("1,5\n2,25\n", 1, "one number or two"),
        ("a\tb\n1,234\t2\n", 1, "decimals or thousands"),
        ("a;b\n1,5;2\n1.234;3\n", 1, "line 3, column 1 holds '1.234'"),
        ("1 2 3\n4 5\n6 7 8\n", 1, "line 2 has 2 cells"),
        ("1 x 3\n4 5 6\n6 7 8\n", 1, "line 1, column 2 holds 'x'"),
        ("Fz 1 2 3 4 5\nCz 5 4 3 2 1\n", 1, "a row a channel"),
        ("a,b\n1,2\na,b\n3,4\n", 1, "line 3, column 1 holds 'a'"),
        ("a,b\n1,2\n#REF!,3\n3,4\n", 1, "line 3, column 1 holds '#REF!'"),
        ("Dear reader\n", 1, "no table of numbers"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_named(tmp_path, text, rate, message):
    with pytest.raises(EegkitError, match=message):
        eegkit.read(saved(tmp_path, text), rate=rate)


@pytest.mark.parametrize(("name", "encoding"), [("Глаз", "cp1251"), ("左眼", "gbk"), ("ひだり", "cp932")])
def test_another_code_page_is_pointed_out_and_can_be_named(tmp_path, name, encoding):
    path = saved(tmp_path, f"a,{name}\n1.5,2\n", encoding)
    with pytest.warns(EegkitWarning, match="read as Windows-1252.*encoding=cp1251"):
        eegkit.read(path, rate=1)
    assert names(eegkit.read(path, rate=1, encoding=encoding)) == ["a", name]
    with pytest.raises(EegkitError, match="should be a code page"):
        eegkit.read(path, rate=1, encoding="klingon")


def test_a_nameless_time_column_is_no_channel(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.vstack([np.arange(40) / 200, DATA]).T)
    with pytest.warns(EegkitWarning, match="first column rises evenly"):
        recording = eegkit.read(tmp_path / "a.txt")
    assert recording.rate == 200
    assert_array_equal(recording.get(), DATA)
