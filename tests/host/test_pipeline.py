import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegkit
from eegkit import EegkitError, EegkitWarning, Pipeline
from eegkit._core.config import format_config, parse_config
from tests.host.kit import Centre, Scale, noise, registry_with

CONFIG = """
[read]
rate = 250
types = { Fz = "eog" }

[[step]]
method = "scale"
channels = ["eog"]

[[step]]
method = "centre"
"""


@pytest.fixture
def load(tmp_path, registry):
    def load(text, encoding="utf-8"):
        (tmp_path / "my.toml").write_text(text, encoding=encoding)
        return Pipeline.load(tmp_path / "my.toml", registry=registry)

    return load


def test_steps_run_in_order_and_leave_a_history(load, table):
    result = load(CONFIG).run(table)
    assert result.rate == 250
    assert result.get().tolist() == [[-4, -2, 6], [-20, -10, 30], [-200, -100, 300]]
    scale, centre = result.history
    assert (scale.method, scale.parameters["factor"], scale.version) == ("scale", 2, eegkit.__version__)
    assert centre.findings == {"means": [6, 30, 300]}


def test_the_configs_types_reach_a_recording_that_is_open_already(load, table, registry):
    pipeline = load(CONFIG)
    np.testing.assert_array_equal(pipeline.run(eegkit.read(table, registry=registry)).get(), pipeline.run(table).get())
    assert pipeline.run(eegkit.read(table, types={"Fz": "emg"}, registry=registry)).channels[0].type == "emg"


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"method": "scael"}, "no method 'scael'. Did you mean 'scale'"),
        ({"method": "xyz"}, "Choose from: centre, keep, scale"),
        ({"factor": 2}, "names no method"),
        ({"method": "scale", "facter": 2}, "scale: there is no parameter 'facter'. Did you mean 'factor'"),
        ({"method": "centre", "factor": 2}, "'centre' takes none"),
        ({"method": "keep"}, "'channel' is required. The channel to keep"),
        ({"method": "scale", "factor": 0}, "factor = 0 is not valid: it should be greater than 0"),
        ({"method": "scale", "factor": np.inf}, "finite"),
        ({"method": "scale", "factor": "1,5"}, "valid number"),
        ({"method": "scale", "factor": "2 Hz"}, "valid number"),
        ({"method": "scale", "factor": True}, "not true or false"),
        ({"method": "scale", "factor": np.True_}, "factor = .* is not valid"),
        ({"method": "scale", "counts": [1, False]}, "not true or false"),
        ({"method": "scale", "counts": [1.5]}, "valid integer"),
        ({"method": "scale", "sign": "flip"}, "'same' or 'flipped'"),
        ({"method": "scale", "factor": 2, "Factor": 3}, "twice"),
    ],
)
def test_a_faulty_step_is_refused_when_the_pipeline_is_made(registry, step, message):
    with pytest.raises(EegkitError, match=f"^step 2: .*{message}"):
        Pipeline([{"method": "centre"}, step], registry=registry)


def test_all_faults_are_listed_at_once(load):
    with pytest.raises(EegkitError, match=r"(?s)my\.toml: 2 faults.*step 1.*'scale'.*step 2.*greater than 0.*'facter'"):
        load('[[step]]\nmethod = "scal"\n[[step]]\nmethod = "scale"\nfactor = 0\nfacter = 1')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no steps"),
        ('[step]\nmethod = "scale"', "double brackets"),
        ('[[steps]]\nmethod = "scale"', "Did you mean 'step'"),
        ("[[step]]\nmethod = scale", "not valid TOML.*line 2"),
        ("step = []\n[[read]]", "single brackets"),
        ("0       \0\0\1\2 an EDF file", "Name the pipeline first"),
    ],
)
def test_a_malformed_config_is_explained(load, text, message):
    with pytest.raises(EegkitError, match=rf"my\.toml: .*{message}"):
        load(text)


@pytest.mark.parametrize("key", ["rat", "path", "registry", "self"])
def test_an_unknown_read_option_is_explained(load, table, key):
    with pytest.raises(EegkitError, match=rf"in\.tab: there is no parameter '{key}'"):
        load(f"step = []\n[read]\n{key} = 1").run(table)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encoding_letter_case_and_quoted_numbers_change_nothing(load, encoding):
    clean = load('[[step]]\nmethod = "scale"\nfactor = 1.5\nsign = "flipped"').to_toml()
    assert (
        load('# µV\r\n[[Step]]\r\nMethod = "SCALE"\r\nFACTOR = "1.5"\r\nsign = "Flipped"', encoding).to_toml() == clean
    )


