"""`eegkit demo`."""
