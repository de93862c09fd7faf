"""The command `eegkit regressors`."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import eegkit
from eegkit import Event

RATE, TIMES = 100, np.arange(30_000) / 100
VOLUMES = [Event(sample, "Volume") for sample in range(4000, 28_000, 200)]
BEATS = [Event(sample, "QRS") for sample in range(20, 30_000, 80)]


@pytest.fixture
def table(tmp_path):
    def run(*words, events=(*VOLUMES, *BEATS), samples=None, name="r.tsv"):
        samples = np.random.default_rng(0).standard_normal((2, 30_000)) if samples is None else samples
        eegkit.write(
            eegkit.from_array(samples, RATE, ["O1", "Fz"], events=events), tmp_path / "a.parquet", overwrite=True
        )
        line = [sys.executable, "-m", "eegkit", "regressors", "a.parquet", "-o", name, "--overwrite", *words]
        done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
        if done.returncode:
            assert not (tmp_path / name).exists()
            return None, " ".join(done.stderr.split())
        header = name.endswith(".tsv")
        return np.genfromtxt(tmp_path / name, names=header or None, delimiter="\t" if header else " "), done.stderr

    return run


def convolved(course):
    t = TIMES[:3200]
    response = stats.gamma.pdf(t, 6) - stats.gamma.pdf(t, 16) / 6
    return np.convolve(course, response / response.sum())[4000:28_000:200]


def test_band_power_follows_the_rhythm_through_the_haemodynamic_response(table):
    on = TIMES % 40 < 20
    samples = np.array([10 * on * np.sin(2 * np.pi * 10 * TIMES), 30 * np.sin(2 * np.pi * 10 * TIMES) * ~on])
    columns, _ = table("--band", "alpha", "--band", "fast=20-30", "--channel", "O1", samples=samples)
    np.testing.assert_allclose(columns["alpha"], convolved(50 * on - 25), atol=1.5)
    assert np.abs(columns["fast"]).max() < 0.1


def test_events_heart_and_bad_time(table):
    others = [
        Event(5000, "Stimulus/S  1"),
        Event(9000, "block", 2000),
        Event(6000, "BAD_a", 100),
        Event(6050, "bad b", 100),
    ]
    columns, _ = table("--event", "s1", "--event", "block", events=[*VOLUMES, *BEATS, *others])
    assert columns.dtype.names[:3] == ("s1", "block", "heart_rate")
    np.testing.assert_allclose(columns["s1"], convolved(RATE * (np.arange(30_000) == 5000)), atol=0.002)
    np.testing.assert_allclose(columns["block"], convolved((TIMES >= 90) & (TIMES < 110)), atol=0.005)
    np.testing.assert_allclose(columns["heart_rate"], 75)
    phase = 2 * np.pi * (np.arange(4000, 28_000, 200) - 20) / 80
    np.testing.assert_allclose(columns["cardiac_phase_sin1"], np.sin(phase), atol=1e-5)
    np.testing.assert_allclose(columns["cardiac_phase_cos2"], np.cos(2 * phase), atol=1e-5)
    np.testing.assert_allclose(columns["bad_share"], 0.75 * (np.arange(120) == 10), atol=0.02)


def test_bad_and_missing_time_does_not_reach_the_power(table):
    samples = np.random.default_rng(0).standard_normal((2, 30_000))
    samples[:, 10_000:10_300] *= 1000
    samples[0, 20_000:20_200] = np.nan
    columns, _ = table(events=[*VOLUMES, Event(10_000, "BAD_motion", 300)], samples=samples)
    assert np.abs(columns["alpha"]).max() < 0.1
    assert columns["bad_share"][[30, 80]] == pytest.approx(1, abs=0.02)


def test_runs_dummy_volumes_and_a_plain_matrix(table):
    second = [Event(sample, "Volume") for sample in range(20_000, 28_000, 80)]
    events = [*VOLUMES[:50], *second, *(Event(e.sample, "Response/R128") for e in [*VOLUMES[2:50], *second])]
    columns, remarks = table(events=events)
    assert np.bincount(columns["run"].astype(int)).tolist() == [0, 50, 100]
    assert "the first 2 volumes of run 1 come before" in remarks
    assert "no heart rate" in remarks
    matrix, remarks = table("--run", "1", "--skip", "2", events=events, name="r.txt")
    assert matrix.shape == (48, 5)
    assert "come before" not in remarks


@pytest.mark.parametrize(
    ("words", "events", "message"),
    [
        ((), BEATS, "a.parquet: no events mark the volumes"),
        (("--event", "spike"), VOLUMES, "no event is labelled 'spike' (there are: 'Volume')"),
        (("--band", "13-8"), VOLUMES, "this is no band"),
        (("--band", "high=60-80"), VOLUMES, "above half the sampling rate"),
        (("--run", "2"), VOLUMES, "there is no run 2"),
    ],
)
def test_what_cannot_be_done_is_explained(table, words, events, message):
    assert message in table(*words, events=events)[1]


def test_the_markers_count_where_a_dropout_hid_a_volume(table):
    markers = [Event(event.sample, "R128") for event in VOLUMES]
    columns, _ = table(events=[*VOLUMES[:50], *VOLUMES[52:], *markers, *BEATS])
    assert (len(columns), "run" in columns.dtype.names) == (len(VOLUMES), False)


def test_volumes_as_short_as_slices_and_a_clash_of_names_are_told(table):
    assert "last only 60 ms" in table(events=[Event(sample, "Volume") for sample in range(4000, 9000, 6)])[1]
    assert "Give the band another name" in table("--band", "heart_rate=8-12", name="other.tsv")[1]
