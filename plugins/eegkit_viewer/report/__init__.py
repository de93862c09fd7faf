"""The HTML report. See docs/report.md."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eegkit_viewer.report.page import write_report
else:
    # Loaded on first use, so that `eegkit --help` does not wait for Matplotlib.
    def __getattr__(name: str) -> object:
        if name != "write_report":
            raise AttributeError(f"module 'eegkit_viewer.report' has no attribute {name!r}")
        from eegkit_viewer.report.page import write_report

        return write_report


__all__ = ["write_report"]
