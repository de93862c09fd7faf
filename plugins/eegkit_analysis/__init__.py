"""Features, spectra, band power, brain maps, comparisons and the audit. See docs/analysis.md and docs/audit.md.

The functions take a Recording (`eegkit.from_array` makes one of an array) and `channels` as `Recording.get` does.
`start` and `stop` count samples; windows and times are in seconds. They read in pieces on threads, never span a gap,
and leave out samples that are NaN or infinite. Those that sum up over time also leave out the stretches of BAD events,
unless `skip_bad` is false; `skipped_s` in their result is the time for which that held for some channel.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from eegkit import hookimpl

if TYPE_CHECKING:
    from eegkit_analysis.amplitudes import Features, Histogram, Levels, features, histogram, levels
    from eegkit_analysis.auditing import Audit, audit
    from eegkit_analysis.comparison import Comparison, compare
    from eegkit_analysis.decomposition import Components, components
    from eegkit_analysis.maps import BrainMap
    from eegkit_analysis.newborn import Trends, trends
    from eegkit_analysis.spectra import (
        BANDS,
        BandPower,
        FilterResponse,
        Spectrum,
        band_power,
        filter_response,
        spectrum,
    )
    from eegkit_analysis.time_frequency import TimeFrequency, scalogram, spectrogram
else:
    # Loaded on first use, so that `eegkit --help` does not wait for NumPy.
    _NAMES = {
        "amplitudes": ("Features", "Histogram", "Levels", "features", "histogram", "levels"),
        "auditing": ("Audit", "audit"),
        "comparison": ("Comparison", "compare"),
        "decomposition": ("Components", "components"),
        "maps": ("BrainMap",),
        "newborn": ("Trends", "trends"),
        "spectra": ("BANDS", "BandPower", "FilterResponse", "Spectrum", "band_power", "filter_response", "spectrum"),
        "time_frequency": ("TimeFrequency", "scalogram", "spectrogram"),
    }
    # Results that eegkit 0.1.0 pickled look for their classes in these modules.
    sys.modules.update({f"{__name__}.{module}": sys.modules[__name__] for module in ("bands", "loudness", "responses")})

    def __getattr__(name: str) -> object:
        for module, names in _NAMES.items():
            if name in names:
                return getattr(import_module(f"eegkit_analysis.{module}"), name)
        raise AttributeError(f"module 'eegkit_analysis' has no attribute {name!r}")


__all__ = [
    "BANDS",
    "Audit",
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
    "Trends",
    "audit",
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
    "trends",
]

# Added after the first release, so a lab's plugin may have these names too.
_GIVE_WAY = ("audit", "trends")


@hookimpl
def eegkit_commands() -> dict[str, Callable[..., None]]:
    from eegkit_analysis import commands

    return {"features": commands.features, "bands": commands.bands, "trends": commands.trends, "audit": commands.audit}
