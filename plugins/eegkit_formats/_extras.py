"""What a format has no field for, as JSON in a place that other programs skip."""

import json
from dataclasses import replace
from datetime import datetime

from eegkit import EegkitError, Recording


def describe_extras(recording: Recording, start_time: datetime | None) -> str:
    """Channels go by name, so that the text stays true if another program drops or reorders them."""
    channels = {c.name: [c.type, c.unit, c.bad, c.reference] for c in recording.channels}
    return json.dumps({"start_time": start_time and start_time.isoformat(), "channels": channels})


def with_extras(recording: Recording, text: str) -> Recording:
    if not text:
        return recording
    try:
        extras = json.loads(text)
        channels = list(recording.channels)
        for index, channel in enumerate(channels):
            if known := extras["channels"].get(channel.name):
                kind, unit, bad, reference = known
                channels[index] = replace(channel, type=kind, unit=str(unit), bad=bad, reference=reference)
        began = datetime.fromisoformat(extras["start_time"]) if extras["start_time"] else recording.start_time
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, EegkitError):
        warning = "eegkit's notes in it are damaged, so channel types and the start time may be missing."
        return recording.replace(warnings=[*recording.warnings, warning])
    return recording.replace(channels=channels, start_time=began)
