"""Bytes on their way: files, pipes, archives and rotated logs, and their lines of text."""
