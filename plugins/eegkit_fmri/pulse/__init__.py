"""Removal of the pulse artifact."""
