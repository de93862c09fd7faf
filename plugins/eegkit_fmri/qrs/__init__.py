"""Heartbeats. See docs/heartbeats.md."""
