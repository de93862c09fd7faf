import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import eegkit
import eegkit_filters
from eegkit import EegkitError, EegkitWarning, Pipeline
from eegkit.plugin import Step
from eegkit.sklearn import Transformer
from tests.host.kit import registry_with

NAMES = ["Fz", "Cz", "Status"]
LOWPASS = [{"method": "lowpass", "cutoff": 20}]
EPOCHS = np.random.default_rng(0).normal(0, 20, (12, 3, 600))


def direct(samples):
    return Pipeline(LOWPASS).run(eegkit.from_array(samples, 200, NAMES)).get()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_continuous_data_comes_back_as_it_lay(dtype):
    samples, transformer = EPOCHS[0].astype(dtype), Transformer(LOWPASS, 200, NAMES)
    assert_array_equal(transformer.fit_transform(samples), direct(samples), strict=True)
    assert_array_equal(transformer.fit_transform(samples.T), direct(samples).T, strict=True)
    assert_array_equal(samples, EPOCHS[0].astype(dtype))


def test_each_epoch_is_cleaned_by_itself():
    assert_array_equal(Transformer(LOWPASS, 200, NAMES).fit_transform(EPOCHS), [direct(epoch) for epoch in EPOCHS])


def test_steps_may_change_the_channels_and_the_rate():
    steps = [{"method": "pick", "channels": ["eeg"]}, {"method": "resample", "rate": 100}]
    assert Transformer(steps, 200, types={"ch3": "ecg"}).fit_transform(EPOCHS[:2]).shape == (2, 2, 300)


class Limit(Step):
    name = "limit"

    def run(self, recording, context):
        return recording.replace(read=lambda *asked: recording.get(*asked).clip(-10, 10))


class Loudest(Step):
    name = "loudest"

    def run(self, recording, context):
        return eegkit.apply(
            recording, "keep", channel=NAMES[recording.get().max(1).argmax()], registry=context.registry
        )


def test_volts_are_converted_on_both_ways_and_triggers_are_not():
    pipeline, to_volts = Pipeline([{"method": "limit"}], registry=registry_with(steps=[Limit])), [[1e-6], [1e-6], [1]]
    cleaned = Transformer(pipeline, 200, NAMES, unit="V").fit_transform(EPOCHS * to_volts)
    assert_allclose(cleaned, EPOCHS.clip(-10, 10) * to_volts)
    with pytest.warns(EegkitWarning, match="unit='V'"):
        Transformer(pipeline, 200, NAMES).fit_transform(EPOCHS[0] * to_volts)


@pytest.mark.filterwarnings("ignore::eegkit.EegkitWarning")
def test_epochs_that_end_with_different_channels_are_not_stacked():
    pipeline = Pipeline([{"method": "loudest"}], registry=registry_with(steps=[Loudest]))
    with pytest.raises(EegkitError, match=r"epoch \d+: its result has other channels"):
        Transformer(pipeline, 200, NAMES).fit_transform(EPOCHS)


@pytest.mark.parametrize("form", ["steps", "file", "pipeline", "own registry"])
def test_clones_and_pickles_give_the_same_without_the_config_file(form, tmp_path):
    config, registry = tmp_path / "my.toml", eegkit.Registry(installed=False)
    config.write_text(Pipeline(LOWPASS).to_toml())
    registry.register(eegkit_filters)
    forms = {"file": config, "pipeline": Pipeline(LOWPASS), "own registry": Pipeline(LOWPASS, registry=registry)}
    copy = clone(Transformer(forms.get(form, LOWPASS), 200, NAMES, runtime=eegkit.Runtime(threads=1)))
    assert list(copy.get_params()) == ["names", "pipeline", "rate", "runtime", "types", "unit"]
    with pytest.raises(NotFittedError):
        copy.transform(EPOCHS)
    kept = pickle.dumps(copy.fit(EPOCHS))
    config.unlink()
    assert_array_equal(pickle.loads(kept).transform(EPOCHS[0]), direct(EPOCHS[0]))


def test_a_grid_search_finds_the_band_that_tells_the_classes_apart():
    labels = np.arange(len(EPOCHS)) % 2
    epochs = EPOCHS + 30 * labels[:, None, None] * np.sin(2 * np.pi * 60 * np.arange(600) / 200)
    power = FunctionTransformer(lambda cleaned: cleaned[:, :2, 100:-100].var(axis=2))
    model = make_pipeline(Transformer(LOWPASS, 200, NAMES), power, StandardScaler(), LogisticRegression())
    highpass = [{"method": "highpass", "cutoff": 40}]
    search = GridSearchCV(model, {"transformer__pipeline": [LOWPASS, highpass]}, cv=2).fit(epochs, labels)
    assert (search.best_params_["transformer__pipeline"], search.best_score_) == (highpass, 1)


@pytest.mark.parametrize(
    ("changes", "data", "message"),
    [
        ({}, EPOCHS[0, 0], r"shape \(600,\)"),
        ({}, EPOCHS[:0], "shape"),
        ({}, EPOCHS * 1j, "real numbers"),
        ({}, [EPOCHS[0], EPOCHS[1, :, 1:]], "differ in length"),
        ({}, EPOCHS[:, :2], "there are 3 names"),
        ({}, EPOCHS.transpose(0, 2, 1), "there are 3 names"),
        ({"names": None}, EPOCHS[0].T, "transpose"),
        ({"unit": "T"}, EPOCHS, "no voltage"),
        ({"rate": 0}, EPOCHS, "the sampling rate is 0"),
        ({"pipeline": LOWPASS[0]}, EPOCHS, "is no pipeline"),
        ({"pipeline": [{"method": "lowpas"}]}, EPOCHS, "Did you mean 'lowpass'"),
    ],
)
def test_bad_input_is_explained(changes, data, message):
    with pytest.raises(EegkitError, match=f"^Transformer: .*{message}"):
        Transformer(LOWPASS, 200, NAMES).set_params(**changes).fit_transform(data)


def test_other_channels_than_those_fitted_are_refused():
    with pytest.raises(EegkitError, match="fitted on 3 channels, not 2"):
        Transformer(LOWPASS, 200).fit(EPOCHS).transform(EPOCHS[:, :2])
