"""Sinks that only watch a run: they give advice, show progress and keep its status."""
