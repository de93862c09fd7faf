"""The hooks. They import their classes only when called, which keeps `eegkit --help` quick."""

from eegkit import hookimpl


@hookimpl
def eegkit_readers() -> list[type]:
    from eegkit_dfile.reader import DFileReader

    return [DFileReader]


@hookimpl
def eegkit_artifact_cleaners() -> list[type]:
    from eegkit_dfile.deglitch import Deglitch

    return [Deglitch]
