"""Checkpoints: their format, and keeping them safe on disk."""
