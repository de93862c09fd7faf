"""Blind source separation: each function takes (channels, samples) and returns the unmixing matrix."""
