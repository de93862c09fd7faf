"""The examples of the manual run as they stand, and its tables are complete."""

import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import eegkit
import eegkit.plugin
from eegkit._core import hookspecs
from eegkit._core.metadata import describe
from eegkit.plugin import make_channels

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page(name))


def unmentioned(names, text):
    return [name for name in names if not re.search(rf"`{name}[`(]", text)]


def test_every_hook_is_documented():
    hooks = [name for name in vars(hookspecs) if name.startswith("eegkit_")]
    assert sorted(re.findall(r"(?m)^\| `(eegkit_\w+)` \|", page("plugins.md"))) == sorted(hooks)


def test_every_public_name_is_documented():
    members = [name for name in vars(eegkit.plugin.Context) if not name.startswith("_")]
    assert unmentioned([*eegkit.plugin.__all__, *members], page("plugins.md")) == []
    assert unmentioned(eegkit.__all__, page("usage.md").replace("`eegkit.", "`")) == ["hookimpl"]


def test_every_key_of_the_store_is_documented(registry):
    described = describe(eegkit.read(Path(__file__).parent / "stores" / "v1.parquet", registry=registry))
    inner = [key for part in ("channels", "segments", "events", "history") for key in described[part][0]]
    assert unmentioned([*described, *described["origin"], *inner], page("store.md")) == []


def test_the_listed_channel_names_get_their_types():
    rows = re.findall(
        r"(?m)^\| `(\w+)` \| (`.*`) \|$", page("usage.md").partition("## Channel types")[2].partition("## Py")[0]
    )
    assert len(rows) == 9
    for kind, names in rows:
        assert {channel.type for channel in make_channels(re.findall("`(.*?)`", names))} == {kind}


@pytest.fixture
def mylab(tmp_path):
    """Runs Python in a folder where the example plugin is installed."""
    for block in blocks("plugins.md", "python") + blocks("plugins.md", "toml"):
        (tmp_path / block.splitlines()[0].removeprefix("# ")).write_text(block)
    entries = tomllib.loads((tmp_path / "pyproject.toml").read_text())["project"]["entry-points"]["eegkit"]
    record = tmp_path / "mylab-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: mylab\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[eegkit]\n" + "".join(f"{k} = {v}\n" for k, v in entries.items()))
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    return lambda *words: subprocess.check_output([sys.executable, *words], cwd=tmp_path, env=environment, text=True)


def test_the_example_plugin_works_on_the_command_line(mylab, tmp_path):
    samples = np.linspace(-150, 150, 1000, dtype="<f4")
    samples.tofile(tmp_path / "night.raw32")
    (session,) = blocks("plugins.md", "console")
    methods, run, duration, _ = (mylab("-m", *line.split()[1:]) for line in session.splitlines())
    assert "The largest amplitude, in microvolts. [number; default 200]" in methods
    assert f"clip  samples clipped {np.sum(abs(samples) > 100)}\n" in run
    assert duration == "2.0\n"
    np.testing.assert_array_equal(np.fromfile(tmp_path / "clean.raw32", "<f4"), samples.clip(-100, 100))


def test_the_example_plugins_own_test_passes(mylab):
    assert "1 passed" in mylab("-m", "pytest", "test_mylab.py")


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my.toml").write_text(*blocks("usage.md", "toml"))
    Path("example.py").write_text("".join(blocks("usage.md", "python") + blocks("store.md", "python")))
    made = runpy.run_path("example.py")
    assert made["second"].shape == (2, 250)
    assert [entry.method for entry in made["stored"].history] == ["highpass", "reference-avg"]
    assert made["peak"] == abs(made["clean"].get(channels="Cz")).max()
    assert made["seconds"][250] == 1
