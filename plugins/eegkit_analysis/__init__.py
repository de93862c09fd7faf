"""Features, spectra, band power, brain maps and the comparison of two recordings. See docs/analysis.md.

The functions take a Recording (`eegkit.from_array` makes one of an array) and `channels` as `Recording.get` does.
`start` and `stop` count samples; windows and times are in seconds. They read in pieces on threads, never span a pause,
and leave out samples that are NaN or infinite.
"""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from eegkit import hookimpl

if TYPE_CHECKING:
    from eegkit_analysis.amplitudes import Features, Histogram, features, histogram
    from eegkit_analysis.bands import BANDS, BandPower, band_power
    from eegkit_analysis.comparison import Comparison, compare
    from eegkit_analysis.decomposition import Components, components
    from eegkit_analysis.loudness import Levels, levels
    from eegkit_analysis.maps import BrainMap
    from eegkit_analysis.responses import FilterResponse, filter_response
    from eegkit_analysis.spectra import Spectrum, spectrum
    from eegkit_analysis.time_frequency import TimeFrequency, scalogram, spectrogram
else:
    # Loaded on first use, so that `eegkit --help` does not wait for NumPy.
    _NAMES = {
        "amplitudes": ("Features", "Histogram", "features", "histogram"),
        "bands": ("BANDS", "BandPower", "band_power"),
        "comparison": ("Comparison", "compare"),
        "decomposition": ("Components", "components"),
        "loudness": ("Levels", "levels"),
        "maps": ("BrainMap",),
        "responses": ("FilterResponse", "filter_response"),
        "spectra": ("Spectrum", "spectrum"),
        "time_frequency": ("TimeFrequency", "scalogram", "spectrogram"),
    }

    def __getattr__(name: str) -> object:
        for module, names in _NAMES.items():
            if name in names:
                return getattr(import_module(f"eegkit_analysis.{module}"), name)
        raise AttributeError(f"module 'eegkit_analysis' has no attribute {name!r}")


__all__ = [
    "BANDS",
    "BandPower",
    "BrainMap",
    "Comparison",
    "Components",
    "Features",
    "FilterResponse",
    "Histogram",
    "Levels",
    "Spectrum",
    "TimeFrequency",
    "band_power",
    "compare",
    "components",
    "features",
    "filter_response",
    "histogram",
    "levels",
    "scalogram",
    "spectrogram",
    "spectrum",
]


@hookimpl
def eegkit_commands() -> dict[str, Callable[..., None]]:
    from eegkit_analysis import commands

    return {"features": commands.features, "bands": commands.bands}
