"""The training commands. The serving image lacks what they need, so they import it late."""
