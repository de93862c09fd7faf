"""Finding, skipping, repairing and dropping bad stretches."""

from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eegkit
import eegkit_analysis as analysis
from benchmarks.common import shared_script
from eegkit import EegkitError, EegkitWarning, Event, Runtime, Segment
from eegkit._core.context import ShortBlocks
from eegkit.plugin import BadStretches, make_channels, scalp_positions
from eegkit_fmri.simulation.body import background
from tests.filters.test_repair import CAP as NAMES
from tests.fmri.scans import pulsing, scan

RATE = 250
C3, T = NAMES.index("C3"), np.arange(60 * RATE) / RATE
QUIET = Runtime(warn=lambda _: None)
PLACES = np.array(list(scalp_positions(make_channels(NAMES)).values()))


def field(name, width=0.5):
    return np.exp((PLACES @ PLACES[NAMES.index(name)] - 1) / width)


@cache
def truth():
    rng = np.random.default_rng(0)
    sources = np.array([background(len(T), RATE, rng) for _ in NAMES])
    return 6 * np.array([field(name, 1) for name in NAMES]).T @ sources + 0.5 * rng.standard_normal(sources.shape)


def eeg(added=0, events=(), types=None):
    return eegkit.from_array(truth() + added, RATE, NAMES, types, events)


def during(start, stop):
    return (start <= T) & (stop > T)


def on(name, wave):
    return np.outer(np.array(NAMES) == name, wave)


def marks(recording, runtime=QUIET, **parameters):
    return BadStretches(eegkit.apply(recording, "bad-segments", runtime=runtime, **parameters)).events


