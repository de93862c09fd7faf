"""The host. Private: its public names are in `eegkit` and `eegkit.plugin`."""
