"""Clean and inspect EEG recordings of any size.

The names here are for users; `eegkit.plugin` adds those for plugin authors. Everything else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from eegkit._core.errors import EegkitError, EegkitWarning
from eegkit._core.hookspecs import hookimpl
from eegkit._core.registry import Registry
from eegkit._core.version import VERSION

if TYPE_CHECKING:
    from eegkit._core.batch.outcome import Outcome
    from eegkit._core.batch.run import run_batch
    from eegkit._core.channels import Channel
    from eegkit._core.files import read, write
    from eegkit._core.joining import concatenate
    from eegkit._core.methods_text import methods_text
    from eegkit._core.pipeline import Pipeline, apply, step
    from eegkit._core.recording import Recording, from_array, from_mne
    from eegkit._core.review.file import Review
    from eegkit._core.runtime import Runtime
    from eegkit._core.timeline import Event, Segment
else:
    # Loaded on first use, so that `eegkit --help` does not wait for NumPy and pydantic.
    _HOMES = {"Channel": "channels", "Event": "timeline", "Segment": "timeline", "Runtime": "runtime"}
    _HOMES |= {"Recording": "recording", "from_array": "recording", "from_mne": "recording"}
    _HOMES |= {"Pipeline": "pipeline", "apply": "pipeline", "read": "files", "write": "files"}
    _HOMES |= {"Outcome": "batch.outcome", "run_batch": "batch.run", "Review": "review.file"}
    _HOMES |= {"concatenate": "joining", "methods_text": "methods_text", "step": "pipeline"}

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'eegkit' has no attribute {name!r}")
        return getattr(import_module(f"eegkit._core.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


__version__ = VERSION
__all__ = [
    "Channel",
    "EegkitError",
    "EegkitWarning",
    "Event",
    "Outcome",
    "Pipeline",
    "Recording",
    "Registry",
    "Review",
    "Runtime",
    "Segment",
    "apply",
    "concatenate",
    "from_array",
    "from_mne",
    "hookimpl",
    "methods_text",
    "read",
    "run_batch",
    "step",
    "write",
]
