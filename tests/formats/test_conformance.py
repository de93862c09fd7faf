"""What every reader promises beyond `check_reader`, on sound files and on damaged ones."""

import re
import tracemalloc
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import eegkit
from eegkit import EegkitError
from tests.formats import builders, rare_builders
from tests.formats.builders import counts, read_quietly

pytestmark = builders.FULL_RANGE
BUILDERS = {
    "multiplexed": builders.rich_brainvision,
    "vectorized": partial(builders.rich_brainvision, vectorized=True, dtype="<f4"),
    "edf": builders.rich_edf,
    "bdf": partial(builders.rich_edf, bdf=True),
    "mff": builders.rich_mff,
    "eeglab": rare_builders.eeglab,
    "eeglab-fdt": partial(rare_builders.eeglab, fdt=True, top_level=True, version="7"),
    "fieldtrip": rare_builders.fieldtrip,
    "fieldtrip-7.3": partial(rare_builders.fieldtrip, version="7.3"),
    "mat": rare_builders.plain_mat,
    "signalplant": rare_builders.signalplant,
    "alien": rare_builders.alien,
    "dfile": partial(rare_builders.dfile, tags=[(7, 1)]),
    "text": rare_builders.text,
}
ODD_VALUES = [b"", b"0", b"-1", b"1.5", b"nan", b"1e999", b"1e-99", b"99999999", b"9" * 30, b"x", "²".encode(), b"\0"]


@pytest.fixture(params=BUILDERS)
def path(request, tmp_path):
    return BUILDERS[request.param](tmp_path)


def files_in(folder):
    return sorted(file for file in folder.rglob("*") if file.is_file())


def test_the_content_tells_the_format(path):
    expected = read_quietly(path).get()
    assert_array_equal(
        read_quietly(path.rename(path.with_suffix(".dat" if path.suffix == ".csv" else ".unknown"))).get(), expected
    )


def test_every_file_is_listed(path, tmp_path):
    assert set(read_quietly(path).files) >= set(files_in(tmp_path))


def test_a_file_that_changes_after_opening_is_not_misread(path, tmp_path, request):
    recording = read_quietly(path)
    before = recording.get(0, 1)
    for file in files_in(tmp_path):
        builders.cut(file, 1)
    if request.node.callspec.id in ("text", "fieldtrip"):  # So few of their samples stay in memory.
        assert_array_equal(recording.get(0, 1), before)
        return
    with pytest.raises(EegkitError, match="changed since it was opened"):
        recording.get(0, 1)


@pytest.mark.parametrize(
    "build",
    [
        builders.brainvision,
        partial(builders.brainvision, vectorized=True),
        lambda folder, data: builders.edf(folder, dict(zip("abcd", data, strict=True)), 1000),
        lambda folder, data: builders.edf(folder, dict(zip("abcd", data, strict=True)), 1),
        lambda folder, data: builders.mff(folder, data, [0, data.shape[1]]),
        partial(rare_builders.eeglab, fdt=True, chanlocs=[]),
        partial(rare_builders.eeglab, chanlocs=[]),
        partial(rare_builders.eeglab, version="7.3", chanlocs=0),
        rare_builders.signalplant,
        rare_builders.alien,
        rare_builders.dfile,
    ],
)
def test_opening_and_a_short_read_take_little_memory(tmp_path, build):
    path = build(tmp_path, counts(4, 1_000_000))
    eegkit.read(path)  # Imports do not count.
    tracemalloc.start()
    try:
        eegkit.read(path).get(500_000, 501_000)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 500_000


def damaged(raw, data, *, fixed_width):
    how = data.draw(st.sampled_from(["number", "number", "byte", "cut", "drop"]))
    if how == "number" and (numbers := [match.span() for match in re.finditer(rb"-?[\d.]+", raw)]):
        start, stop = data.draw(st.sampled_from(numbers))
        value = data.draw(st.sampled_from(ODD_VALUES))
        if fixed_width:
            value = value[:8].ljust(stop - start)
            stop = start + len(value)
        return raw[:start] + value + raw[stop:]
    at = data.draw(st.integers(0, min(len(raw), 40)) | st.integers(0, len(raw)))
    if how == "byte":
        return raw[:at] + data.draw(st.binary(min_size=1, max_size=1)) + raw[at + 1 :]
    return raw[:at] + (raw[at + data.draw(st.integers(1, 60)) :] if how == "drop" else b"")


@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_with_an_eegkit_error(path, tmp_path, data):
    file = data.draw(st.sampled_from(files_in(tmp_path)))
    original = raw = file.read_bytes()
    for _ in range(data.draw(st.integers(1, 3))):
        raw = damaged(raw, data, fixed_width=file.suffix in (".edf", ".bdf"))
    file.write_bytes(raw)
    try:
        recording = read_quietly(path)
        sound = recording.get().shape == (len(recording.channels), recording.n_samples)
    except EegkitError as error:
        sound = str(error).startswith(str(path))
    finally:
        file.write_bytes(original)
    assert sound
