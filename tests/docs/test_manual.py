"""The manual's tables are complete, its links lead somewhere, and its longer examples give the right values."""

import dataclasses
import inspect
import pkgutil
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer

import eegkit
import eegkit.plugin
import eegkit.testing
from eegkit._core import hookspecs
from eegkit._core.cli.app import build_app
from eegkit._core.store import describe
from eegkit.plugin import make_channels
from tests.docs.pages import PAGES, ROOT, blocks, page
from tests.host.kit import registry_with


def unmentioned(names, text):
    return [name for name in names if not re.search(rf"`{name}[`(]", text)]


def test_every_hook_is_documented():
    hooks = [name for name in vars(hookspecs) if name.startswith("eegkit_")]
    assert sorted(re.findall(r"(?m)^\| `(eegkit_\w+)` \|", page("plugins.md"))) == sorted(hooks)


def test_every_public_name_is_documented():
    members = [name for name in vars(eegkit.plugin.Context) if not name.startswith("_")]
    assert unmentioned([*eegkit.plugin.__all__, *eegkit.testing.__all__, *members], page("plugins.md")) == []
    assert unmentioned(eegkit.__all__, page("usage.md").replace("`eegkit.", "`")) == ["hookimpl"]


def test_every_command_is_documented():
    commands = [f"eegkit {name}" for name in typer.main.get_command(build_app()).commands]
    assert [command for command in commands if not re.search(rf"(?m)^\| `{command}[ `]", page("usage.md"))] == []


def test_every_method_and_separation_is_in_the_reference():
    registry = eegkit.Registry()
    listed = re.findall(r"(?m)^\| \[`([\w-]+)`\]\(", page("methods.md"))
    assert sorted(listed) == sorted([*registry.names("method"), *registry.names("separation")])


@pytest.mark.parametrize("cls", [eegkit.Channel, eegkit.Event])
def test_the_fields_of_channels_and_events_are_listed_with_their_defaults(cls):
    table = page("plugins.md").partition(f"| `{cls.__name__}` field |")[2].partition("\n\n")[0]
    defaults = {
        field.name: "required" if field.default is dataclasses.MISSING else f"`{field.default!r}`".replace("'", '"')
        for field in dataclasses.fields(cls)
    }
    assert dict(re.findall(r"(?m)^\| `(\w+)` \| (\S+) \|", table)) == defaults


def test_the_bibliography_has_the_references_of_the_steps():
    registry, listed = eegkit.Registry(), " ".join(re.sub("[<>]", "", page("bibliography.md")).split())
    cited = {
        full for name in registry.names("method") for full in registry.get("method", name).methods_citations.values()
    }
    assert len(cited) > 10
    assert [full for full in cited if full not in listed] == []


@pytest.mark.parametrize(
    ("method", "parameters", "row"),
    [
        ("highpass", {}, "`highpass`, default"),
        ("highpass", {"cutoff": 0.5}, "`highpass` in `scalp` and `erp`"),
        ("lowpass", {}, "`lowpass`, default"),
    ],
)
def test_the_filters_have_the_listed_lengths(method, parameters, row):
    filtered = eegkit.apply(eegkit.from_array(np.zeros((1, 5000)), 250, ["Cz"]), method, **parameters)
    (line,) = (line for line in page("filters.md").splitlines() if line.startswith(f"| {row} |"))
    assert line.endswith(f"| {filtered.history[0].findings['length_seconds']:.1f} s |")


def test_every_preset_has_a_quick_start():
    assert sorted(re.findall(r"(?m)^## `(\w+)`", page("quickstart.md"))) == eegkit.Registry().names("preset")


def test_the_readme_lists_every_page():
    assert [name for name in PAGES if f"(docs/{name})" not in page("README.md")] == ["README.md"]


def test_the_version_is_the_same_everywhere():
    assert f"\nversion: {eegkit.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^## (.*)", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"))[0] == eegkit.__version__


