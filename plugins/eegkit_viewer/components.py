"""What the report and the viewer both show of an ICA component."""

from collections.abc import Mapping, Sequence
from typing import Any

from eegkit import Channel, EegkitError
from eegkit_analysis import BrainMap


def head_of(channels: Sequence[Channel]) -> BrainMap | None:
    try:
        return BrainMap([Channel(c.name, c.type, position=c.position) for c in channels], size=48)
    except EegkitError:
        return None


def describe(component: Mapping[str, Any]) -> list[str]:
    """Why it was removed, or else what is known of it."""
    facts = [f"ICLabel: {component['class']}, {component['probability']:.0%}"] if "class" in component else []
    if component.get("correlation", 0) >= 0.2:
        facts.append(f"correlation {component['correlation']:.2f} with {component['correlated_with']}")
    return [
        f"{component['variance_percent']:g} %, largest on {component['largest_on']}",
        *(component["reasons"] or facts),
    ]
