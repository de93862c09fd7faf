"""EEG from inside an MRI scanner."""

from __future__ import annotations

from collections.abc import Callable
from importlib.resources import files
from typing import TYPE_CHECKING

from eegkit import hookimpl

if TYPE_CHECKING:
    from eegkit.plugin import Step


@hookimpl
def eegkit_artifact_cleaners() -> list[type[Step]]:
    from eegkit_fmri.gradient.fastr import Fastr
    from eegkit_fmri.pulse.published import PulseGaussianMean, PulseMean, PulseMedian, PulseObs
    from eegkit_fmri.pulse.pulse import Pulse

    return [Fastr, Pulse, PulseObs, PulseMean, PulseMedian, PulseGaussianMean]


@hookimpl
def eegkit_commands() -> dict[str, Callable[..., None]]:
    from eegkit_fmri.demo.command import demo

    return {"demo": demo}


@hookimpl
def eegkit_steps() -> list[type[Step]]:
    from eegkit_fmri.heart.qrs import Qrs

    return [Qrs]


@hookimpl
def eegkit_presets() -> dict[str, str]:
    return {"fmri": files(__name__).joinpath("fmri.toml").read_text(encoding="utf-8")}


@hookimpl
def eegkit_report_sections() -> dict[str, Callable[..., object]]:
    from eegkit_fmri.figures import heart_rate, pulse_residual, scan_start

    return {
        "gradient residual at the scan's start": scan_start,
        "heart rate by beat": heart_rate,
        "mean around the beats": pulse_residual,
    }
