"""Keeping a run's place in its input, and finding that place again."""
