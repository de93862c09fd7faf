"""Which channels a step works on."""

from eegkit import EegkitError, Recording
from eegkit.plugin import VOLTAGE_TYPES, select_channels

FILTERED_CHANNELS = f"Names or types of the channels to filter; by default {', '.join(VOLTAGE_TYPES)}."


def rows_to_filter(recording: Recording, channels: list[str] | None) -> list[int]:
    if channels is None:
        rows = [row for row, channel in enumerate(recording.channels) if channel.type in VOLTAGE_TYPES]
    else:
        rows = select_channels(recording.channels, channels)
    if not rows:
        raise EegkitError(
            f"no channel is of the types {', '.join(channels or VOLTAGE_TYPES)}. "
            "Name the channels to filter in `channels`, or set their types when reading."
            if channels != []
            else "`channels` is empty. Name some, or leave it out."
        )
    return rows
