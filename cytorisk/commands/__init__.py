"""The command group, `predict`, and what all commands share on a terminal."""
