import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from eegkit._core.cli.app import main
from eegkit._core.tuning import tune_process

# Before NumPy loads. The test processes use all cores already, so threads of BLAS would only wait for each other.
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
tune_process()

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since many tests wait for a process or the disk. Each needs about 1 GB."""
    return min(8, (os.cpu_count() or 1) + 1)


def lacking(reason):
    """CI must run every test. GitHub's runners set CI too, but cannot have the recordings."""
    (pytest.fail if os.environ.get("CI") and not os.environ.get("GITHUB_ACTIONS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and acceptance scenes beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        lacking("the folder ../shared with the real recordings is absent")
    return folder


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. It ends with the module, because playwright keeps an event loop running until it stops."""
    executable = shutil.which("chromium")
    if not executable:
        lacking("there is no `chromium` on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=executable) as chromium:
        yield chromium


@pytest.fixture
def command(capsys):
    """Runs eegkit with these words, expects success, and gives what it printed."""

    def command(*words):
        with pytest.raises(SystemExit) as exit:
            main([str(word) for word in words])
        printed = capsys.readouterr()
        assert exit.value.code == 0, printed.err
        return printed

    return command
