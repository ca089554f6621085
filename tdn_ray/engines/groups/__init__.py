"""Tracking many groups at once, each on a graph of its own."""
