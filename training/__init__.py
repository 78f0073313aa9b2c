"""Offline: choosing, validating and reporting a model. Its commands are public; its modules are not."""
