"""A recording's metadata as JSON: the store keeps it, and `eegkit info --json` prints it. See docs/store.md."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np

from eegkit._core.channels import Channel
from eegkit._core.errors import EegkitError
from eegkit._core.recording import Event, HistoryEntry, Origin, Read, Recording, Segment

FORMAT_VERSION = 1


def describe(recording: Recording) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "rate": recording.rate,
        "n_samples": recording.n_samples,
        "dtype": np.dtype(recording.dtype).name,
        "start_time": recording.start_time.isoformat() if recording.start_time else None,
        "channels": [vars(channel) for channel in recording.channels],
        "segments": [vars(segment) for segment in recording.segments],
        "events": [vars(event) for event in recording.events],
        "origin": asdict(recording.origin) if recording.origin else None,
        "history": [asdict(entry) for entry in recording.history],
        "warnings": list(recording.warnings),
    }


def restore(described: dict[str, Any], read: Read) -> Recording:
    if described["format_version"] > FORMAT_VERSION:
        raise EegkitError(
            f"it has format version {described['format_version']}, and this eegkit reads up to {FORMAT_VERSION}. "
            "Upgrade eegkit."
        )
    return Recording(
        read=read,
        rate=described["rate"],
        n_samples=described["n_samples"],
        dtype=np.dtype(described["dtype"]).type,
        start_time=datetime.fromisoformat(described["start_time"]) if described["start_time"] else None,
        channels=[Channel(**channel) for channel in described["channels"]],
        segments=[Segment(**segment) for segment in described["segments"]],
        events=[Event(**event) for event in described["events"]],
        origin=Origin(**described["origin"]) if described["origin"] else None,
        history=[HistoryEntry(**entry) for entry in described["history"]],
        warnings=described["warnings"],
    )
