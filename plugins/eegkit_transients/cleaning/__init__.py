"""The step `transients`."""
