"""The compiled loops of the path algorithm. Start with descent.py."""
