import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eegkit
from benchmarks.qrs import beats_of, f1, labelled_records
from eegkit._core import pieces
from eegkit.plugin import make_channels
from eegkit_fmri.qrs import leads
from eegkit_fmri.simulation.body import background
from tests.heart.hearts import doubts, ecg, marks, on_ecg, rhythm, run, unmatched

RATE = 250
TIMES = rhythm("sinus", 72, 90)


@pytest.fixture
def signal():
    return ecg(TIMES, 90, RATE, t_wave=1300)


def noise(seconds, size, seed=0):
    return size * np.random.default_rng(seed).standard_normal(round(seconds * RATE))


@pytest.mark.parametrize("t_wave", [300, 1500, -3000])
@pytest.mark.parametrize(
    ("kind", "bpm"),
    [*(("sinus", bpm) for bpm in (30, 70, 125, 220)), ("fibrillation", 60), ("fibrillation", 120), ("bigeminy", 80)],
)
def test_each_r_apex_is_marked_and_no_t_wave_however_tall(kind, bpm, t_wave):
    times = rhythm(kind, bpm, 60)
    assert_allclose(marks(on_ecg(ecg(times, 60, 500, t_wave), 500)), times, atol=0.004)


@pytest.mark.parametrize("rate", [100, 128, 219, 360, 1024, 10_000])
def test_marks_lie_on_the_apex_at_any_rate(rate):
    times = rhythm("sinus", 80, 20)
    result = on_ecg(ecg(times, 20, rate, 1300), rate)
    assert_allclose(marks(result), times, atol=0.6 / rate + 0.0007)
    findings = result.history[-1].findings
    assert findings["heart_rate_bpm"] == pytest.approx(60 / np.diff(times).mean(), abs=0.2)
    assert (findings["source"], findings["doubtful_stretches"], result.warnings) == ("ecg", 0, ())


@pytest.mark.parametrize("s_wave", [250, 1000, 1500])
def test_an_inverted_lead_gives_the_same_beats_on_r_and_not_on_s(s_wave):
    signal = ecg(TIMES, 90, RATE, 1300, s_wave)
    assert_array_equal(marks(on_ecg(-signal, RATE)), marks(on_ecg(signal, RATE)))
    assert_allclose(marks(on_ecg(-signal, RATE)), TIMES, atol=0.004)


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1e4, 0), (1, 3e5)])
def test_scale_and_offset_do_not_matter(signal, gain, offset):
    assert_array_equal(marks(on_ecg(gain * signal + offset, RATE)), marks(on_ecg(signal, RATE)))


@pytest.mark.parametrize(("start", "seconds"), [(0, 3), (40, 1), (40, 5), (30, 30)])
@pytest.mark.parametrize("size", [3e3, 1e6])
def test_a_burst_of_noise_is_marked_and_costs_only_its_own_beats(signal, start, seconds, size):
    signal[start * RATE : (start + seconds) * RATE] += noise(seconds, size)
    result = on_ecg(signal, RATE)
    wrong = np.append(unmatched(marks(result), TIMES), unmatched(TIMES, marks(result)))
    assert np.all((wrong > start - 1) & (wrong < start + seconds + 2.4))
    assert any(first < start + seconds / 2 < last for first, last in doubts(result))
    assert "BAD_qrs" in result.warnings[0]


def test_beats_that_become_ten_times_smaller_are_followed_unless_recovery_is_off(signal):
    signal[40 * RATE :] /= 10
    assert not len(unmatched(TIMES[TIMES > 43], marks(on_ecg(signal, RATE))))
    assert marks(on_ecg(signal, RATE, recover=False, correct=False)).max() < 43


@pytest.mark.parametrize("seconds", [2, 5, 20])
def test_no_beat_is_invented_in_a_pause_of_the_heart(seconds):
    times = TIMES[(TIMES < 40) | (40 + seconds < TIMES)]
    result = on_ecg(ecg(times, 90, RATE, 1300), RATE)
    assert_allclose(marks(result), times, atol=0.004)
    assert_allclose(doubts(result), [(times[times < 40][-1], times[times > 40][0])], atol=0.004)


