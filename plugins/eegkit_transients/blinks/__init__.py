"""`blinks`: the eyes' fields, their waveforms, the fit, and the step."""
