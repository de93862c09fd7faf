"""EEG from inside an MRI scanner."""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.resources import files
from typing import TYPE_CHECKING

from eegkit import hookimpl

if TYPE_CHECKING:
    from eegkit.plugin import Step
else:
    # Pipelines that eegkit 0.1.0 pickled look for the steps in these modules.
    _HOMES = {"Qrs": "qrs.step", "Pulse": "bcg.pulse"}
    _HOMES |= {f"Pulse{kind}": "bcg.published" for kind in ("Obs", "Mean", "Median", "GaussianMean")}
    for _module in ("heart.qrs", "pulse.pulse", "pulse.published"):
        sys.modules[f"{__name__}.{_module}"] = sys.modules[__name__]

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'eegkit_fmri' has no attribute {name!r}")
        return getattr(import_module(f"eegkit_fmri.{_HOMES[name]}"), name)


# Added after the first release, so a lab's plugin may have these names too.
_GIVE_WAY = ("narrowband", "regress-loops", "regressors")


@hookimpl
def eegkit_artifact_cleaners() -> list[type[Step]]:
    from eegkit_fmri.bcg.published import PulseGaussianMean, PulseMean, PulseMedian, PulseObs
    from eegkit_fmri.bcg.pulse import Pulse
    from eegkit_fmri.gradient.fastr import Fastr
    from eegkit_fmri.loops import RegressLoops
    from eegkit_fmri.narrowband import Narrowband

    return [Fastr, RegressLoops, Narrowband, Pulse, PulseObs, PulseMean, PulseMedian, PulseGaussianMean]


@hookimpl
def eegkit_commands() -> dict[str, Callable[..., None]]:
    from eegkit_fmri.demo.command import demo
    from eegkit_fmri.regressors.command import regressors

    return {"demo": demo, "regressors": regressors}


@hookimpl
def eegkit_steps() -> list[type[Step]]:
    from eegkit_fmri.qrs.step import Qrs

    return [Qrs]


@hookimpl
def eegkit_presets() -> dict[str, str]:
    return {"fmri": files(__name__).joinpath("fmri.toml").read_text(encoding="utf-8")}


@hookimpl
def eegkit_report_sections() -> dict[str, Callable[..., object]]:
    from eegkit_fmri.figures import ecg_with_marks, heart_rate, pulse_residual, scan_start

    return {
        "gradient residual at the scan's start": scan_start,
        "heartbeat marks": ecg_with_marks,
        "heart rate by beat": heart_rate,
        "mean around the beats": pulse_residual,
    }
