"""Which files the report takes, and what it warns of."""

import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import eegkit
from eegkit._core.recording import HistoryEntry
from eegkit_fmri.figures import heart_rate, pulse_residual
from eegkit_viewer.commands import result_and_original
from eegkit_viewer.report import page, write_report
from eegkit_viewer.report.strips import Panel, strips
from eegkit_viewer.report.subject import Subject, check

RATE = 250


def noise(seed=0):
    return np.random.default_rng(seed).normal(0, 20, (3, 30 * RATE))


def recording(x, **more):
    return eegkit.from_array(x, RATE, ["C3", "Cz", "C4"], **more)


def subject(result, original=None, found=None):
    return Subject(result, original, eegkit.Registry(), None, [] if found is None else found)


def checked(result, original=None):
    check(subject(result, original, found := []))
    return found


def warnings_of(after):
    original = recording(noise())
    result = eegkit.apply(original, "crop").replace(read=recording(after).read)
    return checked(result, original)


def changed(place, factor):
    x = noise()
    x[place] *= factor
    return x


def tone(frequency):
    return 15 * np.sin(2 * np.pi * frequency * np.arange(30 * RATE) / RATE)


def test_a_sound_result_has_no_warning_even_with_strong_alpha_and_a_steep_filter():
    assert warnings_of(eegkit.apply(recording(noise() + tone(10)), "lowpass", cutoff=40).get()) == []


@pytest.mark.parametrize(
    ("after", "words"),
    [
        (changed(1, 0), "flat or empty: Cz."),
        (changed(np.s_[2, 500:1000], 0), "the original has is flat or missing for 2 s, first at 2.0 s: C4."),
        (changed(np.s_[0, 500:750], np.nan), "the original has is flat or missing for 1 s, first at 2.0 s: C3."),
        (changed(np.s_[1, [7, 7499]], np.inf), "2 samples are NaN or infinite, in Cz."),
        (changed(np.s_[2, 300], np.nan), "1 sample is NaN or infinite, in C4."),
        (changed(0, 3), "as large as in the original: C3."),
        (changed(np.s_[1, 2500:2750], 6), "on Cz in the stretch from 10.0 s"),
        (noise() + tone(50) + tone(100), "at 50 Hz, 100 Hz."),
        (noise() * 1e-6, "unlike scalp EEG"),
    ],
)
def test_each_fault_of_a_result_gets_its_one_warning(after, words):
    (warning,) = warnings_of(after)
    assert words in warning


@pytest.mark.parametrize("seconds", [3, 12])
def test_chance_peaks_of_a_short_spectrum_give_no_warning(seconds):
    for seed in range(20):
        assert checked(eegkit.from_array(noise(seed)[0, : seconds * RATE], RATE, ["Cz"])) == []


def test_an_artifact_that_lasts_throughout_is_not_taken_for_the_usual_signal():
    (warning,) = checked(recording(40 * noise()))
    assert "unlike scalp EEG" in warning


@pytest.mark.parametrize(("last", "words"), [("c", "share no channel"), ("Cz", "lacks most of its brain channels")])
def test_unrelated_recordings_are_not_compared(last, words):
    own = subject(recording(noise()), eegkit.from_array(noise(), RATE, ["a", "b", last]), found := [])
    assert own.names == ["C3", "Cz", "C4"]
    assert re.search(f"shown alone.*{words}", found[0])


def test_overlapping_marks_count_once_and_no_heart_interval_spans_a_pause():
    events = [(0, "BAD_a", 500), (100, "BAD_b", 100), (400, "bad c", 350)]
    events += [(sample, "QRS") for sample in (1000, 1250, 1250, 1510, 1635)]
    segments = [eegkit.Segment(0, 1500), eegkit.Segment(1500, 30 * RATE, 60)]
    own = subject(recording(noise(), events=events).replace(segments=segments))
    assert own.seconds(own.marked) == 3
    assert list(heart_rate(own.result, None))[1].axes[0].lines[0].get_ydata().tolist() == [60, 120]


