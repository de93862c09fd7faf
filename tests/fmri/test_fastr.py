"""What `fastr` removes, and what it must leave."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import eegkit
from benchmarks.gradient import PLAIN, PUBLISHED
from eegkit import EegkitError, EegkitWarning, Runtime
from eegkit_fmri.gradient import cleaning, drift, motion, templates
from eegkit_fmri.simulation.score import in_band
from tests.fmri.scans import MAY_LEAVE_SOME, marks, runs, scan

RESTLESS = {"moves": 2, "breathing": 0.01, "slice_spread": 0.02, "seconds": 130}


@pytest.mark.parametrize(
    "session",
    [
        {},
        {"rate": 5000, "clock_error": 0, "seconds": 70},
        {"rate": 500, "amplifier_hz": 100},
        {"pause": 0.3, "pause_spoiler": True},
    ],
)
def test_movement_and_breathing_are_followed(session):
    made = scan(**RESTLESS | session)
    followed = made.error(made.clean())
    assert followed < 0.12
    with pytest.warns(EegkitWarning, match="may still hold artifact|still stand"):
        assert followed < 0.75 * made.error(made.clean(basis=0))


def without_dead_time_template(signal, epochs, *others, alternating):
    if not alternating:
        templates.subtract_template(signal, epochs, *others, alternating=False)


def without_volume_template(early):
    def subtract(signal, volumes, courses, rate, *brief, ringing):
        if bool(brief) != early:
            templates.subtract_volume_template(signal, volumes, courses, rate, *brief, ringing=ringing)

    return subtract


@MAY_LEAVE_SOME
@pytest.mark.parametrize(
    ("module", "name", "stand_in", "session"),
    [
        (motion, "_find_courses", lambda aligned, *_: np.empty((0, len(aligned)), np.float32), RESTLESS),
        (drift, "separate_drift", lambda measured, _: (measured, []), {"harmonic_drift": 0.15, "seconds": 200}),
        (
            cleaning,
            "subtract_template",
            without_dead_time_template,
            {"pause": 0.3, "pause_spoiler": True, "seconds": 20},
        ),
        (
            cleaning,
            "subtract_volume_template",
            without_volume_template(True),
            {"pause": 0.02, "moves": 3, "seconds": 130},
        ),
        (
            cleaning,
            "subtract_volume_template",
            without_volume_template(False),
            {"pause": 0.02, "harmonic_drift": 0.15, "seconds": 130},
        ),
        (cleaning, "returns_with_volumes", lambda *_: False, {"slice_spread": 0.02}),
    ],
    ids=["motion", "drift", "dead time", "early volume template", "late volume template", "slices that differ"],
)
def test_each_stage_gains(monkeypatch, module, name, stand_in, session):
    made = scan(**{"channels": 8} | session)
    with_it = made.error(made.clean())
    monkeypatch.setattr(module, name, stand_in)
    assert with_it < 0.9 * made.error(made.clean())


@MAY_LEAVE_SOME
def test_the_ringing_at_a_runs_ends_goes(monkeypatch):
    made = scan(channels=8)

    def errors():
        cleaned = made.clean()
        return np.array([made.error(cleaned, slice(end - 20, end + 200)) for end in (made.span.start, made.span.stop)])

    with_it = errors()
    monkeypatch.setattr(cleaning, "subtract_ringdown", lambda *_: None)
    assert np.all(with_it < 0.7 * errors())


def test_wire_loops_are_cleaned_too():
    made = scan(loops=2)
    assert made.error(made.clean(), rows=slice(-2, None)) < 0.08


@MAY_LEAVE_SOME
def test_the_quality_figures_tell_a_good_result_from_a_poor_one():
    made = scan(**RESTLESS | {"seconds": 170, "before": 40.0})
    (good,), (poor,), (notched,) = (runs(made.clean(**p)) for p in ({}, {"basis": 0}, {"window": 4, "basis": 0}))
    assert abs(good["slice_harmonics_dB"]) < 1.5
    assert abs(good["scan_over_outside_dB"]) < 0.5
    assert poor["slice_harmonics_dB"] > 3
    assert notched["slice_harmonics_dB"] < -3
    assert runs(scan(before=0.0, after=-1.0).clean())[0]["scan_over_outside_dB"] is None


def test_the_ecg_is_cleaned_and_keeps_its_qrs():
    made = scan(**RESTLESS)
    cleaned = made.clean().get(channels="ECG")[0]
    peaks, _ = signal.find_peaks(in_band(made.truth[-1], 1000, 10, 40), 200)
    assert len(peaks) > 100
    assert np.abs(cleaned - made.truth[-1])[peaks].max() < 0.05 * np.abs(made.truth[-1][peaks]).mean()
    assert np.std(cleaned - made.truth[-1]) < 0.05 * made.truth[-1].std()


def kept_share(made, added, **parameters):
    """How much of a signal added to the brain comes out again, by least squares during the scan."""
    difference = (made.plus(added).clean(**parameters).get() - made.clean(**parameters).get())[:-1, made.span]
    return float(np.mean(difference @ added[made.span]) / (added[made.span] @ added[made.span]))


@pytest.mark.parametrize("hertz", [10.1, 16.9, 41.3, 83.7, 120.2, 124.8, 199.4, 301.1])
@pytest.mark.parametrize("microvolts", [5, 30])
def test_a_rhythm_is_kept_at_any_frequency_even_beside_a_slice_harmonic(hertz, microvolts):
    assert kept_share(scan(**RESTLESS), microvolts * np.sin(2 * np.pi * hertz * np.arange(130_000) / 1000)) > 0.9


@MAY_LEAVE_SOME
@pytest.mark.parametrize("kind", ["spike", "ripple", "evoked"])
def test_brief_brain_events_are_kept(kind):
    t = np.arange(-150, 151) / 1000
    wave = {
        "spike": 200 * np.exp(-np.abs(t) / 0.006) - 60 * np.exp(-(((t - 0.08) / 0.04) ** 2)),
        "ripple": 25 * np.exp(-((t / 0.025) ** 2)) * np.sin(2 * np.pi * 140 * t),
        "evoked": 10 * np.exp(-((t / 0.04) ** 2)) * np.cos(2 * np.pi * 7 * t),
    }[kind]
    onsets = np.random.default_rng(0).integers(6000, 124_000, 60)
    assert kept_share(scan(**RESTLESS), np.convolve(np.bincount(onsets, minlength=130_000), wave, "same")) > 0.95


@pytest.mark.parametrize(("session", "microvolts"), [({"seconds": 130}, 3), (RESTLESS, 30)])
@pytest.mark.parametrize("hertz", [10, 40, 140])
def test_a_steady_response_that_keeps_step_with_the_volumes_is_kept(session, microvolts, hertz):
    assert kept_share(scan(**session), microvolts * np.sin(2 * np.pi * hertz * np.arange(130_000) / 1000)) > 0.9


def test_a_slow_response_that_keeps_step_with_the_volumes_is_kept():
    made = scan(seconds=130)
    onsets = np.bincount([event.sample + 700 for event in made.events], minlength=130_000)
    assert kept_share(made, np.convolve(onsets, 10 * np.hanning(250), "same")) > 0.9


def test_the_silence_of_a_sparse_design_is_left_alone():
    made = scan(tr=6.0, slices=24, pause=4.5, seconds=130)
    cleaned = made.clean()
    assert runs(cleaned)[0]["slices"] == 24
    for event in made.events:
        silence = np.s_[:, event.sample + 1900 : event.sample + 5950]
        np.testing.assert_array_equal(cleaned.get()[silence], made.samples[silence])


def test_offsets_and_drifts_stay_and_do_no_harm():
    made = scan()
    drifting = made.plus(30_000 + np.linspace(0, 2000, 70_000))
    assert np.abs(drifting.clean().get() - drifting.truth - (made.clean().get() - made.truth))[:-1].std() < 0.3


def test_a_jump_of_an_electrode_stays_where_it_is():
    made = scan()
    jump = np.zeros(70_000)
    jump[30_000:30_400] = 20_000 * np.exp(-np.arange(400) / 80)
    with pytest.warns(EegkitWarning, match="may still hold artifact"):
        cleaned = made.plus(jump).clean()
    assert made.plus(jump).error(cleaned, slice(5000, 25_000)) < 0.1
    assert [abs(event.sample - 30_000) < 100 for event in marks(cleaned, "BAD_gradient")] == [True]


def test_a_long_run_is_split_evenly_and_shows_no_seam():
    made = scan(seconds=470, channels=1, rate=500, amplifier_hz=100)
    error = in_band(made.clean().get() - made.truth, 500)[0]
    assert np.abs(error[10_000:-10_000]).max() < 10 * error.std() < 30


def test_a_run_of_few_epochs_gets_no_more_components_than_it_has():
    made = scan(seconds=22)
    with pytest.warns(EegkitWarning):
        cleaned = made.clean(epochs="volume", window=30, basis=4)
    assert runs(cleaned)[0]["components"] <= 3
    assert np.isfinite(cleaned.get()).all()
    with pytest.raises(EegkitError, match="too few volumes"):
        scan(seconds=16).clean(epochs="volume")


@MAY_LEAVE_SOME
@pytest.mark.parametrize("parameters", [{}, PUBLISHED])
def test_flat_and_excluded_channels_pass_through(parameters):
    made = scan()
    samples = made.samples.copy()
    samples[0] = 12.5
    cleaned = replace(made, samples=samples).clean(channels="eeg", **parameters).get()
    np.testing.assert_array_equal(cleaned[[0, 3]], samples[[0, 3]])
    assert np.std(cleaned[1:3] - made.truth[1:3]) < 0.02 * np.std(samples[1:3])


def test_a_single_channel():
    made = scan(**RESTLESS)
    cleaned = eegkit.apply(eegkit.apply(made.recording(), "pick", channels="E2"), "fastr").get()
    assert in_band(cleaned - made.truth[1], 1000).std() < 0.1 * in_band(made.truth[1], 1000).std()


@MAY_LEAVE_SOME
def test_a_recording_that_is_low_passed_and_notched_already():
    made = scan(**RESTLESS)
    sos = np.vstack([signal.butter(8, 100, fs=1000, output="sos"), signal.tf2sos(*signal.iirnotch(50, 10, 1000))])
    made = replace(made, samples=signal.sosfiltfilt(sos, made.samples), truth=signal.sosfiltfilt(sos, made.truth))
    cleaned = made.clean()
    assert runs(cleaned)[0]["slices"] == 33
    assert made.error(cleaned) < 0.15


@MAY_LEAVE_SOME
def test_clipped_stretches_are_marked():
    made = scan()
    samples, limit = made.samples.copy(), 1.5 * np.abs(made.samples[1]).max()
    samples[1, 30_000:33_000] += np.hanning(3000) * 2 * limit
    with pytest.warns(EegkitWarning, match="clipped"):
        cleaned = replace(made, samples=samples.clip(None, [[np.inf], [limit], [np.inf], [np.inf]])).clean()
    (mark,) = marks(cleaned, "BAD_clipped")
    at = np.flatnonzero(samples[1] >= limit)
    assert mark.channels == ("E2",)
    assert (mark.sample, mark.sample + mark.duration) == pytest.approx((at[0], at[-1]), abs=70)


def test_coarse_quantisation_is_no_clipping():
    made = scan(clock_error=0, slices=40)
    assert not marks(replace(made, samples=np.round(made.samples / 8) * 8).clean(), "BAD_clipped")


@MAY_LEAVE_SOME
@pytest.mark.parametrize("parameters", [{}, PUBLISHED])
def test_samples_that_are_not_finite_do_not_spread(parameters):
    made = scan()
    samples = made.samples.copy()
    samples[0, 20_000], samples[1, 30_000:30_300], samples[2] = np.inf, np.nan, np.nan
    cleaned = replace(made, samples=samples).clean(**parameters).get()
    np.testing.assert_array_equal(np.isfinite(cleaned), np.isfinite(samples))
    assert np.std((cleaned - made.clean(**parameters).get())[:2, 40_000:]) < 2


def test_neither_threads_nor_memory_change_the_result(tmp_path):
    made = scan(**RESTLESS)
    small = made.clean(runtime=Runtime(threads=1, memory=1_000_000, scratch=tmp_path))
    np.testing.assert_array_equal(small.get(), made.clean(runtime=Runtime(threads=3)).get())


def test_double_precision_stays():
    made = replace(scan(), samples=scan().samples + np.float64(1e-7))
    cleaned = made.clean().get()
    assert cleaned.dtype == np.float64
    np.testing.assert_array_equal(cleaned[:, :4990], made.samples[:, :4990])


@MAY_LEAVE_SOME
def test_plain_averaging_subtracts_the_mean_of_the_volumes_around():
    made = scan(clock_error=0, seconds=130)
    volumes = made.samples[0, 5000:125_000].reshape(60, 2000).astype(float)
    expected = volumes[30] - volumes[15:45].mean(axis=0)
    cleaned = made.clean(**PLAIN).get()[0, 65_000:67_000]
    assert np.std(signal.detrend(cleaned - expected)) < 0.02 * expected.std()


@MAY_LEAVE_SOME
def test_each_published_stage_does_its_part():
    made = scan(**RESTLESS)
    template = {"window": 30, "alternate": True, "basis": 0, "refine": False}
    cleaned = {
        "unaligned": made.clean(**template, align=False),
        "template": made.clean(**template),
        "scaled": made.clean(**template, scale=True),
        "basis": made.clean(**template | {"basis": 4}, scale=True),
    }
    left = {name: np.std(np.diff(result.get() - made.truth)[:-1]) for name, result in cleaned.items()}
    assert left["unaligned"] > 2 * left["template"]
    assert left["template"] > left["scaled"] > left["basis"]


@MAY_LEAVE_SOME
def test_the_published_low_pass_and_cancellation_act_on_the_scan_alone():
    made = scan(**RESTLESS)
    cleaned, without = made.clean(**PUBLISHED).get(), made.clean(**PUBLISHED | {"anc": False}).get()
    hertz, power = signal.welch(np.array([cleaned[0], made.truth[0]])[:, made.span], 1000, nperseg=1000)
    assert power[0, hertz > 85].sum() < 1e-3 * power[1, hertz > 85].sum()
    np.testing.assert_array_equal(cleaned[:, :4990], made.samples[:, :4990])
    np.testing.assert_array_equal(cleaned[-1], without[-1])
    assert 0.01 < np.std(cleaned[0] - without[0]) / made.truth[0].std() < 0.3


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"scale": True}, "Give `window` too"),
        ({"lowpass": 500}, "under 500 Hz"),
        ({"channels": "E9"}, "no channel 'E9'"),
        ({"channels": "emg"}, "no channel to clean"),
        ({"slices": 30}, "dead time after every 33"),
    ],
)
def test_parameters_that_do_not_fit_are_explained(parameters, message):
    with pytest.raises(EegkitError, match=f"fastr: .*{message}"):
        scan(pause=0.2).clean(**parameters)


@pytest.mark.parametrize("n", [1, 5, 60, 900])
def test_a_recording_too_short_for_a_scan(n):
    with pytest.raises(EegkitError, match="neither a scanner's markers"):
        eegkit.apply(eegkit.from_array(scan().truth[:1, :n], 1000, ["Cz"]), "fastr")