NOISE = np.random.default_rng(1).standard_normal((19, len(T)))
FAULTS = {
    "movement": (lambda: 900 * NOISE[:, :1] * np.sin(np.pi * T) * during(20, 22), "amplitude", ()),
    "a swing of one electrode": (lambda: on("C3", 400 * np.sin(np.pi * T) * during(20, 22)), "amplitude", ("C3",)),
    "a dropout": (lambda: -on("C3", truth()[C3] * during(20, 22)), "flat", ("C3",)),
    "the amplifier off": (lambda: -truth() * during(20, 22), "flat", ()),
    "muscle": (lambda: on("T3", 40 * NOISE[0] * during(20, 22)), "muscle", ("T3",)),
    "muscle everywhere": (lambda: 40 * NOISE * during(20, 22), "muscle", ()),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("filtered", [False, True])
def test_a_fault_is_marked_where_it_is(fault, filtered):
    make, kind, channels = FAULTS[fault]
    recording = eegkit.apply(eeg(make()), "highpass", cutoff=0.5) if filtered else eeg(make())
    found = marks(recording)
    (mark,) = (event for event in found if event.label == f"BAD_{kind}")
    assert mark.channels == channels
    assert np.array([mark.sample, mark.sample + mark.duration]) / RATE == pytest.approx([20, 22], abs=0.7)
    assert all(19 < event.sample / RATE < 23 for event in found)
    assert marks(recording, ShortBlocks(warn=QUIET.warn)) == found


def test_a_jump_is_marked_and_told():
    with pytest.warns(EegkitWarning, match="marked as bad.* the first at 19"):
        result = eegkit.apply(eeg(on("C3", 150 * (T > 20.06))), "bad-segments")
    assert [(event.label, event.channels) for event in result.events] == [("BAD_jump", ("C3",))]
    np.testing.assert_array_equal(result.get(), truth() + on("C3", 150 * (T > 20.06)))


def hill(centre, width):
    return np.exp(-0.5 * ((T - centre) / width) ** 2)


SPIKE_WAVE = sum(-hill(20 + k / 3, 0.012) - 0.7 * hill(20.15 + k / 3, 0.06) for k in range(24))
BRAINS = {
    "a spike": lambda: np.outer(field("T3", 0.15), -500 * hill(20, 0.008)),
    "a blink": lambda: np.outer(field("Fp1", 0.3), 800 * hill(20, 0.08)),
    "a K-complex": lambda: np.outer(field("Fz", 1), 300 * (hill(20.4, 0.15) - hill(20, 0.1))),
    "an absence": lambda: np.outer(field("Fz", 1), 1000 * SPIKE_WAVE),
    "the same with muscle": lambda: np.outer(field("Fz", 1), 600 * SPIKE_WAVE) + 30 * NOISE * during(21, 27),
    "a seizure at one electrode": lambda: on("C3", 300 * np.sin(2 * np.pi * 2 * T) * during(20, 32)),
    "a burst of line noise": lambda: on("C3", 100 * np.sin(2 * np.pi * 50 * T) * hill(20, 0.4)),
}


@pytest.mark.parametrize("kind", BRAINS)
def test_the_brains_waves_are_not_marked(kind):
    assert marks(eeg(BRAINS[kind]())) == []


def test_fast_activity_on_contacts_is_no_muscle():
    assert marks(eeg(FAULTS["muscle"][0](), types="seeg")) == []


@pytest.mark.parametrize("montage", ["19", "8"])
def test_no_real_focus_or_seizure_is_marked(shared, montage):
    cases = shared_script("real_cases", shared)
    names = cases.MONTAGES[montage]
    for path in sorted(shared.glob("data/clinical/patterns/[GLS]*.mat")):
        recording = eegkit.from_array(cases.derive(cases.pattern(path), names), 200, names)
        result = eegkit.Pipeline.load("scalp").part(0, 3).run(recording, runtime=QUIET)
        assert [c.name for c in result.channels if c.bad] == (["T3", "O1"] if path.stem == "SZ_sample4" else [])
        # This seizure ends at 46 s, and muscle follows.
        assert [round(event.sample / 200) for event in marks(result)] == [48] * (path.stem == "SZ_sample1")


def test_no_real_burst_or_spike_is_marked(shared):
    for name in ("eeg/eeg_burst_eg.edf", "ieeg/sample_seeg.edf"):
        assert marks(eegkit.apply(eegkit.read(shared / "data" / name), "bad-channels", runtime=QUIET)) == []


def test_two_real_bad_channels_do_not_spread(shared):
    def clean(recording):
        return eegkit.Pipeline.load("scalp").run(recording, runtime=QUIET)

    assert 0.9 < shared_script("real_cases", shared).bad_pair(clean) < 1.1


@pytest.mark.parametrize("preset", ["scalp", "neonatal"])
@pytest.mark.parametrize(
    ("file", "name"),
    [("wild/dropout.vhdr", "C3"), ("wild/noise_under_common.vhdr", "C3"), ("eeg/eeg_burst_eg.edf", "Cz")],
)
def test_a_faulty_channel_is_told_of(shared, preset, file, name):
    result = eegkit.Pipeline.load(preset).run(shared / "data" / file, runtime=QUIET)
    assert [text for text in result.warnings if text.startswith("bad-channels") and name in text]


spans = st.lists(st.tuples(st.integers(0, 99), st.integers(0, 40), st.sampled_from([(), ("A",), ("A", "B"), ("?",)])))


def counting(marked, events=()):
    events = [*events, *(Event(start, "bad x", length, names) for start, length, names in marked)]
    recording = eegkit.from_array(np.tile(np.arange(100.0), (2, 1)), 10, ["A", "B"], events=events)
    bad = np.zeros((2, 100), bool)
    for start, length, names in marked:
        bad[[not names or name in names for name in "AB"], start : start + length] = True
    return recording.replace(segments=[Segment(0, 60), Segment(60, 100, 9)], start_time=datetime(2020, 1, 1)), bad


@given(spans, st.integers(0, 100), st.integers(0, 100))
def test_any_range_has_its_bad_samples_missing(marked, start, stop):
    (recording, bad), (start, stop) = counting(marked), sorted([start, stop])
    stretches = BadStretches(recording)
    np.testing.assert_array_equal(np.isnan(stretches.as_missing().get(start, stop, [1, 0])), bad[::-1, start:stop])
    assert stretches.seconds([0, 1], start, stop) == pytest.approx(bad[:, start:stop].any(axis=0).sum() / 10)


@settings(max_examples=60)
@given(spans, st.integers(0, 100))
def test_dropping_keeps_the_good_samples_their_times_and_their_events(marked, cut):
    recording, bad = counting(marked, [Event(sample, str(sample)) for sample in range(100)])
    kept = np.flatnonzero(~bad.any(axis=0))
    if not len(kept):
        with pytest.raises(EegkitError, match="all of the recording"):
            eegkit.apply(recording, "drop-bad", shortest=0)
        return
    result, cut = eegkit.apply(recording, "drop-bad", shortest=0, runtime=QUIET), min(cut, len(kept))
    np.testing.assert_array_equal(np.hstack([result.get(0, cut), result.get(cut)])[1], kept)
    assert [(e.sample, int(e.label)) for e in result.events if e.label.isdigit()] == list(enumerate(kept))
    lag = (result.start_time - recording.start_time) / timedelta(seconds=1)
    times = np.concatenate([lag + s.onset + np.arange(s.stop - s.start) / 10 for s in result.segments])
    np.testing.assert_allclose(times, kept / 10 + 3 * (kept >= 60))
    assert not BadStretches(result)
    assert not analysis.compare(recording, result, runtime=QUIET).difference.get().any()


def test_no_filter_crosses_a_cut_and_scraps_go():
    events = [Event(5000, "BAD_a", 500), Event(5600, "BAD_b", 400), Event(5700, "stimulus")]
    with pytest.warns(EegkitWarning, match="1 x stimulus"):
        result = eegkit.apply(eeg(1000 * (T > 22), events), "drop-bad")
    assert result.segments == (Segment(0, 5000), Segment(5000, 14_000, 24))
    assert abs(eegkit.apply(result, "highpass").get()).max() < 150
    assert eegkit.apply(eeg(0, events[:2]), "drop-bad", labels="bad_a").n_samples == 14_500


def test_a_stretch_is_rebuilt_and_no_other_sample_changes():
    offsets = 1000 * NOISE[:, :1]
    events = [Event(5000, "BAD_jump", 500, ("C3",)), Event(5200, "BAD_flat", 600, ("P3",)), Event(9000, "BAD_all", 50)]
    recording = eeg(offsets + on("C3", 3000 * during(20, 22)), events)
    result = eegkit.apply(recording, "interpolate")
    repaired = BadStretches(recording, events[:2]).mask(0, len(T), list(range(19)))
    np.testing.assert_array_equal(result.get()[~repaired], recording.get()[~repaired])
    assert np.std((result.get() - offsets - truth())[repaired]) < 0.2 * truth().std()
    np.testing.assert_allclose(result.get(5100, 5300, "C3"), result.get()[[C3], 5100:5300])
    assert [event.label for event in result.events] == ["interpolated", "interpolated", "BAD_all"]
    assert eegkit.apply(recording, "interpolate", stretches=False).events == recording.events


def test_a_stretch_of_many_channels_stays_marked_also_on_a_rebuilt_one():
    result = eegkit.apply(eeg(0, [Event(5000, "BAD_a", 500, tuple(NAMES[:7]))]), "interpolate", channels="O2")
    assert result.events == (Event(5000, "BAD_a", 500, (*NAMES[:7], "O2")),)


def test_a_channels_bad_stretch_stays_out_of_the_average():
    result = eegkit.apply(eeg(on("C3", 5000 * during(20, 24)), [Event(5000, "BAD_a", 1000, ("C3",))]), "reference-avg")
    assert abs(np.delete(result.get() - (truth() - truth().mean(axis=0)), C3, axis=0)).max() < 5


SPOILT, MARK = 2000 * NOISE * during(20, 22), [Event(5000, "BAD_movement", 500)]


@pytest.mark.parametrize(
    "measure",
    [
        lambda recording, **how: (found := analysis.band_power(recording, **how), found.absolute),
        lambda recording, **how: (
            found := analysis.spectrum(recording, method="multitaper", **how),
            found.power.sum(1),
        ),
        lambda recording, **how: (found := analysis.features(recording, **how), found.values["std"]),
        lambda recording, **how: (found := analysis.histogram(recording, **how), np.ptp(found.edges)),
        lambda recording, **how: (
            found := analysis.compare(recording, recording, **how),
            found.statistics["rms_after"],
        ),
        lambda recording, **how: (
            found := analysis.components(recording, separation="bgsep", **how),
            np.sum(found.mixing**2),
        ),
    ],
)
def test_analyses_skip_bad_stretches_and_say_how_much(measure):
    (found, values), (whole, spoilt) = measure(eeg(SPOILT, MARK)), measure(eeg(SPOILT, MARK), skip_bad=False)
    np.testing.assert_allclose(values, measure(eeg())[1], rtol=0.2)
    assert (found.skipped_s, whole.skipped_s) == (2, 0)
    assert np.all(spoilt > 5 * values)


def test_the_commands_say_what_they_skipped(command, tmp_path):
    eegkit.write(eeg(SPOILT, MARK), tmp_path / "a.parquet")
    for name in ("bands", "features"):
        skipping, keeping = (command(name, tmp_path / "a.parquet", *flag) for flag in ([], ["--keep-bad"]))
        assert "skipped 2 s of 60 s" in skipping.err
        assert (keeping.err, keeping.out == skipping.out) == ("", False)


def scanner_fit(method):
    made = scan(channels=8) if method == "fastr" else pulsing(pump=8.0, loops=3, nods=3)
    return made.recording()


FITS = {
    "reference-calc": lambda: eeg(30 * NOISE[0], types="seeg"),
    "reference-adaptive": lambda: eeg(30 * NOISE[0], types="seeg"),
    "regress-eog": lambda: eeg(types={"Fp1": "eog"}),
    "notch": lambda: eeg(20 * np.sin(2 * np.pi * 50 * T)),
    "transients": lambda: eeg(on("C3", 400 * hill(24, 0.1))),
    **{
        name: lambda name=name: scanner_fit(name)
        for name in ("fastr", "pulse", "pulse-obs", "regress-loops", "narrowband")
    },
}


@pytest.mark.parametrize("method", FITS)
def test_what_a_bad_stretch_holds_does_not_enter_a_fit(method):
    recording = FITS[method]()
    rate, samples = round(recording.rate), recording.get()
    recording = recording.replace(events=[*recording.events, Event(20 * rate, "BAD_movement", 2 * rate)])
    wave = np.sin(np.pi * np.arange(2 * rate) / 2 / rate) ** 2 * np.sin(2 * np.pi * 6 * np.arange(2 * rate) / rate)
    samples[:, 20 * rate : 22 * rate] += np.outer(np.random.default_rng(0).normal(0, 500, len(samples)), wave)
    spoilt = recording.replace(read=lambda start, stop, rows: samples[rows, start:stop])
    results = [eegkit.apply(each, method, runtime=QUIET) for each in (recording, spoilt)]
    away = [np.delete(each.get(channels=[1, 2]), slice(17 * rate, 25 * rate), axis=1) for each in (*results, recording)]
    assert np.std(away[1] - away[0]) <= 0.03 * np.std(away[2] - away[0])
    assert results[1].history[-1].findings["bad_skipped_s"] == 2


def test_a_fit_is_not_left_without_data():
    recording = eeg(30 * NOISE[0], [Event(0, "BAD_a", len(T), ("C3",))], "seeg")
    assert "had to enter the fit" in eegkit.apply(recording, "reference-calc", runtime=QUIET).warnings[0]


def test_a_real_seizure_of_twice_the_size_is_not_marked(shared):
    cases = shared_script("real_cases", shared)
    samples = 2 * cases.pattern(shared / "data/clinical/patterns/SZ_sample1.mat")
    assert [event.label for event in marks(eegkit.from_array(samples, 200, cases.NAMES))] == ["BAD_muscle"]


def test_a_channel_that_is_noisy_for_a_third_of_the_time_is_told_of():
    with pytest.warns(EegkitWarning, match=r"T3 \(noisy at times"):
        eegkit.Pipeline.load("scalp").run(eeg(on("T3", 30 * truth()[0, ::-1] * during(20, 40))))