@pytest.mark.parametrize(
    "path", [*PAGES.values(), ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"], ids=lambda path: path.name
)
def test_links_lead_to_files_and_headings(path):
    prose = re.sub(r"(?s)```.*?```", "", path.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = path.parent / (file or path.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings], file


def test_every_key_of_the_store_is_documented():
    described = describe(eegkit.read(ROOT / "tests/host/stores/v1.parquet", registry=registry_with()))
    inner = [key for part in ("channels", "segments", "events", "history") for key in described[part][0]]
    assert unmentioned([*described, *described["origin"], *inner], page("store.md")) == []


def test_the_listed_channel_names_get_their_types():
    rows = re.findall(
        r"(?m)^\| `(\w+)` \| (`.*`) \|$", page("usage.md").partition("## Channel types")[2].partition("## Py")[0]
    )
    assert len(rows) == 10
    for kind, names in rows:
        assert {channel.type for channel in make_channels(re.findall("`(.*?)`", names))} == {kind}


@pytest.fixture
def mylab(tmp_path):
    """Runs a command line in a folder that holds the files of the example plugin."""
    for block in blocks("plugins.md", "python") + blocks("plugins.md", "toml"):
        (tmp_path / block.splitlines()[0].removeprefix("# ")).write_text(block, encoding="utf-8")

    def run(line):
        program, *words = shlex.split(line)
        # Without -P, Python would put the folder on the path, as the installed commands do not.
        start = [sys.executable, "-P"] + ([] if program == "python" else ["-m", program])
        return subprocess.check_output([*start, *words], cwd=tmp_path, text=True)

    return run


def test_the_example_plugin_works_on_the_command_line(mylab, tmp_path):
    (session,) = blocks("plugins.md", "console")
    methods, _, run, duration, _ = (mylab(line.removeprefix("$ ")) for line in session.splitlines())
    samples = np.fromfile(tmp_path / "night.raw32", "<f4")
    assert "The largest amplitude, in microvolts. [number; default 200]" in methods
    assert f"clip  samples clipped: {np.sum(abs(samples) > 100)}\n" in run
    assert duration == "2.0\n"
    np.testing.assert_array_equal(np.fromfile(tmp_path / "clean.raw32", "<f4"), samples.clip(-100, 100))


def test_the_example_plugins_own_tests_pass(mylab):
    assert "5 passed" in mylab("pytest")


def test_the_example_plugin_is_found_by_its_entry_point(mylab, tmp_path, monkeypatch):
    entries = tomllib.loads((tmp_path / "pyproject.toml").read_text())["project"]["entry-points"]["eegkit"]
    record = tmp_path / "mylab-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: mylab\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[eegkit]\n" + "".join(f"{k} = {v}\n" for k, v in entries.items()))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert 'method = "clip"' in mylab("eegkit preset mylab")


@pytest.mark.filterwarnings("ignore:reference-avg. the mean of only")
def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my.toml").write_text(blocks("usage.md", "toml")[0], encoding="utf-8")
    Path("example.py").write_text("".join(blocks("usage.md", "python") + blocks("store.md", "python")))
    made = runpy.run_path("example.py")
    assert made["second"].shape == (2, 250)
    assert [entry.method for entry in made["stored"].history] == ["highpass", "reference-avg"]
    assert made["peak"] == abs(made["clean"].get(channels="Cz")).max()
    assert made["seconds"][250] == 1
    assert made["model"].predict(made["epochs"]).shape == (10,)


def test_the_peers_calls_in_the_migration_tables_exist():
    calls = re.findall(r"`((?:mne|raw|getref)\.[\w.]+)\(([\w, ]*)\)`", page("migrating.md"))
    assert len(calls) > 20
    for name, arguments in calls:
        function = pkgutil.resolve_name(re.sub(r"^raw\.", "mne.io.Raw.", name).replace("getref.", "refsig.getref."))
        assert set(re.findall(r"\w+", arguments)) <= set(inspect.signature(function).parameters), name
