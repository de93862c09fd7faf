"""References and montages. See docs/reference.md."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.resources import files
from typing import TYPE_CHECKING

from eegkit import hookimpl

if TYPE_CHECKING:
    from eegkit_reference.comparison import Comparison, compare
    from eegkit_reference.getref import avg, calc, find
else:
    # Loaded on first use, so that `eegkit --help` does not wait for NumPy.
    _HOMES = {"avg": "getref", "calc": "getref", "find": "getref", "compare": "comparison", "Comparison": "comparison"}
    _HOMES |= {"Bipolar": "montages", "Laplacian": "montages", "ReferenceChannels": "average"}
    _HOMES |= {"ReferenceCalc": "regression", "ReferenceFind": "independent_component"}
    # Pipelines that eegkit 0.1.0 pickled look for those steps in these modules.
    for _module in ("bipolar", "calculated", "electrodes", "found", "laplacian"):
        sys.modules[f"{__name__}.{_module}"] = sys.modules[__name__]

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'eegkit_reference' has no attribute {name!r}")
        return getattr(import_module(f"eegkit_reference.{_HOMES[name]}"), name)


__all__ = ["Comparison", "avg", "calc", "compare", "find"]

# Added after the first release, so a lab's plugin may have these names too.
_GIVE_WAY = ("reference-adaptive",)


@hookimpl
def eegkit_referencing_methods() -> list[type]:
    from eegkit_reference.adaptive import ReferenceAdaptive
    from eegkit_reference.average import ReferenceAverage, ReferenceChannels
    from eegkit_reference.independent_component import ReferenceFind
    from eegkit_reference.montages import Bipolar, Laplacian
    from eegkit_reference.regression import ReferenceCalc

    return [ReferenceAdaptive, ReferenceAverage, ReferenceFind, ReferenceCalc, ReferenceChannels, Bipolar, Laplacian]


@hookimpl
def eegkit_commands() -> dict[str, Callable[..., None]]:
    from eegkit_reference.command import compare_references

    return {"compare-references": compare_references}


@hookimpl
def eegkit_presets() -> dict[str, str]:
    return {"ieeg": files(__name__).joinpath("ieeg.toml").read_text(encoding="utf-8")}
