"""Algorithms in plain Python over the user's own functions. They import networkx, so load late."""
