"""Short artifacts, blinks and whole-recording ICA, and the separation algorithms as plain functions."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from eegkit import hookimpl

_HOMES = dict.fromkeys(("barbi", "bgsep", "wasobi"), "second_order") | dict.fromkeys(
    ("efica", "fastica", "picard"), "higher_order"
)
__all__ = ["barbi", "bgsep", "efica", "fastica", "picard", "wasobi"]


def _separation(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.separation.{_HOMES[name]}"), name)


if TYPE_CHECKING:
    from eegkit.plugin import Step
    from eegkit_transients.separation.higher_order import efica, fastica, picard
    from eegkit_transients.separation.second_order import barbi, bgsep, wasobi
else:
    # Loaded on first use. There is no __dir__, or pluggy would load them while it looks for hooks.
    __getattr__ = _separation

# Added after the first release, so a lab's plugin may have these names too.
_GIVE_WAY = ("blinks", "erp", "ica", "picard")


@hookimpl
def eegkit_artifact_cleaners() -> list[type[Step]]:
    from eegkit_transients.blinks.step import Blinks
    from eegkit_transients.cleaning.step import Transients
    from eegkit_transients.eog import RegressEog
    from eegkit_transients.ica.step import Ica

    return [Transients, Blinks, Ica, RegressEog]


@hookimpl
def eegkit_presets() -> dict[str, str]:
    return {name: files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8") for name in ("erp", "neonatal")}


@hookimpl
def eegkit_separations() -> dict[str, Callable[..., Any]]:
    return {name: _separation(name) for name in _HOMES}


@hookimpl
def eegkit_report_sections() -> dict[str, Callable[..., object]]:
    from eegkit_transients.blinks.step import largest_blink
    from eegkit_transients.cleaning.step import largest_removal

    return {"most anomalous burst removed": largest_removal, "largest blink removed": largest_blink}
