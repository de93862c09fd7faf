"""The hooks. They import their classes only when called, which keeps `eegkit --help` quick."""

from eegkit import hookimpl


@hookimpl
def eegkit_readers() -> list[type]:
    from eegkit_labfile.reader import LabFileReader

    return [LabFileReader]


@hookimpl
def eegkit_artifact_cleaners() -> list[type]:
    from eegkit_labfile.glitches import MendGlitches

    return [MendGlitches]
