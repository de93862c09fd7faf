"""Heartbeats, from the ECG or from the pulse artifact in the EEG."""
