"""Removal of the gradient artifact: the step `fastr` and its stages."""
