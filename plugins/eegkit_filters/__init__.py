"""Filters, line noise, resampling, and the selection of channels and time."""

from eegkit import hookimpl


@hookimpl
def eegkit_steps() -> list[type]:
    from eegkit_filters.notch import Notch
    from eegkit_filters.passes import Bandpass, Highpass, Lowpass
    from eegkit_filters.resample import Resample
    from eegkit_filters.selection import Crop, Pick

    return [Highpass, Lowpass, Bandpass, Notch, Resample, Pick, Crop]