CLEAN = '[[step]]\nmethod = "keep" # “µ”\nchannel = "L\'1 # “True” 0,5"\n[read]\nrate = 0.5\nshift = -2\nfast = true\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    ("clean", "saved"),
    [
        ('"keep"', "“keep”"),
        ('"keep"', "„keep“"),
        ('"keep"', '"keep”'),
        ('"keep"', "\u2018keep\u2019"),
        (" = ", "\u00a0=\u202f"),
        ("\n[", "\n\u200b["),
        ("[[step]]", "Anna's pipeline\n# a = [1]\n\n(May 2020)\n[[step]]"),
        ("= 0.5", "= 0,5"),
        ("= 0.5", "= 0,500 # Hz"),
        ("= 0.5", "= .5"),
        ("-2", "\u22122"),
        ("= true", "= True"),
        ("true\n", "true\n\x1a"),
    ],
)
def test_a_config_as_people_save_it_equals_the_clean_one(load, encoding, clean, saved):
    with pytest.warns(
        EegkitWarning, match=r"line \d+ of the config, `.+`, is not valid TOML. It was (read as|ignored)"
    ):
        assert load(CLEAN.replace(clean, saved), encoding).to_toml() == load(CLEAN).to_toml()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", [" \r\n\r\n", "\r"])
def test_encodings_and_line_ends_are_no_repair_and_get_no_warning(load, encoding, line_end):
    assert load(CLEAN.replace("\n", line_end), encoding).to_toml() == load(CLEAN).to_toml()


def test_each_repair_warns_once_and_shows_the_value_taken(load):
    text = "# A comment\nhighpass cutoff 1\n[[step]]\nmethod = “scale”\nfactor = 50,60\n[read]\nrate\u00a0= 0,5\n"
    with pytest.warns(EegkitWarning) as caught:
        pipeline = load(text)
    assert "factor = 50.6\n" in pipeline.to_toml()
    assert list(pipeline.run(eegkit.from_array(np.ones(9), 100, ["Cz"])).warnings) == [str(w.message) for w in caught]
    assert [
        str(warning.message).replace(" of the config", "").replace(" is not valid TOML.", "") for warning in caught
    ] == [
        "line 2, `highpass cutoff 1`, It was ignored. Make it a comment with #.",
        'line 4, `method = “scale”`, It was read as `method = "scale"`. Correct it.',
        "line 5, `factor = 50,60`, It was read as `factor = 50.6`. Correct it; two values need two steps.",
        "line 7, `rate<U+00A0>= 0,5`, It was read as `rate = 0.5`. Correct it.",
    ]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("factor = 1,500", "decimals or thousands"),
        ("counts = [0,5; 1,5]", "lists in brackets with commas"),
        ("counts = 1, 2", "lists in brackets"),
        ('factor = "1,5"', "decimals with a point"),
        ("factor = 2 Hz", "without its unit"),
        ("sign = same", "`sign = same`. Put text in quotes"),
        ("channels = [Fz, Cz]", "Put text in quotes"),
        ("factor: 2", "key = value"),
        ("; twice", "begins with #"),
        (r'file = "C:\Users\x"', "single quotes"),
        ('method = "centre"', "comes twice"),
    ],
)
@pytest.mark.parametrize("end", ["", "\n"])
def test_what_cannot_be_mended_is_refused_with_its_cause(load, line, cause, end):
    with pytest.raises(EegkitError, match=cause):
        load(f'[[step]]\nmethod = "scale"\n{line}{end}')


def test_what_an_editor_did_to_the_file_is_named(load, tmp_path, registry):
    with pytest.raises(EegkitError, match="Save it as plain text"):
        load(r"{\rtf1\ansi [[step]]\par}")
    (tmp_path / "my.toml").rename(tmp_path / "my.toml.txt")
    with pytest.raises(EegkitError, match=r"Did you mean 'my\.toml\.txt'"):
        Pipeline.load(tmp_path / "my.toml", registry=registry)


