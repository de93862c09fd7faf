"""Every installed reader, step and exporter passes the checks of `eegkit.testing`. A new one is tried by itself."""

import re
from functools import cache, partial

import numpy as np
import pytest

import eegkit
from eegkit._core.files import choose_reader
from eegkit.testing import check_exporter, check_reader, check_step
from eegkit_fmri.simulation.session import Session, simulate
from tests.formats import library_builders
from tests.formats.builders import counts
from tests.formats.test_conformance import BUILDERS
from tests.host.kit import noise

REGISTRY = eegkit.Registry()


@cache
def scanner():
    return simulate(Session(channels=4, seconds=30, before=3, after=3, rate=500, amplifier_hz=125, loops=2))


def with_beats():
    beats = [eegkit.Event(sample, "QRS") for sample in scanner().beats]
    return scanner().without_gradient.replace(events=beats)


def depth():
    rng = np.random.default_rng(0)
    samples = rng.normal(0, 20, (8, 5000)) + rng.laplace(0, 20, 5000)
    return eegkit.from_array(samples, 250, [f"{shaft}{n}" for shaft in "AB" for n in range(1, 5)], "seeg")


# What a step needs beyond the check's own recording and its defaults.
RECORDINGS = {
    "fastr": lambda: scanner().recorded,
    "pulse": with_beats,
    "regress-loops": with_beats,
    "reference-calc": depth,
    "reference-find": depth,
}
PARAMETERS = {
    "bandpass": {"low": 1, "high": 40},
    "crop": {"start": 2, "stop": 25},
    "interpolate": {"channels": ["Cz"]},
    "positions": {"cap": "10-20"},
    "notch": {"frequency": 50},
    "pick": {"channels": ["Fp1", "ecg", "stim"]},
    "reference-channels": {"reference": ["T7", "T8"]},
    "resample": {"rate": 100},
}


@pytest.mark.parametrize("method", REGISTRY.names("method"))
def test_step(method):
    make = RECORDINGS.get(method) or RECORDINGS.get(method.partition("-")[0], lambda: None)
    result = check_step(method, make(), **PARAMETERS.get(method, {}))
    assert result.history[-1].method == method
    step = eegkit.Pipeline.from_history(result).steps[-1]
    sentence = step.methods_sentence(result.history[-1].findings)
    assert "The step '" not in sentence
    cited = re.findall(r", (?:19|20)\d\d[);]", sentence)
    assert len(cited) == sum(short in sentence for short in step.methods_citations)


@pytest.mark.parametrize("name", REGISTRY.names("exporter"))
def test_exporter(name):
    check_exporter(name)


def written(name, folder):
    eegkit.write(noise(), folder / name)
    return folder / name


FILES = {**BUILDERS, "parquet": partial(written, "a.parquet"), "fif": partial(written, "a_raw.fif")}


@pytest.mark.filterwarnings("ignore::eegkit.EegkitWarning")
@pytest.mark.parametrize("kind", FILES)
def test_reader(kind, tmp_path):
    check_reader(FILES[kind](tmp_path))


@pytest.mark.filterwarnings("ignore::eegkit.EegkitWarning")
def test_every_reader_has_a_file_to_be_checked_on(tmp_path_factory):
    paths = [build(tmp_path_factory.mktemp("file")) for build in FILES.values()]
    # The tests of these formats call check_reader, on richer files.
    folder, values = tmp_path_factory.mktemp("libraries"), counts(2, 200, most=99).astype("i2")
    stream = library_builders.xdf_stream(1, "Amp", "EEG", values, np.arange(200) / 100, 100)
    (folder / "a.mefd" / "A1.timd").mkdir(parents=True)
    paths += [library_builders.xdf(folder / "a.xdf", stream), folder / "a.mefd", written("a.nwb", folder)]
    paths += [library_builders.trc(folder / "a.trc", values)]
    assert sorted({choose_reader(path, None, REGISTRY).name for path in paths}) == REGISTRY.names("reader")
