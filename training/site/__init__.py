"""A trained model at another site: checking it there, and adapting it."""
