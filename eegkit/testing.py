"""Checks that a reader, step or exporter keeps the rules of docs/plugins.md.

Each raises an AssertionError that says what to mend, so it serves under any test runner or in a plain script.
"""

from eegkit._core.conformance.formats import check_exporter, check_reader
from eegkit._core.conformance.steps import check_step

__all__ = ["check_exporter", "check_reader", "check_step"]
