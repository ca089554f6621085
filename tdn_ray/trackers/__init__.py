"""The tracking algorithms, one to a file."""
