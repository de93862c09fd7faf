import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eegkit
from eegkit import EegkitError, run_batch
from eegkit._core.batch.inputs import Found, lay_out
from tests.host.batches.study import files, pipeline, put, statuses, summary
from tests.host.kit import TableReader, noise, registry_with

STUDY = ["study/a/x.tab", "study/a/deep/y.TAB", "study/b/x.tab"]


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        ("study", ["a/deep/y", "a/x", "b/x"]),
        (["study/a"], ["deep/y", "x"]),
        (["study/a", "study/b/"], ["a/deep/y", "a/x", "b/x"]),
        (["study", "study/a", "study/b/x.tab"], ["a/deep/y", "a/x", "b/x"]),
        ("study/*/x.tab", ["a/x", "b/x"]),
        ("study/**", ["a/deep/y", "a/x", "b/x"]),
        ("study/[b]*", ["b/x"]),
        (["study/a/deep/y.TAB", "study/b/x.tab"], ["x", "y"]),
        (["study/a/x.tab", "study/b/x.tab"], ["a/x", "b/x"]),
        (["study/a/x.tab", "study/b/../a/x.tab"], ["x"]),
    ],
)
def test_the_results_mirror_the_inputs(inputs, outputs):
    for seed, name in enumerate([*STUDY, "study/.hidden/z.tab", "study/a/._x.tab", "study/notes.md"]):
        put(name, seed=seed)
    outcomes = run_batch(pipeline(), inputs, "out")
    assert files("out") == sorted([*(f"{name}.parquet" for name in outputs), "index.html", "summary.csv"])
    for outcome in outcomes:
        np.testing.assert_array_equal(eegkit.read(outcome.output).get(), pipeline().run(outcome.input).get())


NAMES = st.lists(st.sampled_from(["a", "b", "a.b", "c d"]), min_size=1, max_size=3).map("/".join)


@given(st.lists(st.tuples(NAMES, st.sampled_from([".x", ".y"]), st.booleans()), min_size=1, unique_by=lambda t: t[:2]))
def test_each_recording_gets_a_place_of_its_own_inside_the_folder(names):
    found = [Found(Path("in", name + suffix), Path("in") if mirrored else None) for name, suffix, mirrored in names]
    targets = [job.target for job in lay_out(found, Path("out"), ".parquet")]
    assert len(set(targets)) == len(found)
    assert all(target.parts[0] == "out" and ".." not in target.parts for target in targets)


def test_of_a_bids_tree_only_the_subjects_recordings_are_taken():
    taken = ["sub-01/eeg/sub-01_task-a_eeg", "sub-02/ses-1/ieeg/sub-02_ses-1_task-a_ieeg"]
    for name in [*taken, "derivatives/x/sub-01/eeg/sub-01_eeg", "sourcedata/a", "sub-03/eeg/sub-03", "pilot/x_eeg"]:
        put(f"bids/{name}.tab")
    Path("bids/dataset_description.json").write_text("{}")
    with pytest.warns(eegkit.EegkitWarning, match=r"BIDS.*: bids.pilot.x_eeg.tab, bids.sub-03.eeg.sub-03.tab\. "):
        run_batch(pipeline(), "bids", "bids/derivatives/clean")
    assert list(summary("bids/derivatives/clean")) == [f"{name}.parquet" for name in taken]
    assert len(run_batch(pipeline(), "bids/sub-01", "one")) == 1
    assert len(run_batch(pipeline(), "bids/sourcedata", "source")) == 1


def test_a_real_study_is_taken_once_for_each_recording(cli, plugins):
    import eegkit_formats

    plugins["formats"] = eegkit_formats
    for name in ("a.vhdr", "b.set", "c.edf", "c.parquet"):
        eegkit.write(noise(names=("Fz", "Cz", "Pz")), f"study/{name}")
    Path("study/README.txt").write_text("Recorded in the spring.\n")
    Path("study/participants.tsv").write_text("participant_id\tage\nsub-01\t30\n")
    printed = cli("run triple study -o out")
    assert list(summary("out")) == ["a.parquet", "b.parquet", "c.edf.parquet", "c.parquet.parquet"]
    assert printed.out.startswith(f"not taken for recordings: {Path('study/README.txt')}, ")
    assert printed.out.endswith(f"4 done. See {Path('out/index.html')} and {Path('out/summary.csv')}\n")
    cli("run triple study/a.eeg study/a.vhdr study/a.vmrk -o named")
    assert [row["input"][-6:] for row in summary("named").values()] == ["a.vhdr"]


