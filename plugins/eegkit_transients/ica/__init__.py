"""`ica`: the sample that it is fitted on, the fit, the labels of ICLabel, and the step."""