def test_a_small_beat_is_found_by_the_correction():
    signal = ecg(TIMES, 90, RATE) - 0.75 * (ecg(TIMES, 90, RATE) - ecg(np.delete(TIMES, 50), 90, RATE))
    assert len(marks(on_ecg(signal, RATE, correct=False))) == len(TIMES) - 1
    assert_allclose(marks(on_ecg(signal, RATE)), TIMES, atol=0.004)


@pytest.mark.parametrize("filling", [np.nan, np.inf, 1e300, 0, 32_000, noise(20, 3), noise(20, 300)])
def test_a_stretch_without_an_ecg_has_no_beats_and_is_marked(signal, filling):
    signal[40 * RATE : 60 * RATE] = filling
    result = on_ecg(signal, RATE)
    assert_allclose(marks(result), TIMES[(TIMES < 40) | (TIMES > 60)], atol=0.004)
    assert_allclose(doubts(result), [(40, 60)], atol=2.5)


def test_a_pause_of_the_recording_is_neither_a_beat_nor_an_interval(signal):
    cuts = [0, round((TIMES[30] + 0.45) * RATE), round((TIMES[30] + 0.45) * RATE) + 1, len(signal)]
    signal[cuts[1] :] += 20_000
    segments = [eegkit.Segment(cuts[k], cuts[k + 1], 100 * k) for k in range(3)]
    result = run(eegkit.from_array(signal, RATE, ["ECG"]).replace(segments=segments))
    assert_allclose(marks(result), TIMES, atol=0.004)
    assert not doubts(result)


@settings(max_examples=15)
@given(st.integers(1500, 9000), st.integers(200, 5000), st.integers(1, 3))
def test_pieces_blocks_and_threads_do_not_change_the_beats(piece, block, threads):
    recording = eegkit.from_array(ecg(TIMES, 90, RATE, 1300), RATE, ["ECG"])
    whole = run(recording).events
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(leads, "_PIECE_SAMPLES", piece)
        patch.setattr(pieces, "_LONGEST_PIECE", block)
        assert run(recording, runtime=eegkit.Runtime(threads=threads)).events == whole


