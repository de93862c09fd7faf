"""Builds the distributions from a copy of the checkout, and makes an environment without the test tools."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.packaging.kernels import ROOT

UV = (sys.executable, "-m", "uv", "--quiet")


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, encoding="utf-8", errors="replace")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="session")
def files():
    """What a commit of the checkout would hold."""
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0")
    return {name for name in listed if (ROOT / name).is_file()}


@pytest.fixture(scope="session")
def repository(files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "--no-gpg-sign", "-m", "Copy", cwd=folder)
    return folder


class Environment:
    """One serves all tests. It also holds the build's requirements, since Cython's cache works only from one place."""

    def __init__(self, folder):
        self.folder = folder
        run(*UV, "venv", "--python", sys.executable, "env", cwd=folder)
        self.install(*tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["build-system"]["requires"])

    def uv(self, *arguments):
        run(*UV, *arguments, "--python", self.folder / "env", cwd=self.folder)

    def install(self, *requirements):
        self.uv("pip", "install", "--no-build-isolation", *requirements)

    def run(self, program, *arguments, cwd):
        return run(self.folder / "env" / Path(sys.executable).parent.name / program, *arguments, cwd=cwd)


@pytest.fixture(scope="session")
def outside(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("PYTHONPATH", "PYTEST_ADDOPTS"):
            patch.delenv(name, raising=False)
        yield Environment(tmp_path_factory.mktemp("outside"))


@pytest.fixture
def environment(outside):
    yield outside
    outside.uv("pip", "uninstall", "eegkit", "eegkit-labfile", "pytest")


@pytest.fixture(scope="session")
def sources(repository, outside):
    """What a user may give to an installer. uv builds the wheel from the sdist."""
    folder = outside.folder / "dist"
    outside.uv("build", "--no-build-isolation", "--out-dir", folder, repository)
    (sdist,), (wheel,) = folder.glob("*.tar.gz"), folder.glob("*.whl")
    return {"sdist": sdist, "wheel": wheel, "git": f"git+{repository.as_uri()}"}
