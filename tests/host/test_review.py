import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegkit
from benchmarks.scenes import eyes, transients
from eegkit.plugin import TimeMap

RECORDING = eyes.scene(19, 40, 200)[0]


def run(text, steps=(), recording=RECORDING):
    return eegkit.Pipeline(steps).run(recording, review=eegkit.Review.from_tables(tomllib.loads(text)))


def events(result, label):
    return [(e.sample / result.rate, e.duration / result.rate) for e in result.events if e.label == label]


@pytest.mark.filterwarnings("ignore:interpolate. flat channels")
def test_a_bad_channel_is_interpolated_and_a_good_one_is_never_marked():
    samples = RECORDING.get()
    samples[9] = 0
    text = '[[channel]]\nname = "o1"\n[[channel]]\nname = "Cz"\nbad = false'
    result = run(
        text,
        [{"method": "bad-channels"}, {"method": "interpolate"}],
        RECORDING.replace(read=lambda a, b, rows: samples[rows, a:b]),
    )
    assert result.history[1].findings["rebuilt"] == ["O1"]
    assert not any(channel.bad for channel in result.channels)


def test_times_are_the_originals_whatever_the_steps_cut():
    marked = RECORDING.replace(
        events=[eegkit.Event(2000, "BAD_a", 400), *(eegkit.Event(s, "QRS") for s in (4000, 4200))]
    )
    steps = [{"method": "crop", "start": 5}, {"method": "drop-bad"}, {"method": "resample", "rate": 100}]
    text = '[[mark]]\nstart_s = 30\nstop_s = 31\nchannels = "Fp1-F7"\n[[beat]]\ndelete_s = 21\nadd_s = 21.03'
    result = run(text, [*steps, {"method": "bipolar"}], marked)
    assert (events(result, "BAD_review"), events(result, "QRS")) == ([(23, 1)], [(13, 0), (14.03, 0)])
    times = TimeMap(result)
    assert [times.to_original(t) for t in (0, 4, 5)] + [times.to_original(5, is_end=True)] == [5, 9, 12, 10]
    assert [times.from_original(t) for t in (1, 11, 13)] == [(0, False), (5, False), (6, True)]


@pytest.mark.filterwarnings("ignore:bad-segments")
def test_a_stretch_is_unmarked_before_later_steps_use_it():
    samples = RECORDING.get()
    samples[:, 2000:2400] = 0
    flat, steps = RECORDING.replace(read=lambda a, b, rows: samples[rows, a:b]), [{"method": "bad-segments"}]
    ((start, length),) = events(run("", steps, flat), "BAD_flat")
    assert (
        run(
            f"[[unmark]]\nstart_s = {start}\nstop_s = {start + length}", [*steps, *steps, {"method": "drop-bad"}], flat
        ).duration
        == 40
    )


def test_one_transient_is_restored_and_the_others_stay_removed():
    dirty = eegkit.from_array(transients.with_artifacts(transients.background(8, 60)), 256, eyes.EIGHT)
    plain = eegkit.apply(dirty, "transients")
    first, *others = (event for event in plain.events if event.label == "transient")
    stop = first.sample + first.duration
    result = run(
        f"[[restore]]\nstart_s = {first.sample / 256}\nstop_s = {stop / 256}", [{"method": "transients"}], dirty
    )
    assert others == [event for event in result.events if event.label == "transient"]
    np.testing.assert_array_equal(result.get(0, stop), dirty.get(0, stop))
    np.testing.assert_array_equal(result.get(stop), plain.get(stop))


def test_a_component_is_known_by_its_map_and_not_by_its_number():
    step = [{"method": "ica", "remove": [], "components": 6}]
    weights = ", ".join(
        f"{c.name} = {w}" for c, w in zip(RECORDING.channels, eyes.fields(RECORDING.channels)[0], strict=True)
    )
    found = run(f"[[component]]\nnumber = 4\nmap = {{{weights}}}", step).history[0].findings
    assert [found["_components"][number]["largest_on"][:2] for number in found["numbers_removed"]] == ["Fp"]


