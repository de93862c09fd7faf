"""The sdist, the wheel and a git URL hold what they should, and work outside the checkout. Run by `make packages`."""

import email
import re
import sysconfig
import tarfile
import zipfile
from pathlib import Path

import pytest

import eegkit
from tests.packaging.kernels import KERNELS, ROOT, SUPPORT

# A module or preset that is missing makes the registry skip its plugin, with a warning.
EVERYTHING_LOADS = """
import importlib, sys, eegkit
registry = eegkit.Registry()
for preset in registry.names("preset"):
    eegkit.Pipeline.load(preset)
print(*(name for kind in ("reader", "exporter", "method", "preset") for name in registry.names(kind)))
print(*(importlib.import_module(name).__file__ for name in sys.argv[1:]), sep="\\n")
"""


def test_the_sdist_holds_the_project_and_nothing_built(sources, files):
    with tarfile.open(sources["sdist"]) as archive:
        held = {member.name.partition("/")[2] for member in archive if member.isfile()}
    generated = {name for name in held if name in ("PKG-INFO", "setup.cfg") or name.startswith("eegkit.egg-info/")}
    assert held - generated == {name for name in files if not name.startswith(".")}


def test_the_wheel_holds_the_packages_and_their_kernels(sources, files):
    with zipfile.ZipFile(sources["wheel"]) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name and not name.endswith("/")}
    packages = {name.removeprefix("plugins/") for name in files if name.startswith(("eegkit/", "plugins/"))}
    kernels = {name.replace(".", "/") + sysconfig.get_config_var("EXT_SUFFIX") for name in [*KERNELS, SUPPORT]}
    assert held == packages | kernels


def test_the_wheel_describes_itself(sources):
    folder = zipfile.Path(sources["wheel"], f"eegkit-{eegkit.__version__}.dist-info/")
    metadata = email.message_from_string((folder / "METADATA").read_text(encoding="utf-8"))
    assert metadata["License-Expression"] == "BSD-3-Clause"
    assert (folder / "licenses" / "LICENSE").read_bytes() == (ROOT / "LICENSE").read_bytes()
    assert "not a medical device" in metadata.get_payload()
    needs = metadata.get_all("Requires-Dist")
    assert [need for need in needs if "extra ==" not in need and not re.fullmatch(r"[\w-]+>=[\d.]+", need)] == []
    assert set(metadata.get_all("Provides-Extra")) == {
        "bench",
        "cluster",
        "dev",
        "docs",
        "formats",
        "iclabel",
        "mne",
        "view",
    }


@pytest.mark.parametrize("kind", ["sdist", "wheel", "git"])
def test_it_installs_and_runs_the_demo(kind, sources, environment, tmp_path):
    environment.install(sources[kind])
    loaded = environment.run(
        "python", "-W", "error::UserWarning", "-c", EVERYTHING_LOADS, "eegkit", *KERNELS, cwd=tmp_path
    )
    names, *modules = loaded.splitlines()
    registry = eegkit.Registry()
    assert names.split() == [
        name for kind in ("reader", "exporter", "method", "preset") for name in registry.names(kind)
    ]
    assert [file for file in modules if not Path(file).is_relative_to(environment.folder)] == []

    before, after = re.search(
        r"([\d.]+) before, ([\d.]+) after", environment.run("eegkit", "demo", cwd=tmp_path)
    ).groups()
    assert float(after) < 0.35 < 1 < float(before)
    assert (tmp_path / "eegkit-demo" / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_example_plugin_passes_its_tests_beside_the_wheel(sources, repository, environment):
    example = repository / "examples" / "eegkit-labfile"
    environment.install(sources["wheel"], example, "pytest")
    assert re.search(r"^\d+ passed in ", environment.run("pytest", "--quiet", cwd=example), re.MULTILINE)
