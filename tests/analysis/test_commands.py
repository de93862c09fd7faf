import csv
import subprocess
import sys

import numpy as np
import pytest

import eegkit
from eegkit._core.cli.app import main

NAMES = ["=A1", "-2+3", 'Fp1, "µ"', "@x"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    x = np.outer([10, 20, 30, np.nan], np.sin(2 * np.pi * 10 * np.arange(1000) / 100)) - 5
    eegkit.write(eegkit.from_array(x, 100, NAMES), "a.parquet")

    def command(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, *capsys.readouterr()

    return command


def test_bands_writes_a_row_a_channel_whose_name_stays_text(run, tmp_path):
    assert run("bands a.parquet -o b.csv") == (0, "wrote b.csv\n", "")
    header, *rows = csv.reader((tmp_path / "b.csv").read_text(encoding="utf-8").splitlines())
    assert header == ["channel", "delta", "theta", "alpha", "beta", "gamma"]
    assert [row[0] for row in rows] == ["'=A1", "'-2+3", 'Fp1, "µ"', "'@x"]
    assert [float(row[3]) for row in rows[:3]] == pytest.approx([50, 200, 450])
    assert rows[3][1:] == [""] * 5


def test_bands_takes_own_bands_windows_and_shares(run):
    _, out, _ = run("bands a.parquet --band mu=9-11.5 --band fast=20- --window 5 --relative --channel=-2+3")
    header, *rows = csv.reader(out.splitlines())
    assert header == ["channel", "start_s", "mu", "fast"]
    np.testing.assert_allclose(np.array(rows)[:, 1:].astype(float), [[0, 1, 0], [5, 1, 0]], atol=1e-9)


def test_features_keeps_negative_numbers_as_numbers(run):
    first = next(csv.DictReader(run("features a.parquet")[1].splitlines()))
    assert (first["channel"], float(first["mean"]), float(first["kurtosis"])) == pytest.approx(("'=A1", -5, -1.5))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("features a.parquet -o old.csv", "exists already"),
        ("features a.parquet -o a.parquet --overwrite", "End the name in .csv"),
        ("features a.parquet -o new.csv --channel Cz", "a.parquet: there is no channel 'Cz'"),
        ("bands a.parquet -o new.csv --band alpha", "NAME=LOW-HIGH"),
        ("bands a.parquet -o new.csv --band alpha=8,13", "--band alpha=11-16"),
        ("bands a.parquet -o new.csv --band alpha=13-8", "two rising frequencies"),
        ("bands a.parquet -o new.csv --window 0", "above 0"),
        ("bands a.parquet -o new.csv --option path=3", "no reader has this option"),
    ],
)
def test_a_refusal_is_explained_and_changes_nothing(run, tmp_path, line, words):
    (tmp_path / "old.csv").write_text("kept")
    code, _, errors = run(line)
    assert code == 1
    assert words in errors
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.parquet", "old.csv"]
    assert (tmp_path / "old.csv").read_text() == "kept"


def test_listing_the_commands_loads_no_numpy():
    code = "import sys, eegkit_analysis.commands, eegkit_viewer.commands; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