@pytest.mark.filterwarnings("ignore::eegkit.EegkitWarning")
@given(st.integers(0, len(CLEAN)), st.integers(0, 5), st.text("\"'“”\u2019#=,;.[]{}\\\n\u00a0 1aT", max_size=6))
def test_a_mangled_config_is_read_or_refused_with_an_eegkit_error(at, dropped, added):
    try:
        assert all(isinstance(step, dict) for step in parse_config(CLEAN[:at] + added + CLEAN[at + dropped :])[0])
    except EegkitError as error:
        complaint = str(error)
        assert complaint.endswith((".", "?"))


def test_an_error_in_a_lazy_read_names_its_step_and_no_other(tmp_path):
    class Late(Scale):
        name = "late"

        def run(self, recording, context):
            return recording.replace(read=lambda start, stop, rows: recording.get(start, stop, "Oz"))

    registry = registry_with(steps=[Late])
    lazy = Pipeline([{"method": "scale"}, {"method": "late"}, {"method": "scale"}], registry=registry).run(noise())
    with pytest.raises(EegkitError, match=r"^late: there is no channel 'Oz'"):
        eegkit.write(lazy, tmp_path / "out.parquet", registry=registry)
    with pytest.raises(EegkitError, match=r"^late: there is no channel 'Oz'"):
        eegkit.apply(lazy, "centre", registry=registry)


def test_presets_load_by_name_and_a_near_miss_is_offered(registry):
    recording = noise()
    np.testing.assert_allclose(Pipeline.load("Triple", registry=registry).run(recording).get(), recording.get() * 3)
    with pytest.raises(EegkitError, match="Did you mean 'triple'"):
        Pipeline.load("tripel", registry=registry)


def test_a_late_misfit_shows_before_any_sample_is_read(registry):
    steps = [{"method": "centre"}, {"method": "keep", "channel": "Cz"}, {"method": "scale", "channels": ["Fz"]}]
    reads = []
    with pytest.raises(EegkitError, match="scale: there is no channel 'Fz'"):
        Pipeline(steps, registry=registry).run(noise().replace(read=lambda *asked: reads.append(asked)))
    assert reads == []


def test_a_step_that_does_not_ask_for_rehearsal_runs_once():
    runs = []

    class Counted(Centre):
        name = "counted"
        rehearse = False

        def run(self, recording, context):
            runs.append(1)
            return recording

    Pipeline([{"method": "counted"}, {"method": "scale"}], registry=registry_with(steps=[Counted])).run(noise())
    assert runs == [1]


def test_a_warning_is_given_once_and_kept(registry):
    with pytest.warns(EegkitWarning) as caught:
        result = Pipeline([{"method": "keep", "channel": "Cz"}, {"method": "scale"}], registry=registry).run(noise())
    assert (
        [str(warning.message) for warning in caught] == list(result.warnings) == ["keep: the other channels are gone."]
    )


def test_a_step_that_returns_no_recording_is_named():
    class Forgetful(Scale):
        name = "forgetful"

        def run(self, recording, context):
            pass

    with pytest.raises(EegkitError, match="forgetful: it returned a NoneType"):
        eegkit.apply(noise(), "forgetful", registry=registry_with(steps=[Forgetful]))


def test_apply_takes_numpy_parameters_and_leaves_its_input(registry):
    recording = noise()
    result = eegkit.apply(recording, "scale", factor=np.float32(4), counts=np.arange(2), registry=registry)
    np.testing.assert_array_equal(result.get(), noise().get() * 4)
    np.testing.assert_array_equal(recording.get(), noise().get())
    assert (recording.history, result.history[0].parameters["counts"]) == ((), [0, 1])
    with pytest.raises(EegkitError, match="ndarray is no recording"):
        eegkit.apply(recording.get(), "scale", registry=registry)


def test_the_history_repeats_the_result_by_every_route(load, table, registry, tmp_path):
    result = load(CONFIG).run(table)
    eegkit.write(result, tmp_path / "out.parquet", registry=registry)
    stored = Pipeline.load(tmp_path / "out.parquet", registry=registry)
    for pipeline in (stored, Pipeline.from_history(result, registry=registry), load(stored.to_toml())):
        again = pipeline.run(table)
        np.testing.assert_array_equal(again.get(), result.get())
        assert (again.rate, again.channels, again.history) == (250, result.channels, result.history)


VALUES = st.recursive(
    st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)
TABLES = st.dictionaries(st.text(), VALUES, max_size=3)


@given(st.lists(TABLES, max_size=2), TABLES)
def test_any_parameters_survive_being_written_as_toml(steps, options):
    assert tomllib.loads(format_config(steps, options)) == {"step": steps} | ({"read": options} if options else {})
