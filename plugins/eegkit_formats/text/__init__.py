"""Delimited text: a row a sample, a column a channel."""
