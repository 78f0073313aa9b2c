"""Labelled cases: the bundled WDBC, and users' tables."""
