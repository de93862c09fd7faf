"""The pulse artifact, or ballistocardiogram. See docs/pulse.md."""
