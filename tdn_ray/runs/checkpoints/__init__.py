"""Checkpoints: their format, keeping them safe on disk, and resuming from them."""
