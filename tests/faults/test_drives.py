"""Windows and network drives, as mocks; and files that stay open."""

import itertools
import os
import stat
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import eegkit
from eegkit import EegkitError
from eegkit.plugin import output_file


def noise(seed=0, **more):
    return eegkit.from_array(np.random.default_rng(seed).normal(0, 9, (2, 99)).astype("f4"), 100, ["C3", "C4"], **more)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_results_are_made_in_an_ordinary_folder(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with output_file(tmp_path / "a.txt") as temporary:
        temporary.touch()
        assert stat.S_IMODE(temporary.parent.stat().st_mode) == stat.S_IMODE((tmp_path / "ordinary").stat().st_mode)


@pytest.mark.parametrize("numbers", [itertools.repeat(0), itertools.count(1)], ids=["zero", "changing"])
def test_a_drive_without_lasting_file_numbers_takes_outputs_and_spares_inputs(tmp_path, monkeypatch, numbers):
    def renumbering(real):
        def status(*given, **more):
            found = real(*given, **more)
            return os.stat_result((found[0], next(numbers), *found[2:]))

        return status

    eegkit.write(noise(), tmp_path / "in.parquet")
    recording = eegkit.read(tmp_path / "in.parquet")
    for name in ("stat", "fstat"):
        monkeypatch.setattr(os, name, renumbering(getattr(os, name)))
    eegkit.write(recording, tmp_path / "out.parquet")
    with pytest.raises(EegkitError, match="would change the input"):
        eegkit.write(recording, tmp_path / "sub" / ".." / "in.parquet", overwrite=True)
    assert sorted(contents(tmp_path)) == ["in.parquet", "out.parquet"]


@pytest.mark.parametrize("failing", range(6))
def test_overwriting_leaves_the_old_files_whole_if_one_cannot_move(tmp_path, monkeypatch, failing):
    eegkit.write(noise(), tmp_path / "a.vhdr")
    before, moves, real = contents(tmp_path), itertools.count(), Path.replace

    def replace(source, target):
        if next(moves) == failing:
            raise PermissionError(13, "The file is open in another program", str(source))
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(EegkitError, match="open in another program"):
        eegkit.write(noise(1, events=[(5, "new")]), tmp_path / "a.vhdr", overwrite=True)
    assert contents(tmp_path) == before


def test_a_recording_can_be_closed(tmp_path):
    eegkit.write(noise(), path := tmp_path / "a.parquet")
    with eegkit.read(path) as first, eegkit.concatenate([second := eegkit.read(path), eegkit.read(path)]):
        filtered = eegkit.apply(first, "pick", channels=["C3"])
        assert_array_equal(first.get(), noise().get())
    first.close()
    for recording in (first, filtered, second):
        with pytest.raises(EegkitError, match=r"a\.parquet: the recording was closed"):
            recording.get()


def test_a_result_with_over_100_megabytes_of_events_opens(tmp_path):
    eegkit.write(noise(events=[(5, "x" * 1_000_000)] * 101), tmp_path / "a.parquet")
    assert len(eegkit.read(tmp_path / "a.parquet").events) == 101