@pytest.mark.parametrize(
    "text",
    [
        '[[channel]]\nname = "E7"',
        "[[mark]]\nstart_s = 50\nstop_s = 51",
        "[[mark]]\nstart_s = 10\nstop_s = 11000",
        "[[unmark]]\nstart_s = 1\nstop_s = 9",
        '[[unmark]]\nstart_s = 1\nstop_s = 1.5\nchannels = "C33"',
        "[[restore]]\nstart_s = 0\nstop_s = 30",
        "[[beat]]\ndelete_s = 5.2\nadd_s = 5.3",
        "[[component]]\nnumber = 0\nmap = {O1 = 1, O2 = -1, P3 = -1, P4 = 1}",
        "[parameters.notch]\nfrequency = 50",
    ],
)
def test_what_no_longer_fits_is_reported_and_changes_nothing(text):
    recording = RECORDING.replace(events=[eegkit.Event(200, "BAD", 100), eegkit.Event(1000, "QRS")])
    steps = [{"method": "blinks"}, {"method": "ica", "remove": [], "components": 3}]
    with pytest.warns(eegkit.EegkitWarning, match="review: not applied"):
        result = run(text, steps, recording)
    plain = run("", steps, recording)
    assert (result.events, result.channels, len(result.history[-1].findings["not_applied"])) == (
        plain.events,
        plain.channels,
        1,
    )
    np.testing.assert_array_equal(result.get(), plain.get())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 2", "Upgrade eegkit"),
        ("[[marks]]", "Did you mean 'mark'"),
        ("[[mark]]\nstart_s = 2\nstop_s = 1", r"\[\[mark\]\] number 1: .*later `stop_s`"),
        ('[[mark]]\nstart_s = 1\nstop_s = 2\nlabel = "good"', "label"),
        ("[[channel]]\nbad = true", "'name' is required"),
        ("[[beat]]", "names no time"),
        ('[[channel]]\nname = "T7"\n[[channel]]\nname = "t7"\nbad = false', "says both"),
        ('[recording]\nfiel = "a.edf"', "holds no 'fiel'"),
        ("mark = 3", "no decision"),
        ("[parameters]\ncutoff = 1", r"parameters\.METHOD"),
    ],
)
def test_faults_name_the_file_and_the_remedy(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(eegkit.EegkitError, match=f"a.toml: .*{message}"):
        eegkit.Review.load(tmp_path / "a.toml")


@given(st.lists(st.text(st.characters(codec="utf-8"), max_size=12), min_size=1, max_size=3))
def test_edits_keep_comments_and_any_text(tmp_path, notes):
    path = tmp_path / "a.review.toml"
    path.write_text(
        '# mine\r\n[[Channel]]\r\nName = "Cz"\r\n\r\n# also mine\r\n[read]\r\nrate = 5\r\n', encoding="utf-16"
    )
    added = [("mark", {"start_s": n, "stop_s": n + 1, "note": note}) for n, note in enumerate(notes)]
    eegkit.Review.edit(path, RECORDING, added)
    eegkit.Review.edit(path, RECORDING, remove=[("channel", {"name": "Cz"}), added[0]])
    review = eegkit.Review.load(path)
    assert ([decision.note for decision in review.decisions], review.read) == (notes[1:], {"rate": 5})
    assert path.read_text(encoding="utf-8").startswith("# mine\n# also mine\n[read]")


@pytest.fixture
def study(tmp_path):
    for seed in range(2):
        recording = eyes.scene(8, 20, 100, seed)[0].replace(dtype=np.float32)
        eegkit.write(recording, tmp_path / f"study/sub-{seed}/rest.vhdr")
    (tmp_path / "steps.toml").write_text('[[step]]\nmethod = "highpass"')
    return tmp_path


def test_a_batch_redoes_only_the_reviewed_recording_and_stores_the_review(study, command):
    def statuses(inputs="study"):
        return [outcome.status for outcome in eegkit.run_batch(study / "steps.toml", study / inputs, study / "out")]

    assert statuses() == ["done", "done"]
    review, result = study / "out/sub-1/rest.review.toml", study / "out/sub-1/rest.parquet"
    review.write_text('[read]\ntypes = {O2 = "eog"}\n[parameters.highpass]\ncutoff = 2\n[[channel]]\nname = "C3"')
    assert statuses() == ["skipped", "done"]
    review.write_text("# a comment is no change\n" + review.read_text())
    assert statuses() == ["skipped", "skipped"]
    stored = eegkit.read(result)
    assert (stored.channels[-1].type, stored.history[0].parameters["cutoff"], stored.channels[2].bad) == (
        "eog",
        2,
        True,
    )
    assert "1 channel was declared good or bad" in command("info", result).out
    assert "review" not in command("info", result, "--config").out
    assert eegkit.Pipeline.load(result).run(study / "study/sub-1/rest.vhdr").channels == stored.channels
    review.unlink()
    assert statuses("study/sub-1/rest.vhdr") == ["done"]
    assert len(eegkit.read(result).history) == 1


def test_another_recording_of_the_same_name_gets_none_of_the_decisions(study, command):
    result, review = study / "clean.parquet", study / "clean.review.toml"
    command("run", study / "steps.toml", study / "study/sub-0/rest.vhdr", "-o", result)
    eegkit.Review.edit(review, eegkit.read(result), [("channel", {"name": "C3"})])
    assert (
        "since the review changed"
        in command("run", study / "steps.toml", study / "study/sub-0/rest.vhdr", "-o", result).out
    )
    with pytest.warns(eegkit.EegkitWarning, match="made on another recording"):
        assert not eegkit.Pipeline.load(result).run(study / "study/sub-1/rest.vhdr").channels[2].bad
    review.write_text(review.read_text() + '[[channel]]\nname = "C4"')
    (outcome,) = eegkit.run_batch(study / "steps.toml", study / "study/sub-1/rest.vhdr", result)
    assert "exists already" in outcome.error


def test_a_rerun_after_a_review_replaces_only_what_the_run_itself_left(study):
    source, result, page = study / "study/sub-0/rest.vhdr", study / "clean.parquet", study / "clean.html"

    def rerun(channel, steps=study / "steps.toml", **options):
        (study / "clean.review.toml").write_text(f'[[channel]]\nname = "{channel}"')
        return eegkit.run_batch(steps, source, result, runtime=eegkit.Runtime(warn=lambda _: None), **options)[0].error

    assert [rerun("C3", report=True), rerun("C4", report=True)] == [None, None]
    page.write_text(edited := page.read_text(encoding="utf-8") + "my notes", encoding="utf-8")
    assert "'clean.html' exists" in rerun("O1", report=True)
    assert (rerun("O1"), page.read_text(encoding="utf-8")) == (None, edited)
    assert "exists" in rerun("O2", eegkit.Pipeline([{"method": "highpass"}], read={"types": {"C3": "ecg"}}))
    eegkit.write(eegkit.read(result).replace(files=(), events=[eegkit.Event(1, "mine")]), result, overwrite=True)
    assert "exists" in rerun("O2")