def test_a_plugins_companion_files_and_folders_count_with_their_recording():
    class Split(TableReader):
        name, suffixes = "split", (".one", ".two", ".dir")

        def read(self, path):
            data = path / "inner.tab" if path.is_dir() else path.with_suffix(".two")
            return super().read(data).replace(files=[data])

    for name in ("a.one", "a.two", "b.dir/inner.tab"):
        put(f"study/{name}")
    outcomes = run_batch(eegkit.Pipeline([], registry=registry_with(readers=[Split])), "study", "out")
    assert [(outcome.input.name, outcome.status) for outcome in outcomes] == [("a.one", "done"), ("b.dir", "done")]


def test_results_inside_the_study_are_not_taken_for_recordings():
    put("study/a.tab")
    for output in ("study/clean", "study/clean", "study/other"):
        assert [outcome.input.name for outcome in run_batch(pipeline(), "study", output)] == ["a.tab"]
    with pytest.raises(EegkitError, match="no recording"):
        run_batch(pipeline(), "study/**/*.parquet", "out")
    assert [outcome.input.name for outcome in run_batch(pipeline(), "study/clean", "twice")] == ["a.parquet"]


@pytest.mark.parametrize("output", ["out", "study/b"])
def test_recordings_beside_results_are_found(output):
    run_batch(pipeline(), put("study/b/b.tab"), "study/b")
    put("study/a.tab")
    for _ in range(2):
        assert [outcome.input.name for outcome in run_batch(pipeline(), "study", output)] == ["a.tab", "b.tab"]


def test_an_input_without_recordings_fails_alone():
    Path("empty").mkdir()
    outcomes = run_batch(pipeline(), ["empty", put("k [2024]/a.tab").with_name("*.tab"), "gone[1].tab"], "out")
    assert statuses(outcomes) == ["failed", "done", "failed"]
    assert outcomes[0].error.startswith("empty: no recording was found")


@pytest.mark.skipif(os.name != "posix", reason="needs links")
def test_links_are_followed_once_and_a_broken_one_is_reported():
    put("elsewhere/a.tab"), put("study/b.tab")
    Path("study/site").symlink_to("../elsewhere")
    Path("study/loop").symlink_to(".")
    Path("study/gone.tab").symlink_to("absent")
    Path("study/disk").symlink_to("unmounted")
    os.mkfifo("study/pipe.tab")
    run_batch(pipeline(), "study", "out")
    rows = {name: row["status"] for name, row in summary("out").items()}
    assert rows == {"b.parquet": "done", "disk.parquet": "failed", "gone.parquet": "failed", "site/a.parquet": "done"}


def test_a_name_with_brackets_is_a_name_where_it_exists():
    assert statuses(run_batch(pipeline(), put("a[1].tab"), "out", suffix="head")) == ["done"]
    assert files("out") == ["a[1].body", "a[1].head", "index.html", "summary.csv"]


def test_no_result_replaces_another_recordings_input():
    put("in/a.tab")
    eegkit.write(noise(), "in/sub/b.parquet")
    put("in/b.tab")
    before = Path("in/sub/b.parquet").read_bytes()
    outcomes = run_batch(pipeline(), ["in/b.tab", "in/sub/b.parquet"], "in/sub", overwrite=True)
    assert "would change the input" in outcomes[0].error
    assert Path("in/sub/b.parquet").read_bytes() == before


@pytest.mark.parametrize(("settings", "message"), [({"jobs": 0}, "jobs is 0"), ({"inputs": []}, "no input")])
def test_a_wrong_call_raises(settings, message):
    with pytest.raises(EegkitError, match=message):
        run_batch(**{"pipeline": pipeline(), "inputs": put("a.tab"), "output": "out"} | settings)