def test_a_pulse_residual_stands_above_chance():
    x, beats = noise() / 10, range(300, 7000, 230)
    for beat in beats:
        x[:, beat + 40 : beat + 60] += 30
    left = recording(x, events=[(beat, "QRS") for beat in beats])
    assert pulse_residual(left, None) is None
    before, mean, chance = pulse_residual(eegkit.apply(left, "pulse-mean").replace(read=left.read), None).axes
    assert mean.dataLim.ymax == pytest.approx(30 * (1 - 20 / 225), abs=2)
    assert before.dataLim.ymax == pytest.approx(mean.dataLim.ymax, abs=0.2)
    assert chance.dataLim.ymax < 2


def test_the_longer_history_is_the_result_and_lends_its_options(tmp_path):
    raw, clean, cleaner = (tmp_path / name for name in ("raw.edf", "clean.parquet", "cleaner.parquet"))
    eegkit.write(recording(noise()), raw)
    eegkit.write(eegkit.apply(eegkit.read(raw, types={"Cz": "ecg"}), "crop", start=1), clean)
    eegkit.write(eegkit.apply(eegkit.read(clean), "crop", start=1), cleaner)
    for pair in ((clean, raw), (cleaner, clean)):
        for given in (pair, pair[::-1]):
            result, original = result_and_original(*given, {})
            assert (result.files[0], original.files[0]) == pair
            assert original.channels[1].type == "ecg"
    with pytest.raises(eegkit.EegkitError, match="given twice"):
        result_and_original(clean, clean, {})
    for given in ((clean, tmp_path / "row.edf"), (tmp_path / "row.edf", clean)):
        with pytest.raises(eegkit.EegkitError, match=r"row\.edf: there is no such file"):
            result_and_original(*given, {})


@pytest.mark.parametrize(
    "x", [np.ones((3, 1)), np.full((3, 600), np.nan), np.where(noise()[:, :40] > 30, np.inf, noise()[:, :40])]
)
def test_degenerate_recordings_lose_no_section(tmp_path, x):
    found = write_report(recording(x), tmp_path / "a.html", recording(x))
    assert "Neither file keeps a history" in found[0]
    assert [text for text in found if "left out" in text] == []


