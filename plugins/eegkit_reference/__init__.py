"""References and montages."""

from eegkit import hookimpl


@hookimpl
def eegkit_referencing_methods() -> list[type]:
    from eegkit_reference.average import ReferenceAverage

    return [ReferenceAverage]
