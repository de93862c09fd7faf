"""The checks of `eegkit.testing`."""
