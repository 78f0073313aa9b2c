"""A model's features: their names, their order and the checks on a case."""