def test_no_file_is_replaced_unasked(tmp_path):
    (tmp_path / "a.html").write_text("kept")
    with pytest.raises(eegkit.EegkitError, match="exists already"):
        write_report(recording(noise()), tmp_path / "a.html")
    with pytest.raises(eegkit.EegkitError, match=r"End the name in \.html"):
        write_report(recording(noise()), tmp_path / "a.parquet", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


WITHOUT_BOKEH = """
import sys
sys.modules["bokeh"] = None
from eegkit._core.cli.app import main
for output in ("a.parquet", "b.vhdr"):
    sys.argv[1:] = ["run", "steps.toml", "raw.edf", "-o", output, "--report"]
    try:
        main()
    except SystemExit as end:
        assert not end.code
"""


def test_run_writes_a_report_without_bokeh(tmp_path):
    eegkit.write(eegkit.from_array(noise()[0, :1000], RATE, ["Cz"]), tmp_path / "raw.edf")
    (tmp_path / "steps.toml").write_text('[[step]]\nmethod = "crop"\nstart = 1\n')
    done = subprocess.run([sys.executable, "-c", WITHOUT_BOKEH], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0
    assert re.fullmatch(r"warning: .*b\.vhdr.*history.*\n", done.stderr)
    for name in ("a.html", "b.html"):
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert "1. crop" in text
        assert "Original: raw.edf" in text
        assert "No warnings" in text


def test_reports_in_threads_keep_their_own_warnings_and_leave_the_style_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_SECTIONS", {})
    together, size = threading.Barrier(2, timeout=30), matplotlib.rcParams["font.size"]

    def written(seconds):
        runtime = eegkit.Runtime(progress=lambda task, done, total: task == "comparing" and together.wait())
        result = eegkit.apply(recording(noise()[:, : seconds * RATE]), "pick", channels="Cz")
        return write_report(result, tmp_path / f"{seconds}.html", recording(noise()), runtime=runtime)

    with ThreadPoolExecutor(2) as pool:
        (first,), (second,) = pool.map(written, [5, 6])
    assert ("result 5 s" in first, "result 6 s" in second) == (True, True)
    assert matplotlib.rcParams["font.size"] == size


LAB = """
import eegkit
from eegkit.plugin import Step

class Same(Step):
    name = "same"

    def run(self, recording, context):
        return recording

@eegkit.hookimpl
def eegkit_steps():
    return [Same]

@eegkit.hookimpl
def eegkit_report_sections():
    return {"our lab": lambda recording, original: ["A word from the lab.", eegkit.Event(500, "Look here.")]}
"""


@pytest.mark.parametrize(
    "lines",
    [
        ["run steps.toml raw.edf -o out --report --jobs 2"],
        ["run steps.toml raw.edf -o out", "report out/raw.parquet raw.edf"],
    ],
)
def test_the_report_has_the_plugins_of_its_caller(tmp_path, lines):
    eegkit.write(eegkit.from_array(noise()[0, :1000], RATE, ["Cz"]), tmp_path / "raw.edf")
    (tmp_path / "steps.toml").write_text('[[step]]\nmethod = "same"\n')
    (tmp_path / "lab.py").write_text(LAB)
    for line in lines:
        subprocess.run([sys.executable, "-m", "eegkit", *line.split(), "--plugin", "lab.py"], cwd=tmp_path, check=True)
    text = (tmp_path / "out" / "raw.html").read_text(encoding="utf-8")
    assert "A word from the lab." in text
    assert "<figcaption>Look here.</figcaption>" in text
    assert "cannot run the config" not in text


def test_a_filters_figure_is_of_the_rate_at_which_it_ran():
    steps = [
        {"method": "notch", "frequency": 50},
        {"method": "resample", "rate": 100},
        {"method": "lowpass", "cutoff": 30},
    ]
    result = eegkit.Pipeline(steps).run(recording(noise()))
    notch, lowpass = eegkit.Registry().get("report section", "filter responses")(result, None)
    assert notch.get_label().startswith("Step 1, notch, at 250 Hz.")
    assert lowpass.get_label().startswith("Step 3, lowpass, at 100 Hz.")
    assert np.interp([48, 50], *notch.axes[0].lines[0].get_data()).clip(-60) == pytest.approx([0, -60], abs=0.01)
    assert np.interp([30, 31.5], *lowpass.axes[0].lines[0].get_data()) == pytest.approx([0, -6.02], abs=0.01)


def test_the_cleaners_point_the_report_at_the_scans_start_and_the_most_anomalous_burst():
    def section(name, result):
        return eegkit.Registry().get("report section", name)(result, result)

    events = [eegkit.Event(100, "transient", 10, ("C3",), 20), eegkit.Event(900, "transient", 30, ("Cz",), 50)]
    plain = recording(noise(), events=events)
    steps = [("fastr", {"runs": [{"start_s": 4.0}]}), ("transients", {})]
    cleaned = plain.replace(history=[HistoryEntry(method, {}, findings, "0") for method, findings in steps])
    assert [event.sample for event in section("gradient residual at the scan's start", cleaned)] == [1000]
    assert list(section("gradient residual at the scan's start", eegkit.apply(cleaned, "crop", start=1))) == []
    burst = section("most anomalous burst removed", cleaned)
    assert (burst.sample, burst.duration, burst.channels) == (900, 30, ("Cz",))
    assert section("most anomalous burst removed", plain) is None


def test_bad_stretches_that_a_step_warned_of_are_not_warned_of_again():
    result = eegkit.apply(
        recording(changed(np.s_[:, 2500:2750], 30), events=[(100, "BAD_own", 250)]),
        "bad-segments",
        runtime=eegkit.Runtime(warn=lambda _: None),
    )
    assert ["marked as bad" in text for text in result.warnings] == [True]
    assert [text for text in checked(result) if "as bad" in text] == [
        "Events BAD_own mark 1 s as bad, the first at 0.4 s."
    ]


@pytest.mark.parametrize("samples", [1000, 100_000])
def test_a_drawn_trace_keeps_a_single_peak_and_breaks_where_samples_are_missing(samples):
    trace = np.zeros((1, samples))
    trace[0, samples // 4], trace[0, samples // 2 : -samples // 4] = 1, np.nan
    image = strips([Panel("", "", "blue", trace)], ["<\0>"], (0, 1), [], "")
    whole, rest = ElementTree.fromstring(image.data).find(".//*[@stroke='blue']")[0].get("d").split("M")[1:]
    heights = np.array(whole.replace("l", " ").split(), int)[1::2].cumsum()
    assert (heights.min(), heights.max()) == (0, heights[0])
    assert int(rest.split()[0]) == pytest.approx(0.75 * 9340, abs=10)
