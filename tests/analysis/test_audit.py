"""The audit, on steps whose effect is known."""

import json
from dataclasses import replace

import numpy as np
import pytest

import eegkit
from eegkit import EegkitError, Event
from eegkit.plugin import Step
from eegkit_analysis import audit
from eegkit_viewer.report import write_report
from tests.filters.test_bad_stretches import NAMES, eeg
from tests.host.kit import offering

BRAIN = ["spike", "slow_wave", "spindle", "evoked"]
CALLS = []


class Mix(Step):
    """A third party's: it scales every channel, and adds a share of it to the one that lies nine rows on."""

    name = "mix"
    gain: float = 1
    share: float = 0

    def run(self, recording, context):
        CALLS.append(recording.n_samples)
        samples = self.gain * recording.get() + self.share * np.roll(recording.get(), 9, axis=0)
        return recording.replace(read=lambda start, stop, rows: samples[rows, start:stop], events=[])


class MarkLarge(Step):
    name = "mark-large"

    def run(self, recording, context):
        large = np.flatnonzero(abs(recording.get()).max(axis=0) > 75)
        return recording.replace(events=[*recording.events, *(Event(sample, "BAD_large", 1) for sample in large)])


REGISTRY = eegkit.Registry()
REGISTRY.register(offering(steps=[Mix, MarkLarge]), "lab")


def audited(*steps, recording=None, **how):
    return audit(eegkit.Pipeline(steps, registry=REGISTRY), recording or eeg(), **how)


def contacts():
    names = [f"{shaft}{number}" for shaft in "AB" for number in range(1, 11)]
    return eegkit.from_array(np.random.default_rng(0).normal(0, 30, (20, 30_000)), 1000, names, "seeg")


def test_a_known_loss_is_measured_in_three_runs():
    CALLS.clear()
    found = audited({"method": "mix", "gain": 0.6}, seconds=40)
    assert found.kept == found.least_kept == dict.fromkeys(BRAIN, 0.6)
    assert found.removed == {"pop": 0.4, "blink": 0.4}
    assert max(found.largest_leak.values()) == 0
    assert (CALLS, found.start_s) == ([10_000] * 3, 10)


def test_a_known_leak_is_measured():
    found = audited({"method": "mix", "share": 0.3}, recording=contacts())
    assert (found.leak["ripple"], found.kept["ripple"]) == pytest.approx((0.3, 1), abs=0.02)
    assert "blink" not in found.planted


@pytest.mark.parametrize(
    "asked",
    [
        {"method": "lowpass", "cutoff": 20},
        {"method": "resample", "rate": 100},
        {"method": "reference-avg"},
        {"method": "bipolar"},
    ],
)
def test_what_was_asked_for_stands_apart_from_harm(asked):
    for steps in ([asked, {"method": "mix", "gain": 0.5}], [{"method": "mix", "gain": 0.5}, asked]):
        found = audited(*steps)
        assert found.kept == pytest.approx(dict.fromkeys(BRAIN, 0.5), abs=0.01)
        assert max(found.leak.values()) == 0
        assert [name for name, _ in found.steps] == ["mix"]
    assert (min(found.filters_pass.values()) < 0.95) == (asked["method"] != "resample")


def test_what_a_filter_takes_whole_is_not_judged():
    found = audited({"method": "lowpass", "cutoff": 40}, recording=contacts())
    assert found.filters_pass["ripple"] < 0.05
    assert "ripple" not in found.kept


def test_signals_that_are_marked_or_cut_out_count():
    marked = audited({"method": "mark-large"})
    assert (marked.marked_bad["slow_wave"], marked.marked_bad["evoked"], marked.kept["slow_wave"]) == (1, 0, 1)
    cut = audited({"method": "mark-large"}, {"method": "drop-bad", "shortest": 0})
    assert (cut.kept["slow_wave"], cut.kept["evoked"], cut.removed["pop"]) == (0, 1, 1)


def test_it_is_seeded_and_follows_a_crop():
    steps = {"method": "crop", "start": 20}, {"method": "lowpass", "cutoff": 20}
    assert audited(*steps) == audited(*steps) != audited(*steps, seed=1)
    assert audited(*steps).seconds == 40


def test_a_flat_or_bad_channel_gets_no_signal():
    samples = eeg().get() * (np.array(NAMES) != "Cz")[:, None]
    recording = eegkit.from_array(samples, 250, NAMES)
    recording = recording.replace(channels=[replace(c, bad=c.name == "C3") for c in recording.channels])
    assert min(audit("scalp", recording).kept.values()) > 0.85


@pytest.mark.parametrize(("how", "message"), [({"seconds": 2}, "too short"), ({"start": 99}, "lasts 60 s")])
def test_an_excerpt_that_does_not_fit_is_explained(how, message):
    with pytest.raises(EegkitError, match=message):
        audit("scalp", eeg(), **how)


def test_the_command_sets_pipelines_side_by_side_and_tells_of_harm(command, shared, tmp_path):
    file, config = shared / "data/ieeg/zurich/sub-01_task-interictalsleep_run-01_ieeg.vhdr", tmp_path / "calc.toml"
    config.write_text('[[step]]\nmethod = "reference-calc"\n')
    both = command("audit", "ieeg", config, file)
    assert [line.split()[:2] for line in both.out.splitlines() if "ripple" in line] == [
        ["ripple", "ieeg"],
        ["ripple", str(config)],
    ]
    assert "calc.toml: the added ripples are copied" in both.err
    assert "ieeg: " not in both.err
    one = json.loads(command("audit", "ieeg", file, "--json").out)
    assert one["kept"]["ripple"] > 0.95
    assert one["largest_leak"]["ripple"] < 3.5 / 49


def test_the_report_has_the_audit_and_its_warnings(tmp_path):
    result = eegkit.apply(eeg(), "mix", gain=0.5, registry=REGISTRY)
    with_it = write_report(result, tmp_path / "a.html", eeg(), registry=REGISTRY)
    assert (
        "In the audit, the added spikes keep 50% of their amplitude on average, and 50% at worst. "
        "`mix` removes the most." in with_it
    )
    assert "<h2>Audit</h2>" in (tmp_path / "a.html").read_text()
    write_report(result, tmp_path / "b.html", eeg(), registry=REGISTRY, with_audit=False)
    assert "Audit" not in (tmp_path / "b.html").read_text()


def test_without_artifacts_a_run_is_saved_and_the_brains_signals_fare_the_same():
    recording = eegkit.from_array(np.random.default_rng(0).normal(0, 10, (len(NAMES), 3000)), 100, NAMES)
    pipeline = eegkit.Pipeline([{"method": "mix", "gain": 0.8, "share": 0.3}], registry=REGISTRY)
    whole = audit(pipeline, recording)
    CALLS.clear()
    quick = audit(pipeline, recording, artifacts=False)
    assert (len(CALLS), list(quick.planted), quick.removed) == (2, BRAIN, {})
    assert (quick.kept, quick.least_kept, quick.largest_leak) == (whole.kept, whole.least_kept, whole.largest_leak)
