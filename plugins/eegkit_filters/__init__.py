"""Filters, line noise, resampling, the selection of channels and time, and the repair of channels."""

from collections.abc import Callable
from importlib.resources import files

from eegkit import hookimpl

# Added after the first release, so a lab's plugin may have these names too.
_GIVE_WAY = ("bad-segments", "drop-bad", "positions", "triggers")


@hookimpl
def eegkit_steps() -> list[type]:
    from eegkit_filters.bad_channels import BadChannels
    from eegkit_filters.bad_segments import BadSegments
    from eegkit_filters.interpolate import Interpolate
    from eegkit_filters.notch import Notch
    from eegkit_filters.passes import Bandpass, Highpass, Lowpass
    from eegkit_filters.positions import Positions
    from eegkit_filters.resample import Resample
    from eegkit_filters.selection import Crop, DropBad, Pick
    from eegkit_filters.triggers import Triggers

    filters = [Highpass, Lowpass, Bandpass, Notch, Resample]
    return [*filters, Pick, Crop, Positions, Triggers, BadChannels, BadSegments, DropBad, Interpolate]


@hookimpl
def eegkit_presets() -> dict[str, str]:
    return {"scalp": files(__name__).joinpath("scalp.toml").read_text(encoding="utf-8")}


@hookimpl
def eegkit_report_sections() -> dict[str, Callable[..., object]]:
    from eegkit_filters.responses import filter_responses

    return {"filter responses": filter_responses}
