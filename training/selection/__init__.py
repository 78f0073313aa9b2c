"""Choosing the penalty and the threshold by cross-validation."""
