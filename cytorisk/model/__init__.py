"""The model file, its card, and the one scorer."""
