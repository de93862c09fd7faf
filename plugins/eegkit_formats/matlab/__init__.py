"""MATLAB files: EEGLAB, FieldTrip and plain matrices."""
