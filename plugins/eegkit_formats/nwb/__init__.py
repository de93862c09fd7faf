"""Neurodata Without Borders (NWB 2, in HDF5)."""
