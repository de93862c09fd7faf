"""Regressors for the fMRI analysis. See docs/regressors.md."""
