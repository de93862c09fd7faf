"""What a release offered and stored still works."""

import pickle
import subprocess
import sys

import pytest

import eegkit
import eegkit_analysis
from eegkit._core.batch.rerun import fingerprint
from eegkit._core.registry import offers
from eegkit.plugin import Reader
from tests.formats.rare_builders import dfile
from tests.host.kit import offering

# The paths under which eegkit 0.1.0 pickled each step, as in a fitted Transformer.
STEPS = {
    "eegkit_filters.bad_channels": "BadChannels",
    "eegkit_filters.interpolate": "Interpolate",
    "eegkit_filters.notch": "Notch",
    "eegkit_filters.passes": "Highpass Lowpass Bandpass",
    "eegkit_filters.resample": "Resample",
    "eegkit_filters.selection": "Pick Crop",
    "eegkit_fmri.gradient.fastr": "Fastr",
    "eegkit_fmri.heart.qrs": "Qrs",
    "eegkit_fmri.pulse.published": "PulseObs PulseMean PulseMedian PulseGaussianMean",
    "eegkit_fmri.pulse.pulse": "Pulse",
    "eegkit_reference.average": "ReferenceAverage",
    "eegkit_reference.bipolar": "Bipolar",
    "eegkit_reference.calculated": "ReferenceCalc",
    "eegkit_reference.electrodes": "ReferenceChannels",
    "eegkit_reference.found": "ReferenceFind",
    "eegkit_reference.laplacian": "Laplacian",
    "eegkit_transients.cleaning.step": "Transients",
    "eegkit_transients.eog": "RegressEog",
}


def unpickled(module, name):
    return pickle.loads(f"c{module}\n{name}\n.".encode())


def test_the_two_promises_hold(shared):
    done = subprocess.run([sys.executable, shared / "released" / "check.py"], capture_output=True, text=True)
    assert (done.returncode, done.stdout[:17]) == (0, "0 broken promises"), done.stdout + done.stderr


@pytest.mark.parametrize("module", STEPS)
def test_a_released_pickle_finds_its_steps(module):
    for name in STEPS[module].split():
        step = unpickled(module, name)
        assert eegkit.Registry().get("method", step.name) is step


@pytest.mark.parametrize(
    ("module", "public"),
    [
        ("eegkit._core.recording", eegkit.Event),
        ("eegkit._core.recording", eegkit.Segment),
        ("eegkit._core.batch.outcome", eegkit.Outcome),
        ("eegkit_analysis.bands", eegkit_analysis.BandPower),
        ("eegkit_analysis.loudness", eegkit_analysis.Levels),
        ("eegkit_analysis.responses", eegkit_analysis.FilterResponse),
    ],
)
def test_a_released_pickle_finds_its_results(module, public):
    assert unpickled(module, public.__name__) is public


def test_a_pipeline_pickles_its_steps_by_name():
    pipeline = eegkit.Pipeline.load("scalp")
    kept = pickle.dumps(pipeline)
    assert b"eegkit_filters" not in kept
    assert pickle.loads(kept).to_toml() == pipeline.to_toml()


@pytest.mark.parametrize("name", ["dfile", "our-d"])
@pytest.mark.parametrize("detects", [True, False])
def test_a_labs_own_reader_stays_in_use_when_its_format_becomes_built_in(tmp_path, name, detects):
    class Own(Reader):
        suffixes = (".d",)

        @classmethod
        def detect(cls, path, head):
            return detects and head.startswith(b"EAS")

        def read(self, path):
            return eegkit.from_array([[1.0]], 1, ["own"])

    Own.name = name
    (registry := eegkit.Registry()).register(offering(readers=[Own]), "lab")
    assert eegkit.read(dfile(tmp_path), registry=registry).channel_names == ["own"]


def test_every_name_since_the_release_gives_way_to_a_labs_plugin(shared):
    released = set((shared / "released/f409406/surface.txt").read_text().splitlines())
    for kind in ("reader", "exporter", "method", "separation", "preset", "command"):
        for name, offer in offers(eegkit.Registry(), kind).items():
            assert offer.gives_way == (f"{kind} {name}" not in released), name


def test_every_parameter_since_the_release_says_so(shared):
    released, registry = set((shared / "released/f409406/surface.txt").read_text().splitlines()), eegkit.Registry()
    for kind in ("method", "exporter"):
        for name in (name for name in registry.names(kind) if f"{kind} {name}" in released):
            for key, field in registry.get(kind, name).model_fields.items():
                assert ("since" in (field.json_schema_extra or {})) == (f"{kind} {name} {key}" not in released), key


def test_a_batchs_config_has_the_hash_that_the_release_gave_it():
    def hashed(stretches=True, **options):
        pipeline = eegkit.Pipeline([{"method": "interpolate", "stretches": stretches}, {"method": "bipolar"}])
        return fingerprint(pipeline, eegkit.Registry().get("exporter", "edf")(**options))

    assert hashed() == "1d822df6d9674aebfaec01c0"
    assert len({hashed(), hashed(stretches=False), hashed(discontinuous=True)}) == 3
