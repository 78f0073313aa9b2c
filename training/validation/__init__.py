"""Measuring the whole procedure on cases that it did not see."""
