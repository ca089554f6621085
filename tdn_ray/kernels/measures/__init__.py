"""Kernels for the measures that depend on each live interaction, and not on pairs alone."""
