"""What the report and the viewer both read from a result's history."""

from eegkit import Recording, Registry


def rebuilt_channels(result: Recording) -> list[str]:
    listed = (entry.findings.get("rebuilt") for entry in result.history)
    return [name for names in listed if isinstance(names, list) for name in names]


def removal_labels(result: Recording, registry: Registry) -> list[str]:
    """Of the events whose removal a review can undo."""
    installed = registry.names("method")
    steps = (registry.get("method", entry.method) for entry in result.history if entry.method in installed)
    return list(dict.fromkeys(label for step in steps for label in step.removal_labels))
