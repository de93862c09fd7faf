"""What a notebook needs, and the methods paragraph."""

import pydoc
from dataclasses import replace
from datetime import datetime
from typing import ClassVar

import numpy as np
import pytest
from matplotlib import pyplot

import eegkit
from eegkit.plugin import Step

SAMPLES = np.random.default_rng(0).normal(0, 10, (3, 3000))
RECORDING = eegkit.from_array(SAMPLES, 100, ["Cz", "<b>$x", "ECG"], events=[eegkit.Event(150, "<i>$_", 20)])


def test_it_tells_its_duration_and_names_and_its_table_keeps_text_as_text():
    assert (RECORDING.duration, RECORDING.channel_names) == (30, ["Cz", "<b>$x", "ECG"])
    table = RECORDING._repr_html_()
    assert "30 s at 100 Hz" in table
    assert ("&lt;b&gt;" in table, "<b>" in table, "<i>" in table) == (True, False, False)


def test_the_plot_keeps_a_single_spike_at_any_length():
    samples = np.zeros((1, 500_000))
    samples[0, 123_457] = 100
    for recording, scale in (RECORDING, None), (eegkit.from_array(samples, 100, ["Cz"]), 50):
        figure = recording.plot(1, 1e9, scale=scale)
        figure.canvas.draw()
        pyplot.close(figure)
    times, heights = figure.axes[0].lines[0].get_data()
    assert (times[heights.argmin()], heights.min()) == (pytest.approx(1234.57, abs=1.3), -2)
    with pytest.raises(eegkit.EegkitError, match="from 0 to 30 s"):
        RECORDING.plot(30)


def test_runs_are_joined_with_a_gap_and_by_channel_name():
    second = eegkit.apply(RECORDING, "pick", channels=["ECG", "Cz", "<b>$x"]).replace(history=())
    second = second.replace(channels=[replace(c, bad=c.name == "Cz") for c in second.channels])
    runs = [run.replace(start_time=datetime(2020, 1, 1, 10, minute)) for run, minute in ((RECORDING, 0), (second, 5))]
    joined = eegkit.concatenate([*runs, RECORDING])
    np.testing.assert_array_equal(joined.get(2990, 6010), np.tile(SAMPLES, 3)[:, 2990:6010])
    assert [(s.start, s.onset) for s in joined.segments] == [(0, 0), (3000, 300), (6000, 330)]
    assert ([e.sample for e in joined.events], joined.channels[0].bad) == ([150, 3150, 6150], True)
    for other, message in (
        (RECORDING.replace(rate=50), "Resample it"),
        (eegkit.apply(RECORDING, "pick", exclude="Cz"), "Cz"),
    ):
        with pytest.raises(eegkit.EegkitError, match=message):
            eegkit.concatenate([RECORDING, other])


def test_help_shows_a_steps_parameters():
    shown = pydoc.render_doc(eegkit.step("highpass"), renderer=pydoc.plaintext)
    assert "cutoff: The lower edge" in shown[:1500]


def test_a_third_partys_step_supplies_its_sentence_and_one_that_is_gone_gets_a_plain_one():
    class Plain(Step):
        name = "plain"
        gain: float = 1

        def run(self, recording, context):
            return recording

    class Cited(Plain):
        name = "cited"
        methods_citations: ClassVar = {"Ours, 2020": "Ours (2020). A title.", "Unused, 1999": "Unused."}

        def methods_sentence(self, findings):
            return f"The gain was {self.gain:g} (Ours, 2020)."

    class Plugin:
        @eegkit.hookimpl
        def eegkit_steps(self):
            return [Plain, Cited]

    registry = eegkit.Registry()
    registry.register(Plugin())
    result = eegkit.Pipeline([{"method": "plain", "gain": 2}, {"method": "cited"}], registry=registry).run(RECORDING)
    paragraph, references = eegkit.methods_text(result, registry)
    assert paragraph.endswith("The step 'plain' was applied (gain = 2.0). The gain was 1 (Ours, 2020).")
    assert references == ["Ours (2020). A title."]
    assert "The step 'cited' was applied" in eegkit.methods_text(result)[0]
