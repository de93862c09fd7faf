"""The HTML report. See docs/report.md."""

from eegkit_viewer.report.page import write_report

__all__ = ["write_report"]
