"""Telling what a text is from its first lines: its format, its dialect and its header."""
