import numpy as np
import pytest
from numpy.testing import assert_allclose

import eegkit
from benchmarks.reference import square_mixture
from eegkit._core.cli.app import main
from eegkit_reference import avg, calc, compare, find
from tests.reference.depth import named

NAMES = "A1 A2 A3 A4 B1 B2 B3 B4"


def test_the_figures_are_those_of_the_four_estimates():
    data, _ = square_mixture(8, 6000)
    result, estimates = compare(named(NAMES, data=data)), np.array([avg(data), find(data), calc(data)])
    assert_allclose(result.estimates.get(), estimates, atol=1e-6)
    adapted = eegkit.apply(named(NAMES, data=data), "reference-adaptive").get()
    estimates = np.vstack([estimates, data[0] - adapted[0]])
    assert_allclose(list(result.rms.values()), estimates.std(1))
    assert_allclose(list(result.correlations.values()), np.corrcoef(estimates)[np.triu_indices(4, 1)])
    assert result.bipolar_correlation["calc"] < 1e-9 < result.bipolar_correlation["find"] < 0.1


def test_the_bipolar_correlation_is_that_with_the_source_that_leaks_most():
    sources = np.random.default_rng(0).laplace(size=(3, 20_000))
    data = np.array([[1, 3, 0], [1, 3, 1], [1, 0, -1]]) @ sources
    expected = np.corrcoef(data.mean(0), sources[1])[0, 1]
    assert compare(named("B1 B2 B3", data=data)).bipolar_correlation["avg"] == pytest.approx(expected, abs=0.02)


def test_the_figure_shows_the_traces_and_spectra_of_one_shaft():
    data = np.vstack([square_mixture(4, 6000, seed)[0] for seed in (1, 2)])
    result = compare(named(NAMES, data=data), shaft="b")
    assert result.channels == ("B1", "B2", "B3", "B4")
    axes = {axis.get_label(): axis for axis in result.figure(start=2, seconds=1).axes}
    trace = calc(data[4:])[200:300]
    assert_allclose(axes["calc"].lines[0].get_ydata(), trace - trace.mean(), atol=1e-9)
    powers = [line.get_ydata().sum() * line.get_xdata()[0] for line in axes["spectra"].lines]
    assert_allclose(np.sqrt(powers), list(result.rms.values()), rtol=0.05)
    with pytest.raises(eegkit.EegkitError, match="lasts 60 s"):
        result.figure(start=60)


def test_an_unknown_shaft_gets_a_suggestion():
    with pytest.raises(eegkit.EegkitError, match=r"no shaft 'B''\. Did you mean 'B'"):
        compare(named(NAMES), shaft="B'")


def test_the_command_prints_the_table_and_replaces_no_figure_unasked(tmp_path, capsys):
    data, source, figure = square_mixture(8, 3000)[0], tmp_path / "depth.parquet", tmp_path / "figure.png"
    eegkit.write(named(NAMES, data=data), source)
    for status in (0, 1):
        with pytest.raises(SystemExit) as stopped:
            main(["compare-references", str(source), "-o", str(figure)])
        assert stopped.value.code == status
    printed = capsys.readouterr()
    assert f"calc {calc(data).std():.3g} 0.000" in " ".join(printed.out.split())
    assert "exists already" in printed.err
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert sorted(tmp_path.iterdir()) == [source, figure]
