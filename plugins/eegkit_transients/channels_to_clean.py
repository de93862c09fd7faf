"""Which channels a step cleans."""

from eegkit import EegkitError, Recording
from eegkit.plugin import select_channels


def rows_to_clean(recording: Recording, wanted: list[str] | None, default: tuple[str, ...]) -> list[int]:
    """In the recording's order, and without the bad ones."""
    chosen = sorted(select_channels(recording.channels, wanted, default_types=default))
    rows = [row for row in chosen if not recording.channels[row].bad]
    if not rows:
        raise EegkitError(
            f"there is no channel of the type {' or '.join(default)} that is not marked bad. "
            "Name the channels to clean in `channels`, or set their types when reading."
            if wanted is None
            else "`channels` contains no channel that is not marked bad. Name others, or leave it out."
        )
    return rows
