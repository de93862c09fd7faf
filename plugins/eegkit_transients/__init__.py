"""Short artifacts in long recordings."""

from eegkit import hookimpl


@hookimpl
def eegkit_presets() -> dict[str, str]:
    return {}
