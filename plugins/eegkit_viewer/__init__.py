"""The browser viewer and the HTML report."""

from collections.abc import Callable

from eegkit import hookimpl


@hookimpl
def eegkit_commands() -> dict[str, Callable[..., None]]:
    from eegkit_viewer.commands import report, view

    return {"report": report, "view": view}


@hookimpl
def eegkit_report_writers() -> dict[str, Callable[..., list[str]]]:
    from eegkit_viewer.report.page import write_report

    return {"html": write_report}
