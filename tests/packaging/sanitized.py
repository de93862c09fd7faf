"""A pytest plugin for `make sanitize`, which fails unless the kernels are the sanitized ones, and all of them ran."""

import functools
import importlib
import inspect
from pathlib import Path

import pytest

import eegkit  # noqa: F401  Before pytest puts the checkout, with its own kernels, first on the path.
from tests.packaging.kernels import KERNELS, ROOT

MARKS = {"AddressSanitizer": b"__asan_report_load", "bounds checks": b"Out of bounds on buffer access"}
uncalled = set()


def pytest_addoption(parser):
    parser.addoption("--every-kernel", action="store_true", help="Fail if no test calls some function of a kernel.")


def pytest_configure():
    for module in map(importlib.import_module, KERNELS):
        file = Path(module.__file__)
        if not file.resolve().is_relative_to((ROOT / "build" / "sanitize").resolve()):
            raise pytest.UsageError(f"{file} was loaded in the place of the sanitized {module.__name__}")
        for check, mark in MARKS.items():
            if mark not in file.read_bytes():
                raise pytest.UsageError(f"{file} was built without {check}")
        for name, function in inspect.getmembers(module, inspect.isroutine):
            if function.__module__ == module.__name__ and not name.startswith("_"):
                setattr(module, name, watched(function, f"{module.__name__}.{name}"))


def watched(function, name):
    uncalled.add(name)

    @functools.wraps(function)
    def call(*arguments, **keywords):
        uncalled.discard(name)
        return function(*arguments, **keywords)

    return call


def pytest_sessionfinish(session):
    if uncalled and session.config.getoption("--every-kernel") and session.exitstatus == pytest.ExitCode.OK:
        names = ", ".join(sorted(uncalled))
        pytest.exit(f"no test called {names}. Add one to a file test_*kernels.py.", pytest.ExitCode.TESTS_FAILED)
