"""The two papers' recipes, run on their own splits with the pieces that `train` uses."""