def test_memory_does_not_follow_the_length():
    minute = ecg(np.arange(0.5, 60), 60, 5000).astype(np.float32)

    def read(start, stop, rows):
        return minute.take(np.arange(start, stop), mode="wrap")[None]

    hour = eegkit.Recording(rate=5000, n_samples=60 * len(minute), channels=make_channels(["ECG"]), read=read)
    tracemalloc.start()
    result = run(hour, runtime=eegkit.Runtime(threads=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(marks(result)) == 3600
    assert peak < 4 * hour.n_samples / 3


def test_the_best_lead_is_chosen_unless_one_is_named(signal):
    data = [0 * signal, noise(90, 200), signal + noise(90, 120), signal]
    recording = eegkit.from_array(data, RATE, ["ECG1", "ECG2", "ECG3", "ECG4"])
    assert run(recording).history[-1].findings["channel"] == "ECG4"
    assert run(recording, channel="ecg3").history[-1].findings["channel"] == "ECG3"
    with pytest.raises(eegkit.EegkitError, match="no usable ECG in ECG2"):
        run(recording, channel="ECG2")


def test_another_lead_stands_in_where_the_best_fails(signal):
    first, second = signal.copy(), -np.roll(signal, 3)
    first[20 * RATE : 30 * RATE] = second[50 * RATE : 80 * RATE] = np.nan
    result = run(eegkit.from_array([first, second], RATE, ["ECG1", "ECG2"]))
    assert_allclose(marks(result), TIMES, atol=0.004)
    assert list(result.history[-1].findings["beats_from_other_channels"]) == ["ECG2"]


@pytest.mark.parametrize("kind", ["eeg", "misc", "stim"])
def test_an_only_channel_serves_whatever_its_type(signal, kind):
    assert_allclose(marks(run(eegkit.from_array(signal, RATE, ["MLII"], kind))), TIMES, atol=0.004)


def test_an_ecg_without_its_type_is_recognised_and_a_trigger_line_is_not(signal):
    trigger = 5000.0 * (np.arange(len(signal)) % 200 < 5) + noise(90, 5)
    result = run(eegkit.from_array([noise(90, 30), trigger, signal], RATE, ["Cz", "AUX1", "AUX2"]))
    assert_allclose(marks(result), TIMES, atol=0.004)
    assert "'AUX2' was used" in result.warnings[0]


@pytest.mark.parametrize("seconds", [20, 300])
@pytest.mark.parametrize("kind", ["flat", "nan", "white", "drift", "spiky", "alpha", "hum", "last bit"])
def test_a_channel_without_a_heart_is_refused(kind, seconds):
    rng, n = np.random.default_rng(seconds), seconds * RATE
    signals = {
        "flat": np.full(n, 7.0),
        "nan": np.full(n, np.nan),
        "white": rng.standard_normal(n),
        "drift": rng.standard_normal(n).cumsum(),
        "spiky": rng.standard_t(2, n),
        "alpha": background(n, RATE, rng, 10),
        "hum": np.sin(2 * np.pi * 50 * np.arange(n) / RATE),
        "last bit": rng.normal(0, 0.18, n).round(),
    }
    with pytest.raises(eegkit.EegkitError, match="no usable ECG in ECG"):
        on_ecg(signals[kind], RATE)


def test_earlier_beats_are_replaced_and_all_else_stays(signal):
    events = [eegkit.Event(5, "QRS"), eegkit.Event(9, "BAD_qrs", 50), eegkit.Event(7, "Stimulus")]
    result = run(eegkit.from_array(signal, RATE, ["ECG"], events=events))
    assert result.events == (events[2], *on_ecg(signal, RATE).events)
    assert "1 earlier events QRS were replaced" in result.warnings[0]
    assert_array_equal(result.get()[0], signal)


def test_the_published_settings_are_within_reach():
    times = rhythm("sinus", 125, 40)
    signal, published = ecg(times, 40, RATE), {"low": 7, "recover": False, "source": "ecg"}
    assert_allclose(marks(on_ecg(signal, RATE, threshold=0.6, **published)), times, atol=0.004)
    # A dead time of 0.55 s hides every second beat at this rate.
    slow = on_ecg(signal, RATE, threshold=0.45, sink=0.45, dead_time=0.55, **published)
    assert np.diff(marks(slow)).min() > 0.53


@pytest.mark.parametrize(
    ("rate", "length", "parameters", "message"),
    [
        (50, None, {}, "needs 80 Hz or more"),
        (RATE, 100, {}, "too short"),
        (RATE, None, {"channel": "EKG"}, "there is no channel 'EKG'"),
        (RATE, None, {"channel": "emg"}, "no channel has the type 'emg'"),
        (RATE, None, {"low": 25, "high": 30}, "too narrow"),
        (RATE, None, {"source": "eeg"}, "there is no EEG"),
        (RATE, None, {"source": "eeg", "channel": "ECG"}, "Leave one of them out"),
    ],
)
def test_bad_input_is_explained(signal, rate, length, parameters, message):
    with pytest.raises(eegkit.EegkitError, match=message):
        on_ecg(signal[:length], rate, **parameters)


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # From wfdb's use of pandas.
@pytest.mark.parametrize(
    ("folder", "annotator", "rows", "least"), [("mitdb", "atr", [0], 0.992), ("scanner-3t", "qrs", [0, 1, 2], 0.995)]
)
def test_f1_on_labelled_recordings(shared, folder, annotator, rows, least):
    pytest.importorskip("wfdb")
    records = labelled_records(shared / "data" / "ecg" / folder, annotator, rows)
    assert f1(records, [beats_of(on_ecg(signal, rate)) for signal, rate, _ in records]) >= least
